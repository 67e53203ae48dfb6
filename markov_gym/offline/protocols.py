"""What FQI and FQE take from their users."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

ActionGrid = int | Sequence[float] | np.ndarray


class Regressor(Protocol):
    """As in scikit-learn."""

    def fit(self, inputs: np.ndarray, targets: np.ndarray, /) -> object: ...

    def predict(self, inputs: np.ndarray, /) -> np.ndarray: ...


# Inside the package: from a batch of windows to the actions there, as a window holds them.
VectorPolicy = Callable[[np.ndarray], np.ndarray]
