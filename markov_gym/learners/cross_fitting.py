"""Ridge regression of many responses on one design, from Gram matrices summed chunk by chunk."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from markov_gym.learners.chunks import Chunk, FittedResiduals, Responses, Threads
from markov_gym.learners.ridge import RidgePath

# Penalties per row on the nonlinear features. The last one leaves a linear model.
PENALTIES = np.array([1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1e6])
# The penalty per row on the linear columns, which have unit variance: in the fit to all rows, and
# on a fold's departure from that fit. The second keeps a direction that only the held-out fold
# explores, such as a clock that is far off in one episode, from being extrapolated.
LINEAR_PENALTY, DEPARTURE_PENALTY = 1e-4, 1e-2


class StreamedRidge:
    """The first ``n_linear`` columns are nearly unpenalised; each response picks a penalty for
    the others."""

    inflation = 1.0

    def __init__(
        self, design: Responses, n_linear: int, chunks: list[Chunk], threads: Threads
    ) -> None:
        self._design, self._chunks, self._threads = design, chunks, threads
        self._n_rows, self._n_linear = chunks[-1].span.stop, n_linear
        self._grams, _ = self._products(design)
        total, linear, smooth = self._grams.sum(axis=0), slice(n_linear), slice(n_linear, None)
        lightly = LINEAR_PENALTY * self._n_rows * np.eye(n_linear)
        self._linear = cho_factor(total[linear, linear] + lightly)
        # The nonlinear features are taken less their own linear fit.
        self._overlap = cho_solve(self._linear, total[linear, smooth])
        self._path = RidgePath(total[smooth, smooth] - total[smooth, linear] @ self._overlap)
        self._folds: list[list[tuple[np.ndarray, bool]]] = []

    def fitted_residuals(self, responses: Responses) -> FittedResiduals:
        """Residuals from the fit to all rows, with penalties by generalised cross-validation."""
        by_fold, squares = self._products(responses)
        linear, smooth = np.split(self._centred(by_fold.sum(axis=0)), [self._n_linear])
        slopes = cho_solve(self._linear, linear)
        inverses = self._path.inverses(PENALTIES * self._n_rows)
        leverages = self._path.variances[:, None] * inverses
        explained = (inverses * (2 - leverages)).T @ np.square(self._path.axes.T @ smooth)
        left = np.maximum(squares - np.einsum("ij,ij->j", slopes, linear) - explained, 1e-12)
        freedom = self._n_rows - self._n_linear - leverages.sum(axis=0)
        scores = left / np.square(np.maximum(freedom, 1))[:, None]
        weights = self._path.solve(smooth, PENALTIES[scores.argmin(axis=0)] * self._n_rows)
        coefficients = self._on_design(np.vstack([slopes, weights]))
        gains = 1 - scores.min(axis=0) / scores[-1]
        return FittedResiduals(responses, lambda chunk: self._design(chunk) @ coefficients, gains)

    def held_out_residuals(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Each fold's residuals from the fit to the others, at the best penalty for each column."""
        by_fold, _ = self._products(lambda chunk: values[chunk.span])
        overall = np.zeros_like(by_fold[0])
        overall[: self._n_linear] = cho_solve(self._linear, by_fold.sum(axis=0)[: self._n_linear])
        by_fold = np.array([self._centred(part) for part in by_fold - self._grams @ overall])
        total = by_fold.sum(axis=0)
        if not self._folds:
            self._grams_centred = [self._centred(self._centred(g).T) for g in self._grams]
            self._folds = list(self._threads.map(self._factorise, range(len(by_fold))))

        def fit(fold: int) -> tuple[np.ndarray, np.ndarray]:
            train = total - by_fold[fold]
            path = np.array([cho_solve(f, train, check_finite=False) for f in self._folds[fold]])
            slope = self._grams_centred[fold] @ path - 2 * by_fold[fold]
            return path, np.einsum("pij,pij->pj", path, slope)

        paths, losses = zip(*self._threads.map(fit, range(len(by_fold))), strict=True)
        best, columns = np.sum(losses, axis=0).argmin(axis=0), np.arange(values.shape[1])
        coefficients = [self._on_design(path[best, :, columns].T + overall) for path in paths]
        residuals = self._threads.map(
            lambda chunk: values[chunk.span] - self._design(chunk) @ coefficients[chunk.fold],
            self._chunks,
        )
        return np.concatenate(list(residuals)) * known

    def _factorise(self, fold: int) -> list[tuple[np.ndarray, bool]]:
        train = sum(self._grams_centred) - self._grams_centred[fold]
        is_linear = np.arange(len(train)) < self._n_linear
        return [
            cho_factor(
                train + np.diag(np.where(is_linear, DEPARTURE_PENALTY, penalty) * self._n_rows),
                check_finite=False,
            )
            for penalty in PENALTIES
        ]

    def _centred(self, products: np.ndarray) -> np.ndarray:
        """Products with the design, had its nonlinear features lost their linear fit."""
        linear, smooth = np.split(products, [self._n_linear])
        return np.vstack([linear, smooth - self._overlap.T @ linear])

    def _on_design(self, coefficients: np.ndarray) -> np.ndarray:
        linear, smooth = np.split(coefficients, [self._n_linear])
        return np.vstack([linear - self._overlap @ smooth, smooth]).astype(np.float32)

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
