"""One cross-fitted ridge that gives the held-out errors of any subset of its inputs."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from markov_gym.forecasting.features import RandomCosines, soft_clipped, strongest_products
from markov_gym.forecasting.held_out import best_errors

# Penalties per row, on the inputs and on their nonlinear features. Each output takes its best.
CURVED_PENALTIES = ((1e-7, 1e-4), (1e-5, 3e-2))
LINEAR_PENALTIES = ((1e-6, np.inf), (1e-1, np.inf))
# Of each of the three kinds of feature, there is one for this many rows, up to the maximum.
ROWS_PER_FEATURE = 20
MAX_FEATURES = 64
# A fit needs no more rows than that for each feature, but it may always have this many.
MIN_ROW_LIMIT = 4096

Penalties = tuple[float, float]


class SubsetRidge:
    """A ridge on the inputs, random cosines of the base inputs, and chosen products of two inputs.

    Leaving an input out only removes rows and columns from the Gram matrix, so it costs little.

    Args:
        inputs: Centred columns near unit scale.
        n_base: The number of leading inputs that the cosines are made of.

    Attributes:
        outputs: What is forecast.
        base: The subset of those inputs.
        everything: The subset of all inputs.
    """

    def __init__(
        self,
        inputs: np.ndarray,
        outputs: np.ndarray,
        folds: np.ndarray,
        n_base: int,
        rng: np.random.Generator,
    ) -> None:
        self.outputs = outputs
        n_features = min(len(inputs) // ROWS_PER_FEATURE, MAX_FEATURES)
        cosines = RandomCosines(n_base, n_features, rng)
        factors = soft_clipped(inputs)
        intercept = np.ones((len(inputs), 1), dtype=inputs.dtype)
        shared = np.hstack([intercept, inputs, cosines(factors[:, :n_base])])
        most_rows = max(MIN_ROW_LIMIT, ROWS_PER_FEATURE * shared.shape[1])
        self._held_out: list[tuple[np.ndarray, np.ndarray, _FoldFeatures]] = []
        for fold in np.unique(folds):
            training = rng.permutation(np.flatnonzero(folds != fold))[:most_rows]
            fit = _FoldFeatures(shared[training], factors[training], outputs[training], n_base)
            rows = np.flatnonzero(folds == fold)
            design = np.hstack([shared[rows], fit.products(factors[rows])])
            self._held_out.append((rows, design, fit))
        self.base = np.arange(inputs.shape[1]) < n_base
        self.everything = np.ones(inputs.shape[1], dtype=bool)

    def errors(self, kept: np.ndarray, *, cosines: bool = True) -> np.ndarray:
        """The held-out errors of a fit to the inputs where ``kept`` is true.

        Args:
            cosines: Set it to False in order to leave out base inputs, as each cosine mixes them.
        """
        return self._errors(kept, cosines, LINEAR_PENALTIES + CURVED_PENALTIES)

    def linear_errors(self, kept: np.ndarray) -> np.ndarray:
        """The same with no nonlinear feature."""
        return self._errors(kept, False, LINEAR_PENALTIES)

    def _errors(self, kept: np.ndarray, cosines: bool, rivals: Sequence[Penalties]) -> np.ndarray:
        errors = np.tile(self.outputs, len(rivals))
        for rows, design, fit in self._held_out:
            coefficients = np.hstack([fit.solve(kept, cosines, penalties) for penalties in rivals])
            errors[rows] -= design @ coefficients
        return best_errors(*np.hsplit(errors, len(rivals)))


class _FoldFeatures:
    """The products that one fold's training rows choose, and the Gram matrix of all features.

    Args:
        shared: The features that all folds have: an intercept, the inputs and the cosines.
        factors: The inputs, bounded.
    """

    def __init__(
        self, shared: np.ndarray, factors: np.ndarray, outputs: np.ndarray, n_base: int
    ) -> None:
        self._n_rows, self._n_inputs = factors.shape
        self._n_cosines = shared.shape[1] - self._n_inputs - 1
        self._pairs = np.zeros((0, 2), dtype=np.intp)
        # In float32, rounding would outgrow the smallest penalty.
        precise = shared.astype(np.float64)
        self._gram = precise.T @ precise
        self._moments = precise.T @ outputs

        # The base inputs get products of their own, so that a longer window has no unfair start.
        pairs = []
        for end in sorted({n_base, self._n_inputs}):
            kept = np.arange(self._n_inputs) < end
            residuals = outputs - shared @ self.solve(kept, True, CURVED_PENALTIES[-1])
            pairs.append(strongest_products(factors[:, :end], residuals, self._n_cosines))
        self._pairs = np.unique(np.vstack(pairs), axis=0)

        products = self.products(factors).astype(np.float64)
        across = precise.T @ products
        self._gram = np.block([[self._gram, across], [across.T, products.T @ products]])
        self._moments = np.vstack([self._moments, products.T @ outputs])

    def products(self, factors: np.ndarray) -> np.ndarray:
        first, second = self._pairs.T
        return factors.take(first, axis=1) * factors.take(second, axis=1)

    def solve(self, kept: np.ndarray, cosines: bool, penalties: Penalties) -> np.ndarray:
        """Coefficients on all features; zero for each feature of an input that is left out."""
        has_cosines = np.full(self._n_cosines, cosines)
        has_products = kept[self._pairs].all(axis=1)
        is_used = np.concatenate([[True], kept, has_cosines, has_products])
        is_linear = np.arange(len(is_used)) <= self._n_inputs
        penalty = np.where(is_linear, *penalties) * self._n_rows
        penalty[0] = 0
        used = np.flatnonzero(is_used & np.isfinite(penalty))
        gram = self._gram.take(used, axis=0).take(used, axis=1)
        gram[np.diag_indices(len(used))] += penalty[used]
        # The transpose is the same matrix, in the order that LAPACK needs.
        factor = cho_factor(gram.T, overwrite_a=True, check_finite=False)
        coefficients = np.zeros(self._moments.shape, dtype=np.float32)
        coefficients[used] = cho_solve(factor, self._moments[used], check_finite=False)
        return coefficients
