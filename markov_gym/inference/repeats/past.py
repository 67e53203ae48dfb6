"""The pieces of the past that the repeats test compares with the outcomes, as codes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markov_gym.inference.repeats.outcomes import sides_of_median
from markov_gym.inference.series import CAUSES, Series, Signal


class CodedPast(NamedTuple):
    """A code for each tested step. The other fields are those of a Finding."""

    codes: np.ndarray
    predictor: str
    role: str
    lag: int
    form: str = "value"


def coded_pasts(
    series: Series, order: int, lookback: int, rows: np.ndarray, groups: np.ndarray
) -> Iterator[CodedPast]:
    """Older observations, an action and a reward, what a like step last led to, and the time."""
    observations = series.role_codes("observation")
    start = series.start[rows]
    names = [signal.name for signal in series.stacked if signal.role == "observation"]
    name = names[0] if len(names) == 1 else "observation"
    for lag in (order, order + 1, order + 3):
        if lag <= lookback:
            yield CodedPast(observations[np.maximum(rows - lag, start)], name, "observation", lag)
    yield CodedPast(series.role_codes("action")[rows - order], "action", "action", order)
    for signal in series.predictors:
        if signal.role == "reward":
            lag = order if series.include_rewards else 1
            sides = sides_of_median(signal.values[rows - lag], groups)
            yield CodedPast(sides, "reward", "reward", lag)

    # Many actions change nothing, so the last observation that differed says more than a fixed lag.
    different = np.maximum(last_different(series, observations)[rows - order + 1], start)
    yield CodedPast(observations[different], name, "observation", order, "different")
    yield CodedPast(observations[start], name, "observation", order, "first")
    observed = [signal for signal in series.stacked if signal.role == "observation"]
    last = last_outcome(series, observed, order, rows)
    yield last._replace(codes=last.codes + 1)
    for cause in CAUSES:
        time = series.time(cause)[rows]
        quartiles = np.quantile(time, [0.25, 0.5, 0.75])
        yield CodedPast(np.searchsorted(quartiles, time), cause, "time", order)


def last_outcome(series: Series, signals: list[Signal], order: int, rows: np.ndarray) -> CodedPast:
    """What the same observation and action last led to in the episode, before the window; or -1."""
    earlier = series.last_occurrence(order, "observation", "action")[rows]
    codes = np.where(earlier < 0, -1, series.codes(signals)[earlier + 1])
    return CodedPast(codes, "observation and action", "action", order, "repeat")


def last_different(series: Series, codes: np.ndarray) -> np.ndarray:
    """For each step, the latest earlier one with another code, or the one before its episode."""
    has_changed = (series.age == 0) | (codes != np.roll(codes, 1))
    return np.maximum.accumulate(np.where(has_changed, np.arange(len(codes)), 0)) - 1
