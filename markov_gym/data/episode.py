"""One unbroken stretch of experience."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Episode:
    """T steps as float64 rows: one column per variable, a category as its index.

    Attributes:
        observations: T+1 rows, or T when the final observation was not recorded.
        actions: T rows, with no columns when the data has no actions.
        rewards: T values, or None when the data has none.
        terminated: The last step reached a terminal state. False for a time limit or a cut.
        starts_at_reset: False for a fragment whose first observation has an unrecorded past.
        frames: For each picture's name, uint8 of shape (observations, channels, rows, columns).
        fingerprints: For each picture's name, a uint64 hash of every frame before it was shrunk.
    """

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray | None = None
    terminated: bool = False
    starts_at_reset: bool = True
    frames: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    fingerprints: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)

    @property
    def n_steps(self) -> int:
        return len(self.actions)

    @property
    def has_final_observation(self) -> bool:
        return len(self.observations) > self.n_steps
