"""What every forecast knows of the steps behind a row, apart from their pixels."""

from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import numpy as np

from markov_gym.inference.series import Series, Signal

# The mean of more earlier outcomes than this is hardly more exact.
MAX_EARLIER_MATCHES = 16
# Trees slow down with each column, so more categories than this enter by their bits.
MAX_ONE_HOT = 8


class Source(NamedTuple):
    """Where a block of inputs comes from, in the terms of a finding."""

    predictor: str
    role: str
    lag: int


InputBlocks = dict[Source, np.ndarray]


class LaggedSignals:
    """The actions, the rewards and the vectors beside the frames, at any lag.

    Attributes:
        signals: Those variables.
        earlier_matches: For an order, gives each row's earlier steps with the very same window
            and action, filled up with -1.
    """

    def __init__(self, series: Series, picture_names: Collection[str]) -> None:
        self.series = series
        self.signals = [
            signal
            for signal in series.stacked
            if signal.role in ("action", "reward") or signal.name not in picture_names
        ]
        self.earlier_matches = cache(self._earlier_matches)

    def earlier_rows(self, rows: np.ndarray, lag: int) -> np.ndarray:
        """The rows ``lag`` steps earlier; an episode's first observation stands for its past."""
        return rows - np.minimum(self.series.age[rows], lag)

    def inputs(self, rows: np.ndarray, lag: int, signals: list[Signal]) -> InputBlocks:
        """Older numbers that were observed come as differences, which trees cannot form."""
        earlier = self.earlier_rows(rows, lag)
        has_happened = self.series.age[rows, None] >= lag
        inputs = {}
        for signal in signals:
            if signal.role == "reward" and lag == 0:
                continue
            values = signal_columns(signal, earlier)
            if signal.role in ("action", "reward"):
                values = values * has_happened
            elif lag > 0 and not signal.categorical:
                values = signal_columns(signal, self.earlier_rows(rows, lag - 1)) - values
            role = "observation" if signal.role == "context" else signal.role
            inputs[Source(signal.name, role, lag)] = values
        return inputs

    def _earlier_matches(self, order: int) -> np.ndarray:
        """Their outcomes make the forecast exact where windows repeat.

        Later steps will not do: a window that comes again says that this step changed little.
        """
        series = self.series
        rows = np.flatnonzero(series.has_next & (series.age >= order - 1))
        groups = series.window_codes(order, rows)
        by_group = np.argsort(groups, kind="stable")
        rows = rows[by_group]
        groups = groups[by_group]
        group_starts = np.searchsorted(groups, groups)
        members = group_starts[:, None] + np.arange(MAX_EARLIER_MATCHES)
        is_earlier = members < np.arange(len(rows))[:, None]
        matches = np.full((len(series.age), MAX_EARLIER_MATCHES), -1, np.int32)
        matches[rows] = np.where(is_earlier, rows[np.where(is_earlier, members, 0)], -1)
        return matches


def signal_columns(signal: Signal, rows: np.ndarray) -> np.ndarray:
    """A number as itself. A category as indicators or, if there are many, its code and bits."""
    values = signal.values[rows, None]
    if not signal.categorical:
        return values
    n_categories = int(np.nanmax(signal.values)) + 1
    if n_categories > MAX_ONE_HOT:
        shifts = np.arange((n_categories - 1).bit_length())
        bits = (values.astype(int) >> shifts) & 1
        return np.hstack([values, bits])
    categories = [1] if n_categories == 2 else np.arange(n_categories)
    return (values == categories).astype(float)


def mean_over_matches(values: np.ndarray, matches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of ``values``, which has an entry for each match, and the number that it covers."""
    is_counted = (matches >= 0) & ~np.isnan(values)
    counts = is_counted.sum(axis=1)
    sums = np.where(is_counted, values, 0).sum(axis=1)
    return sums / np.maximum(counts, 1), counts
