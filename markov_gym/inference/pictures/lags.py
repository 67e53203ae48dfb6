"""What every forecast knows of the steps behind a row, apart from their pixels."""

from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import numpy as np

from markov_gym.inference.series import Series, Signal

_MOST_TWINS = 16
_MOST_INDICATORS = 8


class Source(NamedTuple):
    """Where a block of inputs comes from, in the terms of a finding."""

    predictor: str
    role: str
    lag: int


Inputs = dict[Source, np.ndarray]


class Lags:
    def __init__(self, series: Series, picture_names: Collection[str]) -> None:
        self.series = series
        self.signals = [
            signal
            for signal in series.stacked
            if signal.role in ("action", "reward") or signal.name not in picture_names
        ]
        self.twins = cache(self._twins)

    def back(self, rows: np.ndarray, lag: int) -> np.ndarray:
        """The rows ``lag`` steps earlier; an episode's first observation stands for its past."""
        return rows - np.minimum(self.series.age[rows], lag)

    def inputs(self, rows: np.ndarray, lag: int, signals: list[Signal]) -> Inputs:
        """Older numbers that were observed come as differences, which trees cannot form."""
        inputs, earlier = {}, self.back(rows, lag)
        happened = self.series.age[rows, None] >= lag
        for signal in signals:
            if signal.role == "reward" and not lag:
                continue
            values = columns(signal, earlier)
            if signal.role in ("action", "reward"):
                values = values * happened
            elif lag and not signal.categorical:
                values = columns(signal, self.back(rows, lag - 1)) - values
            role = "observation" if signal.role == "context" else signal.role
            inputs[Source(signal.name, role, lag)] = values
        return inputs

    def _twins(self, order: int) -> np.ndarray:
        """For each row, earlier steps with the very same window and action, filled up with -1.

        Their outcomes make the forecast exact where windows repeat. Later steps will not do: a
        window that comes again says that this step changed little.
        """
        series = self.series
        rows = np.flatnonzero(series.has_next & (series.age >= order - 1))
        groups = series.window_codes(order, rows)
        by_group = np.argsort(groups, kind="stable")
        rows, groups = rows[by_group], groups[by_group]
        members = np.searchsorted(groups, groups)[:, None] + np.arange(_MOST_TWINS)
        is_earlier = members < np.arange(len(rows))[:, None]
        twins = np.full((len(series.age), _MOST_TWINS), -1, np.int32)
        twins[rows] = np.where(is_earlier, rows[members * is_earlier], -1)
        return twins


def columns(signal: Signal, rows: np.ndarray) -> np.ndarray:
    """A number as itself. A category as indicators or, if there are many, its code and bits."""
    values = signal.values[rows, None]
    if not signal.categorical:
        return values
    count = int(np.nanmax(signal.values)) + 1
    if count > _MOST_INDICATORS:
        bits = np.arange((count - 1).bit_length())
        return np.hstack([values, values.astype(int) >> bits & 1])
    return 1.0 * (values == np.arange(count == 2, count))


def mean_over_twins(values: np.ndarray, twins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of ``values``, which has an entry for each twin, and the number that it covers."""
    counted = (twins >= 0) & ~np.isnan(values)
    counts = counted.sum(axis=1)
    return np.where(counted, values, 0).sum(axis=1) / np.maximum(counts, 1), counts
