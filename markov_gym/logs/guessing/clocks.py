"""Find the column that tells the time."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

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
# The ticks of an even clock differ from their usual length by less than this share.
_LARGEST_JITTER = 0.07


class _Priority(IntEnum):
    """A step counter comes before a date, since a simulator's wall clock pauses without a gap."""

    STEP_COUNTER = 0
    DATE = 1
    TIME = 2
    LOOSELY_NAMED = 3
    ROW_NUMBER = 4


@dataclass(frozen=True)
class Clock:
    """A time, and the names of the columns it was read from."""

    time: Column
    sources: tuple[str, ...]
    priority: _Priority = _Priority.TIME

    @property
    def is_index(self) -> bool:
        return self.priority == _Priority.ROW_NUMBER


@dataclass(frozen=True)
class Clocks:
    """The clock to order the rows by, and every column that is a time or an index."""

    best: Clock | None
    names: set[str]


def find_clocks(draft: Draft, columns: Sequence[Column]) -> Clocks:
    groups = draft.groups()
    for column in (*columns, *draft.having("time")):
        if column.is_scalar_number:
            column.spec.format = packed_format(column)
    clocks = sorted(_candidates(columns, groups), key=_preference)
    time_names = {name for clock in clocks for name in clock.sources}
    if "time" in draft.settled:
        stated = draft.time()
        return Clocks(Clock(stated, ()) if stated else None, time_names)
    usable = (clock for clock in clocks if _can_order_rows(draft, clock, groups))
    return Clocks(next(usable, None), time_names)


def _candidates(columns: Sequence[Column], groups: np.ndarray) -> list[Clock]:
    clocks = []
    combined = calendar.combined(columns) if columns else None
    if combined:
        sources = tuple(part.name for part in combined.parts)
        clocks.append(Clock(combined.time, sources, _Priority.DATE))
    for column in columns:
        priority = _priority(column, groups)
        if priority is None:
            continue
        if priority == _Priority.STEP_COUNTER:
            column.spec.format = None
        time = calendar.as_time(column)
        if time.kind == "date":
            priority = _Priority.DATE
        clocks.append(Clock(time, (column.name,), priority))
    return clocks


def _preference(clock: Clock) -> tuple[int, int]:
    """The finest time wins. Of two step counters, the one that restarts also tells the episodes."""
    if clock.priority == _Priority.STEP_COUNTER:
        return clock.priority, clock.time.n_distinct
    return clock.priority, -clock.time.n_distinct


def _can_order_rows(draft: Draft, clock: Clock, groups: np.ndarray) -> bool:
    steps = steps_within(clock.time.values, groups)
    are_episodes_interleaved = np.count_nonzero(np.diff(groups)) > groups.max()
    if not steps.any() or (clock.is_index and are_episodes_interleaved):
        return False
    # A simulator outruns a coarse wall clock.
    is_simulators_wall_clock = bool(draft.having("next")) and clock.time.kind != "number"
    return not (is_simulators_wall_clock and np.mean(steps == 0) > 0.05)


def settle(draft: Draft, clocks: Clocks, columns: Sequence[Column]) -> None:
    """Give the best clock its role, and keep the others out of the observation."""
    best = clocks.best
    others = [column for column in columns if column.name not in clocks.names]
    if "time" not in draft.settled and (best is None or best.is_index):
        _check_no_time_is_passed_over(others)
    if best:
        reason = "it counts the rows" if best.is_index else "its name or type, and its order"
        draft.give([draft.columns[name] for name in best.sources], "time", reason)
        groups = draft.groups()
        second_clocks = [column for column in others if _keeps_pace(column, best.time, groups)]
        draft.give(second_clocks, "unused", "a second clock")
    draft.take(lambda c: c.name in clocks.names and not is_cycle(c), "unused", "an index or a time")
    for column in draft.columns.values():
        if column.is_scalar_number and "time" not in column.spec.roles:
            column.spec.format = None


def _check_no_time_is_passed_over(columns: Sequence[Column]) -> None:
    for column in columns:
        if column.kind == "unreadable" and "date_format" in column.remark:
            raise InputError(f"Cannot read the column {column.name!r}: {column.remark}.")
        is_called_time = names.plain(column.name, names.TIME_QUALIFIERS) in names.TIME
        if is_called_time and column.is_scalar_number and column.n_distinct > 1:
            raise InputError(
                f"The column {column.name!r} is neither in order nor evenly spaced, so it may not "
                f"be the time of each row. To sort by it, pass {option('time', column.name)}; "
                f"to keep the rows in the file's order, pass {option('time', '')}."
            )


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
    own_steps = steps_within(column.values[rows], groups[rows])
    time_steps = steps_within(time.values[rows], groups[rows])
    rates = own_steps[time_steps != 0] / time_steps[time_steps != 0]
    ticks = rates[rates > 0]
    n_stops_and_starts = np.count_nonzero(np.diff(rates > 0))
    if len(ticks) < 20 or n_stops_and_starts > 4 or np.sum(rates < 0) > 2:
        return False
    if {*_TIME_WORDS, "clock", "uptime"}.intersection(names.words(column.name)):
        return bool(np.mean(np.abs(ticks / np.median(ticks) - 1) < _LARGEST_JITTER) > 0.9)
    return len(ticks) > 0.8 * len(rates) and _is_even(ticks)


