"""What every way of valuing a policy returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """A policy's value.

    Attributes:
        function: From windows and the policy's actions there to their values.
        start_value: The mean value from the starts of the logged episodes.
        extrapolated: The discounted chance that the policy leaves the logs, from those starts.
    """

    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    start_value: float
    extrapolated: float = 0.0
