"""The few directions of a window that forecast its future.

Trees split on one column at a time, so they cannot see that a sum over many lags is what matters.
These forecasts are given to them as extra columns.
"""

from dataclasses import dataclass

import numpy as np

from markov_gym.forecasting.ridge import RidgePath
from markov_gym.forecasting.scaling import column_scales
from markov_gym.offline.transitions import Transitions

MAX_DIRECTIONS = 8
MAX_COLUMNS = 1_000
MAX_STEPS = 30_000
HORIZON, DECAY = 8, 0.85
PENALTY = 1e-7


@dataclass(frozen=True, eq=False)
class Projection:
    centre: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, steps: Transitions, random: np.random.Generator) -> "Projection":
        """The principal components of a linear model's forecasts of observations and rewards."""
        size = steps.layout.size
        # Padded windows would make the newest lags look more important than they are.
        whole = ~steps.terminal & ~steps.padded
        usable = whole if whole.sum() > 20 * size else ~steps.terminal
        rows = random.permutation(np.flatnonzero(usable))[:MAX_STEPS]
        if size > MAX_COLUMNS or len(rows) <= size:
            return cls(np.zeros(size), np.zeros((size, 0)))
        inputs = steps.inputs(rows)
        centre, scale = inputs.mean(axis=0), column_scales(inputs)
        inputs = (inputs - centre) / scale
        following = (steps.windows[steps.following[rows]] - centre[:size]) / scale[:size]
        rewards = steps.rewards[rows] / (steps.rewards.std() or 1.0)
        covariance = inputs.T @ inputs / len(rows)
        products = inputs.T @ np.column_stack([following, rewards]) / len(rows)
        fitted = RidgePath(covariance).solve(products, PENALTY)[:size]
        # Chaining one-step forecasts is far less noisy than regressing on each distant step.
        forecasts = [fitted[:, -steps.layout.observation_size - 1 :]]
        for _ in range(HORIZON - 1):
            forecasts.append(DECAY * fitted[:, :-1] @ forecasts[-1])
        own = RidgePath(covariance[:size, :size])
        spread, stacked = own.axes * np.sqrt(own.variances), np.hstack(forecasts)
        _, strengths, mixes = np.linalg.svd(spread.T @ stacked, full_matrices=False)
        above_noise = np.count_nonzero(strengths**2 > 3 * size / len(rows))
        mixes = mixes[: min(above_noise, MAX_DIRECTIONS)].T
        # A singular vector's sign is up to the processor, and random splits would follow it.
        directions = stacked @ (mixes * np.sign(random.standard_normal(len(mixes)) @ mixes))
        return cls(centre[:size], directions / scale[:size, None])

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        return (windows - self.centre) @ self.directions

    def features(self, windows: np.ndarray) -> np.ndarray:
        """The windows with their forecasts appended."""
        return np.hstack([windows, self(windows)], dtype=np.float32)
