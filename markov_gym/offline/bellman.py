"""Repeat a Bellman backup until its targets settle."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres
from tqdm import tqdm

# Enough for values that only start a later stage.
ROUGH_TOLERANCE = 0.03
# Without a discount, rewards are taken to count for this many steps.
UNDISCOUNTED_HORIZON = 100.0
# Over this many backups, noise moves the targets far less than a trend does.
_NOISE_BACKUPS = 6
_GMRES_RESTART = 30


@dataclass
class Solver:
    """The settings of one fit, and how its last iteration ended."""

    gamma: float
    tol: float
    max_iter: int
    random: np.random.Generator
    bar: tqdm
    n_iter: int = 0
    converged: bool = False

    @property
    def horizon(self) -> float:
        """For about how many steps rewards count."""
        return 1 / (1 - self.gamma) if self.gamma < 1 else UNDISCOUNTED_HORIZON

    def iterate(
        self,
        backup: Callable[[np.ndarray], np.ndarray],
        targets: np.ndarray,
        *,
        rough: bool = False,
        noisy: bool = False,
    ) -> np.ndarray:
        """Stop once the distance left to the fixed point is under ``tol`` of the largest target.

        A backup contracts by ``gamma``, so that distance is at most the last change times the
        horizon, ``1 / (1 - gamma)``.

        Args:
            rough: The result only starts a later stage, so a looser tolerance will do.
            noisy: Each backup refits a regressor, so the targets may jitter for ever. They have
                then settled when several backups together move them no further than two do.
        """
        tol = max(self.tol, ROUGH_TOLERANCE) if rough else self.tol
        horizon = self.horizon
        recent = deque([targets], maxlen=_NOISE_BACKUPS + 1)
        for count in range(1, self.max_iter + 1):
            previous = targets
            targets = backup(previous)
            self.bar.update()
            change = np.abs(targets - previous)
            self.n_iter = count
            self.converged = bool(change.max() * horizon <= tol * np.abs(targets).max())
            if noisy and not self.converged:
                recent.append(targets)
                drift = np.abs(targets - recent[0]).mean()
                is_late = count >= max(_NOISE_BACKUPS, 3 * horizon)
                self.converged = is_late and bool(drift < 2 * change.mean())
            if self.converged:
                break
        return targets

    def solve(self, onward: Callable[[np.ndarray], np.ndarray], rewards: np.ndarray) -> np.ndarray:
        """The targets that equal ``rewards + onward(targets)``, for a linear ``onward``."""
        targets = rewards
        # GMRES needs far fewer passes than backups do. Undiscounted, there may be no solution.
        restarts = self.max_iter // _GMRES_RESTART
        if self.gamma < 1 and restarts:
            shape = (len(rewards), len(rewards))
            system = LinearOperator(shape, lambda x: x - onward(x), dtype=float)
            tol = max(self.tol / self.horizon / 10, 1e-13)
            targets, _ = gmres(system, rewards, rtol=tol, restart=_GMRES_RESTART, maxiter=restarts)
        return self.iterate(lambda targets: rewards + onward(targets), targets)

    def seed(self) -> int:
        """A seed for one scikit-learn estimator."""
        return int(self.random.integers(2**31))
