"""What each step led to, as codes that can be compared within a group of matching windows."""

from typing import NamedTuple

import numpy as np

from markov_gym.inference.codes import RELATIVE_RESOLUTION, joint_codes, value_codes
from markov_gym.inference.series import Series, Signal

# Windows match up to rounding, and one step may amplify what is left between them. So outcomes
# that are closer than this share of their range count as one.
OUTCOME_RESOLUTION = 100 * RELATIVE_RESOLUTION


class CodedOutcome(NamedTuple):
    """The next observation as a whole, the reward or termination.

    Attributes:
        codes: One for each step; -1 where the outcome was not recorded.
        amounts: The reward's rank, or how many variables changed; None for termination.
    """

    target: str
    is_observation: bool
    codes: np.ndarray
    amounts: np.ndarray | None


class OutcomeCoder:
    """Call it with some steps and their groups."""

    def __init__(self, series: Series) -> None:
        self._series = series
        self.observed = [signal for signal in series.targets if signal.role == "observation"]
        self._finely_valued = [signal for signal in series.targets if _has_close_values(signal)]

    def __call__(self, rows: np.ndarray, groups: np.ndarray) -> list[CodedOutcome]:
        outcomes = [self._next_observation(rows, groups)] if self.observed else []
        for signal in self._series.targets:
            if signal.role == "observation":
                continue
            values = signal.values[rows]
            if signal in self._finely_valued:
                values = values[_first_alike(_clusters(signal, rows, groups))]
            codes = np.where(np.isnan(values), -1, sides_of_median(values, groups))
            amounts = value_codes(values).astype(float) if signal.role == "reward" else None
            outcomes.append(CodedOutcome(signal.name, False, codes, amounts))
        return outcomes

    def _next_observation(self, rows: np.ndarray, groups: np.ndarray) -> CodedOutcome:
        series = self._series
        fine = [signal for signal in self.observed if signal in self._finely_valued]
        if fine:
            coarse = [signal for signal in self.observed if signal not in fine]
            next_rows = series.next_rows(rows)
            parts = [series.has_next[rows], series.codes(coarse)[next_rows]]
            parts += [_clusters(signal, next_rows, groups) for signal in fine]
            rows = rows[_first_alike(joint_codes(len(rows), parts))]

        next_rows = series.next_rows(rows)
        codes = np.where(series.has_next[rows], series.codes(self.observed)[next_rows], -1)
        n_changed = np.zeros(len(rows))
        for signal in self.observed:
            n_changed += signal.values[next_rows] != signal.values[rows]
        name = self.observed[0].name if len(self.observed) == 1 else "The next observation"
        return CodedOutcome(name, True, codes, n_changed)


def sides_of_median(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """0, 1 or 2 for below, at or above the group's median, since a number seldom repeats."""
    codes = value_codes(values)
    sorted_codes = codes[np.lexsort((codes, groups))]
    counts = np.bincount(groups)
    middles = np.cumsum(counts) - (counts + 1) // 2
    medians = sorted_codes[np.minimum(middles, len(codes) - 1)]
    sides = np.sign(codes - medians[groups]) + 1
    # A median that occurs once is no category of its own.
    cells = joint_codes(len(codes), [groups, codes])
    is_lone_median = (sides == 1) & (np.bincount(cells)[cells] == 1)
    return np.where(is_lone_median, 2, sides)


def _tolerance(signal: Signal) -> float:
    return OUTCOME_RESOLUTION * float(np.nanmax(signal.values) - np.nanmin(signal.values))


def _has_close_values(signal: Signal) -> bool:
    gaps = np.diff(np.unique(signal.values))
    return not signal.categorical and bool((gaps <= _tolerance(signal)).any())


def _clusters(signal: Signal, rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A code for each run of a group's sorted values in which no gap exceeds the tolerance."""
    values = signal.values[rows]
    by_value = np.lexsort((values, groups))
    is_close = np.diff(values[by_value]) <= _tolerance(signal)
    continues_run = is_close & (np.diff(groups[by_value]) == 0)
    clusters = np.zeros(len(rows), dtype=np.intp)
    clusters[by_value[1:]] = np.cumsum(~continues_run)
    return clusters


def _first_alike(codes: np.ndarray) -> np.ndarray:
    """For each position, the first one with the same code. The codes count from 0 without gaps."""
    _, first_positions = np.unique(codes, return_index=True)
    return first_positions[codes]
