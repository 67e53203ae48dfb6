"""Put irregular events on a regular time grid."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from markov_gym.support.errors import InputError

MAX_BINS = 20_000_000
_TOTALS = ("sum", "count")
_READINGS = ("mean", "median", "min", "max", "first", "last")
_A_MONDAY = "2001-01-01"


def bin_events(
    times: Any,
    values: Any = None,
    *,
    every: Any = "1h",
    how: str = "sum",
    ends: Any = None,
    covered: tuple[Any, Any] | None = None,
    max_gap: Any = None,
    empty: float | None = None,
    closed: str = "left",
) -> pd.Series:
    """One value for each bin of a regular grid, from events at irregular times.

    Every call with the same ``every`` uses the same grid, so streams line up in
    ``pandas.DataFrame({"dose": ..., "glucose": ...})``, which :func:`load` accepts. A stream is
    then missing, not zero, outside the period it covers.

    Args:
        times: When each event happened: timestamps, ISO 8601 text, or plain numbers.
        values: Each event's amount or reading; without them every event counts 1. A missing
            reading is skipped, while a missing amount leaves its bin's sum missing.
        every: The width of a bin, such as ``"1h"`` or ``"15min"``; a number for numeric times.
        how: ``"sum"`` or ``"count"`` for amounts; ``"mean"``, ``"median"``, ``"min"``, ``"max"``,
            ``"first"`` or ``"last"`` for readings.
        ends: When each event ended; missing for an instant. A sum shares the amount among the
            bins in proportion to their overlap. Otherwise the event counts in each bin it touches.
        covered: The ``(start, end)`` of the period in which the stream was recorded. The result
            has the bins that lie wholly inside it. Default: from the first event's bin to the last.
        max_gap: Empty bins within a longer silence than this are missing: recording had stopped.
        empty: The value of a bin with no event. Default: 0 for amounts, missing for readings.
        closed: With ``"left"`` the bin labelled t is [t, t + every); with ``"right"`` it is
            (t - every, t], so that it holds only what was known at t.

    >>> import markov_gym as mg
    >>> mg.bin_events([0.5, 0.7, 2.5], [1, 2, 4], every=1).tolist()
    [3.0, 0.0, 4.0]
    """
    if how not in (*_TOTALS, *_READINGS):
        raise InputError(f"how is {how!r}. Choose from {', '.join((*_TOTALS, *_READINGS))}.")
    if closed not in ("left", "right"):
        raise InputError(f"closed is {closed!r}. Pass 'left' or 'right'.")
    times = pd.Series(times)
    grid = _Grid.of(times if len(times) or covered is None else pd.Series(covered), every)
    starts, stops = _intervals(grid, times, ends)
    amounts = _amounts(values, len(starts))

    first, last = _first_and_last_bins(starts, stops, closed)
    bins = _covered_bins(grid, covered, first, last)
    event, touched = _touched_bins(np.maximum(first, bins.start), np.minimum(last, bins.stop - 1))

    shares = amounts[event]
    if how == "sum":
        shares *= _share_in_bin(starts[event], stops[event], touched)
    in_time_order = np.argsort(starts[event], kind="stable")
    found = _aggregated(shares[in_time_order], touched[in_time_order], how)
    if empty is None:
        empty = 0.0 if how in _TOTALS else np.nan
    result = found.astype(np.float64).reindex(bins, fill_value=empty)
    if max_gap is not None:
        silent = _in_long_silence(bins, starts, stops, grid.length(max_gap, "max_gap"))
        result = result.mask(silent & ~bins.isin(touched))
    edges = bins + 1 if closed == "right" else bins
    labels = grid.times(edges.to_numpy())
    return pd.Series(result.to_numpy(), index=labels, name=getattr(values, "name", None))


@dataclass(frozen=True)
class _Grid:
    """Converts times to positions, which count bins from a fixed origin, and back."""

    origin: Any
    width: Any

    @classmethod
    def of(cls, times: pd.Series, every: Any) -> "_Grid":
        if pd.api.types.is_timedelta64_dtype(times):
            return cls(pd.Timedelta(0), _duration(every, "every", numeric=False))
        is_numeric = pd.api.types.is_numeric_dtype(times) if len(times) else isinstance(every, Real)
        if is_numeric:
            return cls(0, _duration(every, "every", numeric=True))
        origin = pd.Timestamp(_A_MONDAY, tz=_timestamps(times, "times").dt.tz)
        return cls(origin, _duration(every, "every", numeric=False))

    def positions(self, times: Any, name: str) -> np.ndarray:
        times = pd.Series(times)
        if times.isna().all():
            return np.full(len(times), np.nan)
        if isinstance(self.origin, pd.Timestamp):
            times = _timestamps(times, name)
        try:
            positions = ((times - self.origin) / self.width).to_numpy(np.float64, na_value=np.nan)
        except TypeError as error:
            raise InputError(
                f"{name} and times are not the same kind of time ({error}). Give both as numbers, "
                "or both as timestamps, with or without a time zone."
            ) from error
        # 0.3 / 0.1 falls just short of 3, which would put the event in the bin before.
        edges = np.round(positions)
        return np.where(np.isclose(positions, edges, rtol=1e-15, atol=1e-12), edges, positions)

    def length(self, duration: Any, name: str) -> float:
        return _duration(duration, name, isinstance(self.width, Real)) / self.width

    def times(self, positions: np.ndarray) -> pd.Index:
        return pd.Index(self.origin + pd.Index(positions) * self.width, name="time")


def _duration(value: Any, name: str, numeric: bool) -> Any:
    if isinstance(value, Real) == numeric:
        try:
            duration: Any = value if numeric else pd.Timedelta(value)
            zero: Any = 0 if numeric else pd.Timedelta(0)
            if duration > zero:
                return duration
        except ValueError:
            pass
    wanted = "number, since the times are numbers" if numeric else "duration such as '1h' or '5min'"
    raise InputError(f"{name} is {value!r}. Pass a positive {wanted}.")


def _timestamps(times: pd.Series, name: str) -> pd.Series:
    try:
        return pd.to_datetime(times, format="ISO8601")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be timestamps of one time zone, ISO 8601 text or numbers, but starts "
            f"with {times.iloc[0]!r}. Convert it with pandas.to_datetime, giving the format."
        ) from error


def _intervals(grid: _Grid, times: pd.Series, ends: Any) -> tuple[np.ndarray, np.ndarray]:
    starts = grid.positions(times, "times")
    if not np.isfinite(starts).all():
        event = np.argmin(np.isfinite(starts))
        raise InputError(f"Event {event} has no time. Give it one, or leave it out.")
    stops = starts if ends is None else grid.positions(ends, "ends")
    if len(stops) != len(starts):
        raise InputError(f"There are {len(starts)} times but {len(stops)} ends. Pass one for each.")
    wrong = (stops < starts) | np.isinf(stops)
    if wrong.any():
        raise InputError(
            f"Event {np.argmax(wrong)} ends before it starts, or never. Correct its end."
        )
    return starts, np.fmax(starts, stops)


def _amounts(values: Any, n_events: int) -> np.ndarray:
    if values is None:
        return np.ones(n_events)
    try:
        amounts = pd.to_numeric(pd.Series(values)).to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"values must be numbers ({error}). Convert them first.") from error
    if len(amounts) != n_events:
        raise InputError(
            f"There are {n_events} times but {len(amounts)} values. Pass one for each."
        )
    return amounts


def _first_and_last_bins(
    starts: np.ndarray, stops: np.ndarray, closed: str
) -> tuple[np.ndarray, np.ndarray]:
    """Bin i spans the positions from i to i + 1. ``closed`` places an instant on an edge."""
    lasts = stops > starts
    of_instant = np.floor(starts) if closed == "left" else np.ceil(starts) - 1
    first = np.where(lasts, np.floor(starts), of_instant)
    last = np.where(lasts, np.ceil(stops) - 1, of_instant)
    return first.astype(np.int64), last.astype(np.int64)


def _share_in_bin(starts: np.ndarray, stops: np.ndarray, bins: np.ndarray) -> np.ndarray:
    overlap = np.minimum(stops, bins + 1) - np.maximum(starts, bins)
    duration = stops - starts
    return np.divide(overlap, duration, out=np.ones(len(bins)), where=duration > 0)


def _aggregated(values: np.ndarray, bins: np.ndarray, how: str) -> pd.Series:
    groups = pd.Series(values).groupby(bins)
    if how == "sum":
        has_every_amount = groups.count() == groups.size()
        return groups.sum().where(has_every_amount)
    return groups.size() if how == "count" else groups.agg(how)


def _covered_bins(grid: _Grid, covered: Any, first: np.ndarray, last: np.ndarray) -> pd.RangeIndex:
    if covered is None:
        bins = pd.RangeIndex(first.min(), last.max() + 1) if len(first) else pd.RangeIndex(0)
    else:
        period = grid.positions(list(covered), "covered")
        if len(period) != 2 or not np.isfinite(period).all() or period[0] > period[1]:
            raise InputError(f"covered is {covered!r}. Pass (start, end), with the start first.")
        bins = pd.RangeIndex(int(np.ceil(period[0])), int(np.floor(period[1])))
    if len(bins) > MAX_BINS:
        raise InputError(
            f"The grid would have {len(bins):,} bins, and the limit is {MAX_BINS:,}. "
            "Pass a longer every=, or look for a mistyped time."
        )
    return bins


def _touched_bins(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One (event, bin) pair for each bin that each event touches."""
    counts = np.maximum(last - first + 1, 0)
    event = np.repeat(np.arange(len(first)), counts)
    first_pair = np.cumsum(counts) - counts
    position_in_event = np.arange(len(event)) - first_pair[event]
    return event, first[event] + position_in_event


def _in_long_silence(
    bins: pd.RangeIndex, starts: np.ndarray, stops: np.ndarray, longest: float
) -> np.ndarray:
    order = np.argsort(starts)
    silence_starts = np.r_[bins.start, np.maximum.accumulate(stops[order])]
    silence_ends = np.r_[starts[order], bins.stop]
    silence = np.searchsorted(starts[order], bins.to_numpy() + 0.5)
    return (silence_ends - silence_starts)[silence] > longest
