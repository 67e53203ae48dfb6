"""Features that let a linear fit follow a curve."""

import numpy as np


class RandomCosines:
    """Random Fourier features (Rahimi and Recht, 2007) of inputs near unit scale.

    Args:
        frequencies: A column for each feature. By default they are drawn from a Gaussian.
    """

    def __init__(
        self,
        n_inputs: int,
        n_features: int,
        rng: np.random.Generator,
        frequencies: np.ndarray | None = None,
    ) -> None:
        if frequencies is None:
            frequencies = rng.normal(size=(n_inputs, n_features)) / np.sqrt(max(n_inputs, 1))
        self.frequencies = frequencies
        self.phases = rng.uniform(0, 2 * np.pi, n_features)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        frequencies = self.frequencies.astype(inputs.dtype)
        return np.cos(inputs @ frequencies + self.phases.astype(inputs.dtype))
