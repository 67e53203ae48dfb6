"""The outcomes and the pieces of the past that the repeats test compares, as codes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markov_gym.inference.codes import joint_codes, value_codes
from markov_gym.inference.series import CAUSES, Series, Signal

N_TIME_BINS = 4


class Clue(NamedTuple):
    """A code for each tested step; the other fields are those of a Finding."""

    codes: np.ndarray
    predictor: str
    role: str
    lag: int
    form: str = "value"


class Outcome(NamedTuple):
    """What each tested step led to.

    Attributes:
        codes: -1 where that was not recorded.
        amounts: The reward, or how many variables changed; None for termination.
    """

    target: str
    codes: np.ndarray
    amounts: np.ndarray | None


def outcomes(series: Series, rows: np.ndarray, groups: np.ndarray) -> Iterator[Outcome]:
    if observed := _observed_targets(series):
        known = series.has_next[rows]
        name = observed[0].name if len(observed) == 1 else "The next observation"
        n_changed = sum(1.0 * (s.values[rows + known] != s.values[rows]) for s in observed)
        codes = np.where(known, series.codes(observed)[rows + known], -1)
        yield Outcome(name, codes, np.asarray(n_changed))
    for signal in series.targets:
        if signal.role != "observation":
            values = signal.values[rows]
            codes = np.where(np.isnan(values), -1, _halves(values, groups))
            amounts = 1.0 * value_codes(values) if signal.role == "reward" else None
            yield Outcome(signal.name, codes, amounts)


def last_different(series: Series, seen: np.ndarray) -> np.ndarray:
    """For each step, the latest earlier one with another code, or the one before its episode."""
    changed = (series.age == 0) | (seen != np.roll(seen, 1))
    return np.maximum.accumulate(np.where(changed, np.arange(len(seen)), 0)) - 1


def recalled(series: Series, order: int, rows: np.ndarray) -> Clue:
    """What the same observation and action last led to in the episode, before the window; or -1."""
    tried = series.last_occurrence(order, "observation", "action")[rows]
    codes = np.where(tried < 0, -1, series.codes(_observed_targets(series))[tried + 1])
    return Clue(codes, "observation and action", "action", order, "repeat")


def clues(
    series: Series, order: int, lookback: int, rows: np.ndarray, groups: np.ndarray
) -> Iterator[Clue]:
    seen, acted = series.role_codes("observation"), series.role_codes("action")
    start = series.start[rows]
    observed = [s.name for s in series.stacked if s.role == "observation"]
    name = observed[0] if len(observed) == 1 else "observation"
    for lag in (order, order + 1, order + 3):
        if lag <= lookback:
            yield Clue(seen[np.maximum(rows - lag, start)], name, "observation", lag)
    yield Clue(acted[rows - order], "action", "action", order)
    for reward in (s for s in series.predictors if s.role == "reward"):
        lag = order if series.include_rewards else 1
        yield Clue(_halves(reward.values[rows - lag], groups), "reward", "reward", lag)

    # Many actions change nothing, so the telling observation is the last one that differed.
    different = last_different(series, seen)[rows - order + 1]
    yield Clue(seen[np.maximum(different, start)], name, "observation", order, "different")
    yield Clue(seen[start], name, "observation", order, "first")
    tried = series.last_occurrence(order, "observation", "action")[rows]
    last_time = np.where(tried < 0, 0, 1 + seen[tried + 1])
    yield Clue(last_time, "observation and action", "action", order, "repeat")
    for cause in CAUSES:
        time = series.time(cause)[rows]
        edges = np.quantile(time, np.linspace(0, 1, N_TIME_BINS + 1)[1:-1])
        yield Clue(np.searchsorted(edges, time), cause, "time", order)


def _observed_targets(series: Series) -> list[Signal]:
    return [signal for signal in series.targets if signal.role == "observation"]


def _halves(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A number seldom repeats exactly, so it counts as below, at or above its group's median."""
    codes = value_codes(values)
    by_value, counts = np.lexsort((codes, groups)), np.bincount(groups)
    medians = codes[by_value][np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(codes) - 1)]
    sides = np.sign(codes - medians[groups])
    # A median that occurs once is no category of its own.
    cells = joint_codes(len(codes), [groups, codes])
    return np.where(np.bincount(cells)[cells] > 1, sides + 1, 2 * (sides >= 0))
