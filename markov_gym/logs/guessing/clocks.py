"""Find the column that tells the time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markov_gym.logs import names
from markov_gym.logs.cells import calendar
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.spacing import is_regular, steps_within, usual_step
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.guessing.types import packed_format
from markov_gym.logs.wording import option
from markov_gym.support.errors import InputError

_TIME_WORDS = names.TIME | {"at"}
_SAMPLE_ROWS = 50_000


@dataclass(frozen=True)
class Clock:
    """A time, and the names of the columns it was read from."""

    time: Column
    sources: tuple[str, ...]
    is_index: bool = False


@dataclass(frozen=True)
class Clocks:
    """The clock to order the rows by, and every column that is a time or an index."""

    best: Clock | None
    names: set[str]


def find_clocks(draft: Draft, columns: Sequence[Column]) -> Clocks:
    """A step counter comes before a date, since a simulator's wall clock pauses without a gap."""
    groups, ranked = draft.groups(), list[tuple[int, int, Clock]]()
    for column in [c for c in (*columns, *draft.having("time")) if c.is_scalar_number]:
        column.spec.format = packed_format(column)
    if columns and (whole := calendar.combined(columns)):
        ranked.append((1, -whole[0].n_distinct, Clock(whole[0], tuple(c.name for c in whole[1]))))
    for column in columns:
        if (rank := _rank(column, groups)) is not None:
            column.spec.format = column.spec.format if rank else None
            time = calendar.as_time(column)
            rank = 1 if time.kind == "date" else rank
            # Of two step counters, the one that restarts also tells the episodes.
            size = time.n_distinct if rank == 0 else -time.n_distinct
            ranked.append((rank, size, Clock(time, (column.name,), is_index=rank == 4)))
    clocks = [clock for *_, clock in sorted(ranked, key=lambda entry: entry[:2])]
    timed = {name for clock in clocks for name in clock.sources}
    if "time" in draft.settled:
        return Clocks(Clock(stated, ()) if (stated := draft.time()) else None, timed)
    for clock in clocks:
        steps = steps_within(clock.time.values, groups)
        # A row number says nothing within interleaved episodes, and a simulator outruns a coarse
        # wall clock.
        is_idle = clock.is_index and np.count_nonzero(np.diff(groups)) > groups.max()
        may_lag = draft.having("next") and clock.time.kind != "number"
        if steps.any() and not is_idle and not (may_lag and np.mean(steps == 0) > 0.05):
            return Clocks(clock, timed)
    return Clocks(None, timed)


def settle(draft: Draft, clocks: Clocks, columns: Sequence[Column]) -> None:
    """Give the best clock its role, and keep the others out of the observation."""
    best, others = clocks.best, [column for column in columns if column.name not in clocks.names]
    for column in others if "time" not in draft.settled and (not best or best.is_index) else ():
        if column.kind == "unreadable" and "date_format" in column.remark:
            raise InputError(f"Cannot read the column {column.name!r}: {column.remark}.")
        is_called_time = names.plain(column.name, names.TIME_QUALIFIERS) in names.TIME
        if is_called_time and column.is_scalar_number and column.n_distinct > 1:
            raise InputError(
                f"The column {column.name!r} is neither in order nor evenly spaced, so it may not "
                f"be the time of each row. To sort by it, pass {option('time', column.name)}; "
                f"to keep the rows in the file's order, pass {option('time', '')}."
            )
    if best:
        reason = "it counts the rows" if best.is_index else "its name or type, and its course"
        draft.give([draft.columns[name] for name in best.sources], "time", reason)
        groups = draft.groups()
        seconds = [column for column in others if _keeps_pace(column, best.time, groups)]
        draft.give(seconds, "unused", "a second clock")
    draft.take(lambda c: c.name in clocks.names and not is_cycle(c), "unused", "an index or a time")
    for column in draft.columns.values():
        if column.is_scalar_number and "time" not in column.spec.roles:
            column.spec.format = None


def is_cycle(column: Column) -> bool:
    """Whether it is the hour, the weekday or the like: a few values that come round."""
    if names.plain(column.name) not in names.CYCLES or column.is_array or column.n_distinct < 2:
        return False
    if column.kind == "text":
        return bool(column.n_distinct < min(25, column.known.sum()))
    return column.kind == "number" and bool(np.nanmax(column.values) <= 24)


