"""Find the column that tells the time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markov_gym.logs.tables import calendar, names
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.options import listed, option
from markov_gym.logs.tables.spacing import is_regular, steps_within, usual_step
from markov_gym.support.errors import InputError

_TIME_WORDS = names.TIME | {"at"}


@dataclass(frozen=True)
class Clock:
    """A time, and the names of the columns it was read from."""

    time: Column
    sources: tuple[str, ...]
    is_index: bool = False


def named_clock(columns: Sequence[Column]) -> Clock:
    """The clock in the columns that the user named."""
    sources = tuple(column.name for column in columns)
    if len(columns) > 1:
        whole = calendar.combined(columns)
        if whole is None or len(whole[1]) < len(columns):
            raise InputError(
                f"The columns {listed(sources)} do not add up to one time. Name one column, a "
                "date and a time of day, or columns called year, month, day, hour and so on."
            )
        return Clock(whole[0], sources)
    column = columns[0]
    if column.kind == "text" or column.values.ndim > 1 or not column.known.any():
        raise InputError(
            f"The time column {column.name!r} holds neither numbers nor dates of a known form "
            f"({listed(column.labels, 2) or 'no single values'}). Pass {option('date_format')}."
        )
    return Clock(calendar.unpacked(column), sources)


def find_clocks(columns: Sequence[Column], groups: np.ndarray) -> list[Clock]:
    """Every column that is a time or an index, the best one to order the rows by first.

    A step counter comes before a date, since a simulator's wall clock pauses without a gap.
    """
    ranked: list[tuple[int, int, Clock]] = []
    whole = calendar.combined(columns) if columns else None
    if whole is not None:
        time, used = whole
        ranked.append((1, -time.n_distinct, Clock(time, tuple(c.name for c in used))))
    for column in columns:
        rank = _rank(column, groups)
        if rank is not None:
            time = calendar.unpacked(column) if rank else column
            rank = 1 if time.kind == "date" else rank
            # Of two step counters, the one that restarts also tells the episodes.
            size = time.n_distinct if rank == 0 else -time.n_distinct
            ranked.append((rank, size, Clock(time, (column.name,), is_index=rank == 4)))
    return [clock for *_, clock in sorted(ranked, key=lambda entry: entry[:2])]


def check_unused_times(columns: Sequence[Column]) -> None:
    """A column called "time" that is no clock may be a duration, or the rows may be shuffled."""
    for column in columns:
        called_time = names.plain(column.name, names.TIME_QUALIFIERS) in names.TIME
        if called_time and column.is_scalar_number and column.n_distinct > 1:
            raise InputError(
                f"The column {column.name!r} is neither in order nor evenly spaced, so it may not "
                f"be the time of each row. To sort by it, pass {option('time', column.name)}; "
                f"to keep the rows in the file's order, pass {option('time', '')}."
            )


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
            or calendar.unpacked(column).kind == "date"
        )
        return None if not fits else 0 if name in names.STEP else 2
    if name in names.CYCLES and np.nanmax(values) <= 24:
        return 3 if np.all(steps_within(values, groups) > 0) else None
    if name in names.LOOSE_TIME:
        fits = _advances(values, groups) or _is_shuffled_grid(values, groups)
        fits = fits or (name in ("year", "t") and _advances(-values, groups))
        return None if not fits else 0 if name == "t" and column.is_whole else 3
    steps = steps_within(values, groups)
    rises = len(steps) > 1 and bool(np.all(steps > 0))
    if _TIME_WORDS.intersection(words):
        return 3 if rises or calendar.unpacked(column).kind == "date" else None
    if column.is_whole and (not words or words[0] in names.INDEX) and len(words) <= 3:
        is_label = name in names.INDEX or words[:1] in ((), ("unnamed",), ("level",), ("index",))
        if is_label and (_counts(values, groups) or _is_shuffled_grid(values, groups * 0)):
            return 4
    if rises and len(steps) > 3:
        return 4 if _is_even(steps) or calendar.unpacked(column).kind == "date" else None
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
