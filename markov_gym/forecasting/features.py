"""Features that let a linear fit follow a curve."""

from math import ceil

import numpy as np

# Limits on the time that the search for products takes.
N_LEADING_FACTORS = 64
MAX_SEARCHED_RESIDUALS = 8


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


def soft_clipped(values: np.ndarray) -> np.ndarray:
    """Nearly unchanged within one standard deviation, and never beyond three."""
    return 3 * np.tanh(values / 3)


def strongest_products(factors: np.ndarray, residuals: np.ndarray, count: int) -> np.ndarray:
    """About ``count`` pairs of columns whose product correlates most with some residual.

    The largest residuals get equal shares of them. One of the two is among the leading columns.
    """
    leading = factors[:, :N_LEADING_FACTORS]
    norms = np.sqrt(np.square(leading).T @ np.square(factors) + 1)
    worst = np.argsort(-np.square(residuals).sum(axis=0), kind="stable")[:MAX_SEARCHED_RESIDUALS]
    per_residual = ceil(count / len(worst))
    pairs = []
    for residual in residuals.T[worst]:
        correlations = np.abs((leading * residual[:, None]).T @ factors) / norms
        strongest = np.argsort(-np.triu(correlations), axis=None, kind="stable")[:per_residual]
        pairs.append(np.column_stack(np.unravel_index(strongest, norms.shape)))
    return np.vstack(pairs)