def _keeps_pace(column: Column, time: Column, groups: np.ndarray) -> bool:
    """A device's own clock ticks with the time, though it may stall or be reset once or twice."""
    if not column.is_scalar_number or is_cycle(column):
        return False
    rows = np.flatnonzero(column.known & time.known)[:_SAMPLE_ROWS]
    own, shared = (steps_within(c.values[rows], groups[rows]) for c in (column, time))
    rates = own[shared != 0] / shared[shared != 0]
    ticks, n_changes = rates[rates > 0], np.count_nonzero(np.diff(rates > 0))
    if len(ticks) < 20 or n_changes > 4 or np.sum(rates < 0) > 2:
        return False
    if {*_TIME_WORDS, "clock", "uptime"} & {*names.words(column.name)}:
        return bool(np.mean(np.abs(ticks / np.median(ticks) - 1) < 0.07) > 0.9)
    return len(ticks) > 0.8 * len(rates) and _is_even(ticks)


def _rank(column: Column, groups: np.ndarray) -> int | None:
    if column.kind in ("date", "clock"):
        is_duration = column.kind == "clock" and not _advances(column.values, groups)
        return None if is_duration and not _is_shuffled_grid(column.values, groups) else 2
    if not column.is_scalar_number or column.known.mean() < 0.5:
        return None
    name, values = names.plain(column.name, names.TIME_QUALIFIERS), column.values
    words = names.words(column.name)
    if name in names.STEP | names.TIME:
        fits = (
            _advances(values, groups)
            or _advances(-values, groups)
            or is_regular(steps_within(values, groups, sort=True))
            or bool(column.spec.format)
        )
        return None if not fits else 0 if name in names.STEP else 2
    if name in names.CYCLES and np.nanmax(values) <= 24:
        return 3 if np.all(steps_within(values, groups) > 0) else None
    if name in names.LOOSE_TIME and (column.name != "T" or column.is_whole):  # or a temperature
        fits = _advances(values, groups) or _is_shuffled_grid(values, groups)
        fits = fits or (name in ("year", "t") and _advances(-values, groups))
        return None if not fits else 0 if name == "t" and column.is_whole else 3
    steps = steps_within(values, groups)
    rises = len(steps) > 1 and bool(np.all(steps > 0))
    if _TIME_WORDS.intersection(words):
        return 3 if rises or bool(column.spec.format) else None
    if column.is_whole and (not words or words[0] in names.INDEX) and len(words) <= 3:
        is_label = name in names.INDEX or words[:1] in ((), ("unnamed",), ("level",), ("index",))
        if is_label and (_counts(values, groups) or _is_shuffled_grid(values, groups * 0)):
            return 4
    if rises and len(steps) > 3:
        return 4 if _is_even(steps) or bool(column.spec.format) else None
    return None


def _is_even(steps: np.ndarray) -> bool:
    """Rounding and jitter cancel in the next step, whereas a growing measurement drifts."""
    errors = steps / usual_step(steps) - 1
    close = np.abs(errors) < 0.07
    if close.mean() < 0.9:
        return False
    errors = errors[close] - errors[close].mean()
    cancel = np.dot(errors[1:], errors[:-1]) < -0.25 * np.dot(errors, errors)
    return bool(cancel or np.median(np.abs(errors - np.median(errors))) < 1e-6)


def _advances(values: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the values nearly always go forward, when they do not start again."""
    steps = steps_within(values, groups)
    return bool(np.sum(steps > 0) > 9 * np.sum(steps < 0)) or _counts(values, groups)


def _counts(values: np.ndarray, groups: np.ndarray) -> bool:
    """Whether nearly every value is one step more than the last, or the first of a new count."""
    known = np.isfinite(values)
    order = np.argsort(groups[known], kind="stable")
    ordered = values[known][order]
    steps = np.diff(ordered)
    step = usual_step(steps)
    fresh = (ordered[1:] <= ordered.min() + step / 2) | (np.diff(groups[known][order]) != 0)
    forward = (steps > 0) & ((np.abs(steps / step - 1) <= 0.5) | np.all(fresh | (steps > 0)))
    return bool(forward.any() and np.mean(forward | fresh) >= 0.95 and forward.mean() > 0.2)


def _is_shuffled_grid(values: np.ndarray, groups: np.ndarray) -> bool:
    steps = steps_within(values, groups, sort=True)
    return len(steps) > 1 and bool(np.mean(np.isclose(steps, usual_step(steps))) >= 0.9)
