"""The current window and action as regression inputs."""

import numpy as np

from markov_gym.inference.columns import Columns, indicators
from markov_gym.inference.series import Series, Signal

SAMPLE_ROWS = 20_000
MAX_LEVELS_AS_CATEGORIES = 32


def spread_sample(rows: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Positions of at most ``size`` of the rows, in order."""
    if len(rows) <= size:
        return np.arange(len(rows))
    return np.sort(rng.choice(len(rows), size, replace=False))


class Whitener:
    """Rotates columns to unit variance. Lags are nearly collinear; their differences matter."""

    def __init__(self, sample: np.ndarray) -> None:
        self._mean = sample.mean(axis=0, dtype=np.float64).astype(np.float32)
        centred = (sample - self._mean).astype(np.float64)
        variances, axes = np.linalg.eigh(centred.T @ centred / len(sample))
        real = variances > 1e-10 * variances.max(initial=1.0)  # the rest is float32 rounding
        self._rotation = (axes[:, real] / np.sqrt(variances[real])).astype(np.float32)
        self.size = int(real.sum())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (values - self._mean) @ self._rotation


class Window:
    """Gathers the columns of a window, newest step first."""

    def __init__(self, series: Series, columns: Columns, order: int) -> None:
        self._values = columns.values
        positions: dict[Signal, list[int]] = {}
        for position, signal in enumerate(columns.signals):
            positions.setdefault(signal, []).append(position)
        entries = [(s, lag, p) for s, lag in series.window(order) for p in positions.get(s, ())]
        self.signals = [signal for signal, _, _ in entries]
        self.lags = np.array([lag for _, lag, _ in entries], dtype=np.intp)
        self.sources = np.array([position for _, _, position in entries], dtype=np.intp)
        self._offsets = self.sources - self.lags * self._values.shape[1]
        self.size = len(entries)

    def __call__(self, rows: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self._values.take(rows[:, None] * self._values.shape[1] + self._offsets[columns])


def few_valued(series: Series, rng: np.random.Generator) -> Columns:
    """Indicators for numbers that take few values, such as an hour or a grid position."""
    parts = []
    for signal in series.stacked:
        if signal.categorical or signal.role == "reward":
            continue
        if len(np.unique(signal.values[:1000])) > MAX_LEVELS_AS_CATEGORIES + 1:
            continue
        if 2 < len(np.unique(signal.values)) <= MAX_LEVELS_AS_CATEGORIES:
            parts.append((signal, indicators(signal.values, MAX_LEVELS_AS_CATEGORIES, rng)))
    columns = Columns.join(len(series.age), parts)
    return Columns(np.ascontiguousarray(columns.values[:, :128]), columns.signals[:128])


def window_cells(series: Series, order: int, rows: np.ndarray) -> np.ndarray | None:
    """A number for each distinct window and action, or None when almost none repeats."""
    cells = np.zeros(len(rows), dtype=np.int64)
    for signal, lag in series.window(order):
        values, codes = np.unique(signal.values[rows - lag], return_inverse=True)
        distinct, cells = np.unique(cells * len(values) + codes, return_inverse=True)
        if len(distinct) > 0.97 * len(rows):
            return None
    return cells
