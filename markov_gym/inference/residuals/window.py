"""The current window and action as regression inputs."""

import numpy as np
from scipy.sparse import csr_array

from markov_gym.inference.residuals.columns import Columns
from markov_gym.inference.series import Series, Signal


class Window:
    """Gathers the columns of a window, newest step first and minor variables last."""

    def __init__(self, series: Series, columns: Columns, order: int) -> None:
        self._values = columns.values
        positions: dict[Signal, list[int]] = {}
        for position, signal in enumerate(columns.signals):
            positions.setdefault(signal, []).append(position)
        entries = [(s, lag, p) for s, lag in series.window(order) for p in positions.get(s, ())]
        entries.sort(key=lambda entry: entry[0] in series.minor)
        self.signals = [signal for signal, _, _ in entries]
        self.lags = np.array([lag for _, lag, _ in entries], dtype=np.intp)
        sources = np.array([position for _, _, position in entries], dtype=np.intp)
        self._offsets = sources - self.lags * self._values.shape[1]
        self.size = len(entries)

    def __call__(self, rows: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self._values.take(rows[:, None] * self._values.shape[1] + self._offsets[columns])


class Narrower:
    """Keeps the leading columns of a wide window, and adds the others up in random groups.

    Random sums lose nothing of variables that move in few directions, as wide ones mostly do.
    """

    def __init__(self, size: int, limit: int, rng: np.random.Generator) -> None:
        self.size, self.n_kept = min(size, limit), size if size <= limit else limit * 3 // 4
        n_merged, n_sums = size - self.n_kept, self.size - self.n_kept
        signs = rng.choice([-1, 1], n_merged) * np.sqrt(n_sums / max(n_merged, 1))
        places = np.arange(n_merged), rng.permutation(n_merged) % max(n_sums, 1)
        self._sums = csr_array((signs.astype(np.float32), places), shape=(n_merged, n_sums))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.n_kept == self.size:
            return values
        return np.hstack([values[:, : self.n_kept], values[:, self.n_kept :] @ self._sums])
