"""What FQI and FQE take from their users."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

# A value of a Gymnasium space: a number, an array, or a tuple or dict of those.
Action = Any
ActionGrid = int | Sequence[float] | np.ndarray


class Regressor(Protocol):
    """As in scikit-learn."""

    def fit(self, inputs: np.ndarray, targets: np.ndarray, /) -> object: ...

    def predict(self, inputs: np.ndarray, /) -> np.ndarray: ...


class Predictor(Protocol):
    """A policy as in Stable-Baselines3."""

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Action, object]: ...


Policy = Predictor | Callable[[np.ndarray], Action]