def _priority(column: Column, groups: np.ndarray) -> _Priority | None:
    """None for a column that does not tell the time."""
    values = column.values
    if column.kind == "date":
        return _Priority.TIME
    if column.kind == "clock":  # or else it is a duration
        is_time = _advances(values, groups) or _is_shuffled_grid(values, groups)
        return _Priority.TIME if is_time else None
    if not column.is_scalar_number or column.known.mean() < 0.5:
        return None

    name = names.plain(column.name, names.TIME_QUALIFIERS)
    if name in names.STEP | names.TIME:
        return _priority_of_a_plain_name(column, name, groups)
    if name in names.CYCLES and np.nanmax(values) <= 24:
        return _Priority.LOOSELY_NAMED if np.all(steps_within(values, groups) > 0) else None
    is_temperature = column.name == "T" and not column.is_whole
    if name in names.LOOSE_TIME and not is_temperature:
        return _priority_of_a_loose_name(column, name, groups)
    return _priority_without_a_usual_name(column, groups)


def _priority_of_a_plain_name(column: Column, name: str, groups: np.ndarray) -> _Priority | None:
    """For a column called "step", "time" or the like."""
    values = column.values
    is_time = (
        _advances(values, groups)
        or _advances(-values, groups)
        or is_regular(steps_within(values, groups, sort=True))
        or bool(column.spec.format)
    )
    if not is_time:
        return None
    return _Priority.STEP_COUNTER if name in names.STEP else _Priority.TIME


def _priority_of_a_loose_name(column: Column, name: str, groups: np.ndarray) -> _Priority | None:
    """For a name that a measurement may have too, such as "period" or "t"."""
    values = column.values
    is_time = (
        _advances(values, groups)
        or _is_shuffled_grid(values, groups)
        or (name in ("year", "t") and _advances(-values, groups))
    )
    if not is_time:
        return None
    is_counter = name == "t" and column.is_whole
    return _Priority.STEP_COUNTER if is_counter else _Priority.LOOSELY_NAMED


def _priority_without_a_usual_name(column: Column, groups: np.ndarray) -> _Priority | None:
    steps = steps_within(column.values, groups)
    always_rises = len(steps) > 1 and bool(np.all(steps > 0))
    is_packed_date = bool(column.spec.format)
    if _TIME_WORDS.intersection(names.words(column.name)):
        return _Priority.LOOSELY_NAMED if always_rises or is_packed_date else None
    if column.is_whole and _is_called_index(column.name):
        one_group = np.zeros_like(groups)
        if _counts(column.values, groups) or _is_shuffled_grid(column.values, one_group):
            return _Priority.ROW_NUMBER
    if always_rises and len(steps) > 3 and (_is_even(steps) or is_packed_date):
        return _Priority.ROW_NUMBER
    return None


def _is_called_index(name: str) -> bool:
    words = names.words(name)
    if not words:
        return True
    if words[0] not in names.INDEX or len(words) > 3:
        return False
    is_from_pandas = words[0] in ("unnamed", "level", "index")
    return is_from_pandas or names.plain(name, names.TIME_QUALIFIERS) in names.INDEX


def _is_even(steps: np.ndarray) -> bool:
    """Rounding and jitter cancel in the next step, whereas a growing measurement drifts."""
    errors = steps / usual_step(steps) - 1
    is_close = np.abs(errors) < _LARGEST_JITTER
    if is_close.mean() < 0.9:
        return False
    errors = errors[is_close] - errors[is_close].mean()
    errors_cancel = np.dot(errors[1:], errors[:-1]) < -0.25 * np.dot(errors, errors)
    is_exact = np.median(np.abs(errors - np.median(errors))) < 1e-6
    return bool(errors_cancel or is_exact)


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
    begins_group = np.diff(groups[known][order]) != 0
    restarts = begins_group | (ordered[1:] <= ordered.min() + step / 2)
    never_falls = np.all(restarts | (steps > 0))
    is_one_step = np.abs(steps / step - 1) <= 0.5
    counts_on = (steps > 0) & (is_one_step | never_falls)
    if not counts_on.any():
        return False
    return bool(np.mean(counts_on | restarts) >= 0.95 and counts_on.mean() > 0.2)


def _is_shuffled_grid(values: np.ndarray, groups: np.ndarray) -> bool:
    steps = steps_within(values, groups, sort=True)
    return len(steps) > 1 and bool(np.mean(np.isclose(steps, usual_step(steps))) >= 0.9)
