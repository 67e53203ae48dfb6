"""Repeat a Bellman backup until its targets settle."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

# From a batch of windows to the index of the action taken at each.
IndexPolicy = Callable[[np.ndarray], np.ndarray]

ROUGH_TOLERANCE = 0.03
_NOISE_SPAN = 6


@dataclass
class Solver:
    """The settings of one fit, and how its last iteration ended.

    Attributes:
        policy: The policy to evaluate, or None to find the best.
    """

    gamma: float
    tol: float
    max_iter: int
    pessimism: float
    policy: IndexPolicy | None
    random: np.random.Generator
    bar: tqdm
    n_iter: int = 0
    converged: bool = False

    def iterate(
        self,
        backup: Callable[[np.ndarray], np.ndarray],
        targets: np.ndarray,
        *,
        rough: bool = False,
        noisy: bool = False,
    ) -> np.ndarray:
        """Stop once the distance left to the fixed point is under ``tol`` of the largest target.

        Args:
            rough: The result only starts a later stage, so a looser tolerance will do.
            noisy: Each backup refits a regressor, so the targets may jitter for ever. They have
                then settled when several backups together move them no further than two do.
        """
        tol = max(self.tol, ROUGH_TOLERANCE) if rough else self.tol
        horizon = 1 / (1 - self.gamma) if self.gamma < 1 else 100.0
        recent = deque([targets], maxlen=_NOISE_SPAN + 1)
        for count in range(1, self.max_iter + 1):
            previous, targets = targets, backup(targets)
            self.bar.update()
            change = np.abs(targets - previous)
            self.n_iter = count
            self.converged = bool(change.max() * horizon <= tol * np.abs(targets).max())
            if noisy and not self.converged:
                recent.append(targets)
                drift = np.abs(targets - recent[0]).mean()
                late = count >= max(_NOISE_SPAN, 3 * horizon)
                self.converged = late and bool(drift < 2 * change.mean())
            if self.converged:
                break
        return targets

    def seed(self) -> int:
        """A seed for one scikit-learn estimator."""
        return int(self.random.integers(2**31))
