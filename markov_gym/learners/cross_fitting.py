"""Cross-fitted ridge regression from streamed Gram matrices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from markov_gym.learners.chunks import Chunk, Threads

Responses = Callable[[Chunk], np.ndarray]

# Penalties per training row on the nonlinear features. The last one leaves a linear model.
PENALTIES = (1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, np.inf)


@dataclass(frozen=True)
class RidgeFit:
    """Coefficients for each fold, and each response's held-out error at each penalty."""

    design: Responses
    responses: Responses
    coefficients: np.ndarray
    errors: np.ndarray

    def __call__(self, chunk: Chunk) -> np.ndarray:
        """The residuals of a chunk, from the model that never saw its fold."""
        return self.responses(chunk) - self.design(chunk) @ self.coefficients[chunk.fold]


class _Fold:
    """The training problem without one fold, diagonalised so that every penalty is cheap."""

    def __init__(self, train: np.ndarray, held_out: np.ndarray, n_linear: int) -> None:
        n_rows, linear, smooth = train[0, 0], slice(n_linear), slice(n_linear, None)
        # A light penalty keeps a direction that one fold alone holds from blowing up.
        gram = train[linear, linear] + 1e-3 * np.eye(n_linear)
        root = np.linalg.inv(np.linalg.cholesky(gram + 1e-7 * np.diag(np.diag(gram))))
        overlap = root @ train[linear, smooth]
        spectrum, axes = np.linalg.eigh(train[smooth, smooth] - overlap.T @ overlap)
        self.basis = np.zeros_like(train)
        self.basis[linear, linear] = root.T
        self.basis[linear, smooth] = -root.T @ (overlap @ axes)
        self.basis[smooth, smooth] = axes
        self.gains = np.ones((len(PENALTIES), len(train)), dtype=np.float32)
        self.gains[:, smooth] = 1 / (
            np.maximum(spectrum, 0) + np.array(PENALTIES)[:, None] * n_rows
        )
        self.held_out = (self.basis.T @ held_out @ self.basis).astype(np.float32)

    def score(self, train: np.ndarray, held_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The responses in this basis, and each penalty's change to their held-out squares."""
        fitted = (self.basis.T @ train).astype(np.float32)
        wanted = (self.basis.T @ held_out).astype(np.float32)
        changes = []
        for gain in self.gains:
            weights = gain[:, None] * fitted
            slope = self.held_out @ weights - 2 * wanted
            changes.append(np.einsum("ij,ij->j", weights, slope, dtype=np.float64))
        return fitted, np.array(changes)


class CrossFittedRidge:
    """One factorisation for each fold serves all responses, each at its own best penalty."""

    def __init__(
        self, design: Responses, n_linear: int, chunks: list[Chunk], threads: Threads
    ) -> None:
        self._design, self._chunks, self._threads = design, chunks, threads
        n_rows = chunks[-1].span.stop
        # The error of the fitted coefficients is shared by neighbouring steps, so it adds up.
        self.inflation = np.full(n_rows, (1 + 2.5 * n_linear / n_rows) ** 2, dtype=np.float32)
        grams, _ = self._products(design)
        total = grams.sum(axis=0)
        self._folds = list(threads.map(lambda gram: _Fold(total - gram, gram, n_linear), grams))

    def fit(self, responses: Responses) -> RidgeFit:
        products, squares = self._products(responses)
        total, numbers = products.sum(axis=0), range(len(self._folds))
        scored = list(
            self._threads.map(
                lambda f: self._folds[f].score(total - products[f], products[f]), numbers
            )
        )
        errors = (squares + sum(change for _, change in scored)) / self._chunks[-1].span.stop
        best = errors.argmin(axis=0)

        def solve(number: int) -> np.ndarray:
            fold = self._folds[number]
            return (fold.basis @ (fold.gains[best].T * scored[number][0])).astype(np.float32)

        coefficients = np.array(list(self._threads.map(solve, numbers)))
        return RidgeFit(self._design, responses, coefficients, errors)

    def forward(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        return self.residuals(self.fit(lambda chunk: values[chunk.span])) * known

    def backward(self, responses: Responses) -> Responses:
        return self.fit(responses)

    def variances(self, residuals: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.mean(np.square(residuals), axis=0), residuals.shape)

    def residuals(self, fit: RidgeFit) -> np.ndarray:
        return np.concatenate(list(self._threads.map(fit, self._chunks)))

    def _products(self, responses: Responses) -> tuple[np.ndarray, np.ndarray]:
        """The design times the responses for each fold, and the responses' sums of squares."""

        def multiply(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
            # In float32 the sums' rounding error outgrows the smallest penalty.
            design = self._design(chunk).astype(np.float64)
            values = design if responses is self._design else responses(chunk).astype(np.float64)
            return design.T @ values, np.einsum("ij,ij->j", values, values)

        totals: dict[int, np.ndarray] = {}
        squares = np.zeros(1)
        for chunk, (product, square) in zip(
            self._chunks, self._threads.map(multiply, self._chunks), strict=True
        ):
            totals[chunk.fold] = totals.get(chunk.fold, np.zeros(1)) + product
            squares = squares + square
        return np.array(list(totals.values())), squares
