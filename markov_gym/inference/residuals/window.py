"""The current window and action as regression inputs."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from markov_gym.inference.residuals.columns import Columns
from markov_gym.inference.series import Series, Signal

# A direction with less variance than this holds little but rounding error.
NEGLIGIBLE_VARIANCE = 1e-8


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


class Whitener:
    """Turns each column into what it adds to those before it, at unit variance.

    Lags are nearly collinear, and their differences matter. A Cholesky factor, unlike
    eigenvectors, moves little when the data or the processor's rounding does.
    """

    def __init__(self, sample: np.ndarray) -> None:
        self._mean = sample.mean(axis=0, dtype=np.float64)
        centred, identity = sample - self._mean, np.eye(sample.shape[1])
        root = np.linalg.cholesky(
            centred.T @ centred / len(sample) + NEGLIGIBLE_VARIANCE * identity
        )
        inverse = solve_triangular(root, identity, lower=True) if len(root) else root
        rotation = inverse.T
        # The added variance accounts for this share of each new column; the rest is real.
        artificial = NEGLIGIBLE_VARIANCE * np.square(rotation).sum(axis=0)
        self._rotation = rotation[:, artificial < 0.5]
        self.size = self._rotation.shape[1]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return ((values - self._mean) @ self._rotation).astype(np.float32)
