"""The current window and action as regression inputs."""

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array

from markov_gym.inference.residuals.regression.columns import SignalColumns
from markov_gym.inference.series import Series, Signal


class WindowColumns:
    """Gathers the columns of a window, newest step first and minor variables last.

    Attributes:
        signals: The variable behind each column.
        lags: How many steps before the current one it was read.
        is_current_action: Whether it belongs to the action that is being taken.
    """

    def __init__(self, series: Series, columns: SignalColumns, order: int) -> None:
        positions: dict[Signal, list[int]] = defaultdict(list)
        for position, signal in enumerate(columns.signals):
            positions[signal].append(position)
        entries = sorted(series.window(order), key=lambda entry: entry[0] in series.minor)

        self._values = columns.values
        row_length = self._values.shape[1]
        self.signals = []
        lags = []
        offsets = []  # in the flattened matrix, from the start of the current row
        for signal, lag in entries:
            for position in positions[signal]:
                self.signals.append(signal)
                lags.append(lag)
                offsets.append(position - lag * row_length)
        self.size = len(self.signals)
        self.lags = np.array(lags, dtype=np.intp)
        self._offsets = np.array(offsets, dtype=np.intp)
        is_action = np.array([signal.role == "action" for signal in self.signals], dtype=bool)
        self.is_current_action = is_action & (self.lags == 0)

    def __call__(self, rows: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        row_starts = rows[:, None] * self._values.shape[1]
        return self._values.take(row_starts + self._offsets[columns])


class CountSketch:
    """Keeps the leading columns of a wide window, and adds the others up with random signs.

    Random sums lose nothing of variables that move in few directions, as wide ones mostly do.

    Attributes:
        size: The number of columns that come out, at most ``limit``.
    """

    def __init__(self, n_columns: int, limit: int, rng: np.random.Generator) -> None:
        self.size = min(n_columns, limit)
        self._n_kept = n_columns if n_columns <= limit else limit * 3 // 4
        n_merged = n_columns - self._n_kept
        n_sums = self.size - self._n_kept
        weights = rng.choice([-1, 1], n_merged) * np.sqrt(n_sums / max(n_merged, 1))
        sum_of_column = rng.permutation(n_merged) % max(n_sums, 1)
        entries = weights.astype(np.float32), (np.arange(n_merged), sum_of_column)
        self._summing = csr_array(entries, shape=(n_merged, n_sums))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self._n_kept == self.size:
            return values
        sums = values[:, self._n_kept :] @ self._summing
        return np.hstack([values[:, : self._n_kept], sums])
