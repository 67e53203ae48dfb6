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
# Limits on the size of the linear fit, for speed.
MAX_COLUMNS = 1_000
MAX_STEPS = 30_000
# The forecasts reach this many steps ahead, and each step counts for this share of the one before.
FORECAST_STEPS = 8
FORECAST_DECAY = 0.85
# Just enough to solve with collinear lags.
RIDGE_PENALTY = 1e-7


@dataclass(frozen=True, eq=False)
class Projection:
    centre: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, steps: Transitions, random: np.random.Generator) -> "Projection":
        """The principal components of a linear model's forecasts of observations and rewards."""
        size = steps.window_size
        # Padded windows would make the newest lags look more important than they are.
        whole = ~steps.terminal & ~steps.padded
        usable = whole if whole.sum() > 20 * size else ~steps.terminal
        rows = random.permutation(np.flatnonzero(usable))[:MAX_STEPS]
        if size > MAX_COLUMNS or len(rows) <= size:
            return cls(np.zeros(size), np.zeros((size, 0)))

        inputs = steps.inputs(rows)
        centre = inputs.mean(axis=0)
        scale = column_scales(inputs)
        inputs = (inputs - centre) / scale
        following = (steps.windows[steps.following[rows]] - centre[:size]) / scale[:size]
        rewards = steps.rewards[rows] / (steps.rewards.std() or 1.0)
        covariance = inputs.T @ inputs / len(rows)
        products = inputs.T @ np.column_stack([following, rewards]) / len(rows)
        one_step = RidgePath(covariance).solve(products, RIDGE_PENALTY)[:size]

        forecasts = _chained(one_step, steps.layout.observation_size)
        directions = _principal_directions(forecasts, covariance[:size, :size], len(rows), random)
        return cls(centre[:size], directions / scale[:size, None])

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        return (windows - self.centre) @ self.directions

    def features(self, windows: np.ndarray) -> np.ndarray:
        """The windows with their forecasts appended."""
        return np.hstack([windows, self(windows)], dtype=np.float32)


def _chained(one_step: np.ndarray, observation_size: int) -> np.ndarray:
    """Coefficients from a window to the observation and the reward at each of the coming steps.

    Chaining one-step forecasts is far less noisy than regressing on each distant step.

    Args:
        one_step: Coefficients from a window to the next window and, last, the reward.
    """
    to_next_window = one_step[:, :-1]
    forecasts = [one_step[:, -observation_size - 1 :]]
    for _ in range(FORECAST_STEPS - 1):
        forecasts.append(FORECAST_DECAY * to_next_window @ forecasts[-1])
    return np.hstack(forecasts)


def _principal_directions(
    forecasts: np.ndarray, covariance: np.ndarray, n_rows: int, random: np.random.Generator
) -> np.ndarray:
    """The mixes of ``forecasts`` that vary most over windows of this ``covariance``."""
    eigen = RidgePath(covariance)
    covariance_root = eigen.axes * np.sqrt(eigen.variances)
    _, singular_values, mixes = np.linalg.svd(covariance_root.T @ forecasts, full_matrices=False)
    # A fit of p columns to n rows of noise explains about p / n of it.
    noise_variance = 3 * len(covariance) / n_rows
    n_above_noise = np.count_nonzero(singular_values**2 > noise_variance)
    mixes = mixes[: min(n_above_noise, MAX_DIRECTIONS)].T
    # A singular vector's sign is up to the processor, and random splits would follow it.
    signs = np.sign(random.standard_normal(len(mixes)) @ mixes)
    return forecasts @ (mixes * signs)
