"""Features of the history before the window: what should tell us nothing more."""

from enum import IntEnum
from typing import Any

import numpy as np

from markov_gym.inference.moments.prepared import Prepared
from markov_gym.inference.series import Signal

DEFAULT_DEPTH = 16
DEFAULT_MAX_FEATURES = 768
SIZE_DEPTH = 3
PAIR_DEPTH = 3
N_PAIRS = 24
# A past reward is often a function of the window, so that its residual is all learning error, and
# the same error as in the next reward. Noise of this share of its spread drowns that.
REWARD_FLOOR = 0.15


class PastKind(IntEnum):
    LAG = 0
    SUM = 1
    SIZE = 2
    PAIR = 3


def default_lookback(prepared: Prepared, order: int) -> int:
    """16 steps before the window, or fewer when the observations are wide."""
    affordable = DEFAULT_MAX_FEATURES // max(len(prepared.history.signals), 1)
    return order - 1 + int(np.clip(affordable, 3, DEFAULT_DEPTH))


class Past:
    """Single lags, sums over lags, sizes and products. The lists describe each feature.

    A lag that reaches before the start of its episode repeats the first step; sums leave it out.
    """

    def __init__(
        self, prepared: Prepared, order: int, lookback: int, rng: np.random.Generator
    ) -> None:
        self._prepared = prepared
        self._lags = np.arange(order, lookback + 1)
        history, depth = prepared.history.signals, len(self._lags)
        described: list[tuple[Any, ...]] = [
            (PastKind.LAG, s, lag, lag) for lag in self._lags for s in history
        ]

        # Rewards inside the window's span are history too, unless the window stacks them.
        self._rewards = [i for i, signal in enumerate(history) if signal.role == "reward"]
        self._recent = np.arange(1, 1 if prepared.series.include_rewards else order)
        described += [
            (PastKind.LAG, history[i], lag, lag) for lag in self._recent for i in self._rewards
        ]

        spans = sorted({span for span in (4, depth) if 1 < span <= depth})
        self._sums = (np.arange(depth) < np.array(spans)[:, None]).astype(np.float32)
        described += [(PastKind.SUM, s, order, order + n - 1) for n in spans for s in history]

        near = [(lag, lag) for lag in self._lags[:SIZE_DEPTH]]
        described += [
            (PastKind.SIZE, s, *lags)
            for lags in [*near, (order, lookback)]
            for s in prepared.sizes.signals
        ]

        first, second = np.triu_indices(min(len(history) * min(depth, PAIR_DEPTH), 256), 1)
        chosen = rng.permutation(len(first))[:N_PAIRS]
        self._pairs = first[chosen], second[chosen]
        described += [(PastKind.PAIR, *described[i][1:]) for i in self._pairs[1]]

        self.kinds = np.array([entry[0] for entry in described], dtype=np.intp)
        self.signals: list[Signal] = [entry[1] for entry in described]
        self.floors = REWARD_FLOOR**2 * np.array([s.role == "reward" for s in self.signals])
        # The size of a change involves two lags.
        is_change = np.zeros(len(described), dtype=bool)
        is_change[self.kinds == PastKind.SIZE] = np.tile(prepared.sizes.repeats, len(near) + 1)
        self.first_lags = np.array([entry[2] for entry in described], dtype=np.intp)
        self.last_lags = np.array([entry[3] for entry in described], dtype=np.intp)
        self.single = (
            (self.first_lags == self.last_lags) & (self.kinds != PastKind.PAIR) & ~is_change
        )

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        prepared, n = self._prepared, len(rows)
        start, wanted = prepared.series.start[rows, None], rows[:, None] - self._lags
        steps, real = np.maximum(wanted, start), (wanted >= start).astype(np.float32)[:, None]
        lagged = prepared.history.values.take(steps, axis=0)
        sizes = prepared.sizes.values.take(steps, axis=0)
        flat = lagged.reshape(n, -1)
        parts = [
            flat,
            prepared.history.values[(rows[:, None] - self._recent)[..., None], self._rewards],
            (real * self._sums) @ lagged,
            sizes[:, :SIZE_DEPTH],
            real @ sizes,
            np.tanh(flat[:, self._pairs[0]]) * np.tanh(flat[:, self._pairs[1]]),
        ]
        return np.hstack([part.reshape(n, -1) for part in parts])
