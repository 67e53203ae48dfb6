"""How much memory a pass could have missed."""

import numpy as np
from scipy.special import ndtri

from markov_gym.inference.residuals.regression.fit import WindowFit


def detectable_correlation(n_steps: int, weight: float) -> float:
    """What a moment needs to be found 4 times in 5, at the share ``weight`` of the level 0.01.

    It is (z_{1 - level / 2} + z_{0.8}) / sqrt(n), the usual formula for a test's power. No moment
    is credited with more than a thousandth of the level.
    """
    level = 0.01 * min(weight, 1e-3)
    z = -ndtri(level / 2) + ndtri(0.8)
    return float(z / np.sqrt(max(n_steps, 1)))


def hidden_shares(fit: WindowFit, weights: np.ndarray, unlearned: np.ndarray) -> np.ndarray:
    """For each target, the share of its error that memory could explain and still go unseen.

    The memory may suit only the moment with the least weight, and must exceed the allowance. It
    seldom has just the shape of one moment, which may therefore see only a third of it.

    Args:
        unlearned: The share of each target's error that the learner may have failed to learn.
    """
    detectable = detectable_correlation(fit.n_effective, weights.min())
    return np.minimum(3 * np.square(detectable + unlearned), 1)


def has_enough_steps(fit: WindowFit, weights: np.ndarray, max_hidden_share: float) -> bool:
    """Whether a typical past feature would show memory that explains this share of the error."""
    typical_weight = np.median(weights.max(axis=0))
    return detectable_correlation(fit.n_effective, typical_weight) ** 2 <= max_hidden_share
