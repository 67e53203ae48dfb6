"""Ridge regression of many responses on one design, from Gram matrices summed chunk by chunk.

The design is X = [L, S]: linear columns L, which are whitened and hardly penalised, and nonlinear
features S. With O the slopes of S on L, and A the eigenvectors of the Gram matrix of S - L O, the
*components* Z = (S - L O) A are orthogonal to L and to each other. A response's forecast is

    L b + Z w,    b = (L'L)^-1 L'y,    w_j = Z_j'y / (Z_j'Z_j + penalty),

so one factorisation serves every response and penalty, and needs only the products X'y.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markov_gym.forecasting.chunks import Chunk, FittedResiduals, Responses, Threads
from markov_gym.forecasting.ridge import RidgePath

# Penalties per row on the nonlinear features. The last one leaves a linear model.
PENALTIES = np.array([1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1e6])
# The penalty per row on the linear columns, which have unit variance, in the fit to all rows.
LINEAR_PENALTY = 1e-4
# The same on a fold's departure from that fit. It keeps a direction that only the held-out fold
# explores, such as a clock that is far off in one episode, from being extrapolated.
DEPARTURE_PENALTY = 1e-2


class _Factorisation:
    """Of one Gram matrix.

    Attributes:
        linear_inverse: (L'L)^-1, with the penalty.
        overlap: O.
        rotation: Maps the design to its components: Z = X @ rotation.
        variances: Z_j'Z_j.
        inverses: 1 / (Z_j'Z_j + penalty), with a column for each penalty.
    """

    def __init__(self, gram: np.ndarray, n_linear: int, n_rows: int, linear_penalty: float) -> None:
        linear = slice(n_linear)
        nonlinear = slice(n_linear, None)
        penalty = linear_penalty * n_rows * np.eye(n_linear)
        # The block is whitened, so its inverse is accurate, and products beat triangular solves.
        self.linear_inverse = np.linalg.inv(gram[linear, linear] + penalty)
        self.overlap = self.linear_inverse @ gram[linear, nonlinear]
        path = RidgePath(gram[nonlinear, nonlinear] - gram[nonlinear, linear] @ self.overlap)
        self.rotation = np.vstack([-self.overlap @ path.axes, path.axes])
        self.variances = path.variances
        self.inverses = path.inverses(PENALTIES * n_rows)


class _FoldFit(NamedTuple):
    """The other folds' fit of what the overall linear fit leaves, for each response.

    Attributes:
        slopes: b.
        loadings: Z'y, which gives w at any penalty.
        losses: The fold's own squared error at each penalty, less that of the linear model.
    """

    slopes: np.ndarray
    loadings: np.ndarray
    losses: np.ndarray


class _HeldOutFold:
    """Fits the other folds, and scores that fit on this one.

    Args:
        own_gram: This fold's Gram matrix of [L, S - L O], with O from all rows.
        total_gram: The same over all folds.
        overlap: That O.
    """

    def __init__(
        self, own_gram: np.ndarray, total_gram: np.ndarray, overlap: np.ndarray, n_rows: int
    ) -> None:
        n_linear = len(overlap)
        others = _Factorisation(total_gram - own_gram, n_linear, n_rows, DEPARTURE_PENALTY)
        self._n_linear = n_linear
        self._linear_inverse = others.linear_inverse
        self._inverses = others.inverses
        components_by_design = others.rotation.T @ own_gram
        self._components_by_linear = components_by_design[:, :n_linear]
        # Single precision is enough to rank the penalties, and twice as fast.
        self._components_gram = (components_by_design @ others.rotation).astype(np.float32)
        # From here on the rotation applies to the design's own columns, [L, S].
        self._rotation = others.rotation
        self._rotation[:n_linear] -= overlap @ others.rotation[n_linear:]

    def fit(self, own_products: np.ndarray, other_products: np.ndarray) -> _FoldFit:
        """From X'y over this fold and over the others, in their precision."""
        precision = own_products.dtype
        rotation = self._rotation.astype(precision, copy=False)
        linear_inverse = self._linear_inverse.astype(precision, copy=False)
        slopes = linear_inverse @ other_products[: self._n_linear]
        loadings = rotation.T @ other_products

        # With e the fold's linear errors, |e - Z w|^2 - |e|^2 = w'(Z'Z w - 2 Z'e).
        own_loadings = rotation.T @ own_products
        own_loadings -= self._components_by_linear.astype(precision, copy=False) @ slopes
        doubled = (2 * own_loadings).astype(np.float32)
        losses = np.zeros((len(PENALTIES), loadings.shape[1]))
        for place, inverses in enumerate(self._inverses.T[:-1]):
            weights = np.multiply(inverses[:, None], loadings, dtype=np.float32)
            losses[place] = np.einsum(
                "ij,ij->j", weights, self._components_gram @ weights - doubled
            )
        return _FoldFit(slopes, loadings, losses)

    def coefficients(self, fit: _FoldFit, penalty_places: np.ndarray) -> np.ndarray:
        """On the design's columns, with each response's place in ``PENALTIES``."""
        coefficients = self._rotation @ (self._inverses[:, penalty_places] * fit.loadings)
        coefficients[: self._n_linear] += fit.slopes
        return coefficients

    def nonlinear_coefficients(self, fit: _FoldFit, penalty_places: np.ndarray) -> np.ndarray:
        """Those on S alone, in single precision."""
        weights = np.multiply(self._inverses[:, penalty_places], fit.loadings, dtype=np.float32)
        return self._rotation[self._n_linear :].astype(np.float32) @ weights


class StreamedRidge:
    """Fits many responses at once, each at its own penalty on the nonlinear features.

    Args:
        n_linear: The number of leading columns that are nearly unpenalised. They are whitened.

    Attributes:
        inflation: The error of the fitted coefficients is shared by neighbouring steps, so sums
            of products of residuals vary this many times as much as independent ones would.
    """

    def __init__(
        self, design: Responses, n_linear: int, chunks: list[Chunk], threads: Threads
    ) -> None:
        self._design = design
        self._n_linear = n_linear
        self._chunks = chunks
        self._threads = threads
        self._n_rows = chunks[-1].span.stop
        self.inflation = (1 + 2.5 * n_linear / self._n_rows) ** 2

        def chunk_gram(chunk: Chunk) -> np.ndarray:
            # In float32 the rounding error would outgrow the smallest penalty.
            columns = design(chunk).astype(np.float64)
            return columns.T @ columns

        grams = self._sum_by_fold(chunk_gram)
        self._design_by_linear = grams[:, :, :n_linear].copy()
        self._whole = _Factorisation(grams.sum(axis=0), n_linear, self._n_rows, LINEAR_PENALTY)
        overlap = self._whole.overlap
        for gram in grams:  # from [L, S] to [L, S - L O]
            gram[n_linear:] -= overlap.T @ gram[:n_linear]
            gram[:, n_linear:] -= gram[:, :n_linear] @ overlap
        total = grams.sum(axis=0)
        folds = threads.map(lambda gram: _HeldOutFold(gram, total, overlap, self._n_rows), grams)
        self._folds = list(folds)

    def fitted_residuals(self, responses: Responses) -> FittedResiduals:
        """Residuals from the fit to all rows, at the best penalty on held-out folds.

        The gains are by leave-one-out, so they count what is learned within an episode too.
        """
        by_fold, _ = self._products(responses, np.float64)
        slopes, loadings = self._fit_to_all(by_fold)
        best = _best_penalties(self._fold_fits(by_fold, slopes))
        coefficients = self._coefficients(slopes, self._whole.inverses[:, best] * loadings)

        def forecasts(chunk: Chunk, columns: np.ndarray | slice) -> np.ndarray:
            return self._design(chunk) @ coefficients[:, columns]

        def gains() -> np.ndarray:
            return _gains_over_linear(self._leave_one_out(responses, slopes, loadings) + 1e-12)

        return FittedResiduals(responses, forecasts, gains)

    def backward_residuals(self, responses: Responses) -> FittedResiduals:
        """Residuals from the linear fit to all rows, and the other folds' fit beyond it.

        Fitted to all rows, the nonlinear features would memorise what persists in an episode.
        The gains are those of that flattering fit, by generalised cross-validation.
        """
        # Past features are many, and have no noise floor that float32 could blur.
        by_fold, squares = self._products(responses, np.float32)
        slopes, loadings = self._fit_to_all(by_fold)
        linear_products = by_fold[:, : self._n_linear].sum(axis=0)
        linear_errors = squares - np.einsum("ij,ij->j", slopes, linear_products)
        gains = _gains_over_linear(self._cross_validation_scores(linear_errors, loadings))

        fits = self._fold_fits(by_fold, slopes)
        best = _best_penalties(fits)
        overlap = self._whole.overlap.astype(np.float32)
        coefficients = []
        for fold, fit in zip(self._folds, fits, strict=True):
            nonlinear = fold.nonlinear_coefficients(fit, best)
            linear = slopes - overlap @ nonlinear
            coefficients.append(np.vstack([linear, nonlinear], dtype=np.float32))

        def forecasts(chunk: Chunk, columns: np.ndarray | slice) -> np.ndarray:
            return self._design(chunk) @ coefficients[chunk.fold][:, columns]

        return FittedResiduals(responses, forecasts, lambda: gains)

    def held_out_residuals(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Each fold's residuals from the fit to the others."""
        by_fold, _ = self._products(lambda chunk: values[chunk.span], np.float64)
        slopes, _ = self._fit_to_all(by_fold)
        fits = self._fold_fits(by_fold, slopes)
        best = _best_penalties(fits)
        coefficients = []
        for fold, fit in zip(self._folds, fits, strict=True):
            fold_coefficients = fold.coefficients(fit, best)
            fold_coefficients[: self._n_linear] += slopes
            coefficients.append(fold_coefficients.astype(np.float32))

        def residuals(chunk: Chunk) -> np.ndarray:
            return values[chunk.span] - self._design(chunk) @ coefficients[chunk.fold]

        return np.concatenate(list(self._threads.map(residuals, self._chunks))) * known

    def _products(
        self, responses: Responses, precision: type[np.floating]
    ) -> tuple[np.ndarray, np.ndarray]:
        """X'y for each fold, and y'y."""

        def multiply(chunk: Chunk) -> np.ndarray:
            design = self._design(chunk).astype(precision, copy=False)
            values = responses(chunk).astype(precision, copy=False)
            return np.vstack([design.T @ values, np.einsum("ij,ij->j", values, values)])

        sums = self._sum_by_fold(multiply)
        return sums[:, :-1].astype(precision), sums[:, -1].sum(axis=0)

    def _sum_by_fold(self, matrix_of: Callable[[Chunk], np.ndarray]) -> np.ndarray:
        sums: dict[int, np.ndarray] = {}
        matrices = self._threads.map(matrix_of, self._chunks)
        for chunk, matrix in zip(self._chunks, matrices, strict=True):
            if chunk.fold not in sums:
                sums[chunk.fold] = np.zeros(matrix.shape)
            sums[chunk.fold] += matrix
        return np.array(list(sums.values()))

    def _fit_to_all(self, by_fold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """b and Z'y."""
        products = by_fold.sum(axis=0, dtype=np.float64)
        slopes = self._whole.linear_inverse @ products[: self._n_linear]
        return slopes, self._whole.rotation.T @ products

    def _coefficients(self, slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """On the design's columns, from b and w of the fit to all rows."""
        coefficients = self._whole.rotation @ weights
        coefficients[: self._n_linear] += slopes
        return coefficients.astype(np.float32)

    def _fold_fits(self, by_fold: np.ndarray, slopes: np.ndarray) -> list[_FoldFit]:
        precision = by_fold.dtype
        explained = self._design_by_linear.astype(precision, copy=False) @ slopes.astype(precision)
        remaining = by_fold - explained
        total = remaining.sum(axis=0)

        def fit(fold: int) -> _FoldFit:
            return self._folds[fold].fit(remaining[fold], total - remaining[fold])

        return list(self._threads.map(fit, range(len(by_fold))))

    def _cross_validation_scores(
        self, linear_errors: np.ndarray, loadings: np.ndarray
    ) -> np.ndarray:
        """Generalised cross-validation: squared error / (rows - degrees of freedom)^2."""
        inverses = self._whole.inverses
        shrinkage = self._whole.variances[:, None] * inverses
        explained = (inverses * (2 - shrinkage)).T @ np.square(loadings)
        n_free = np.maximum(self._n_rows - self._n_linear - shrinkage.sum(axis=0), 1)
        return np.maximum(linear_errors - explained, 1e-12) / np.square(n_free)[:, None]

    def _leave_one_out(
        self, responses: Responses, slopes: np.ndarray, loadings: np.ndarray
    ) -> np.ndarray:
        """The sum of (error / (1 - leverage))^2, for each penalty and response."""
        by_penalty = [
            self._coefficients(slopes, inverses[:, None] * loadings)
            for inverses in self._whole.inverses.T
        ]
        coefficients = np.hstack(by_penalty)
        leverages = self._leverages

        def squared_errors(chunk: Chunk) -> np.ndarray:
            forecasts = self._design(chunk) @ coefficients
            forecasts = forecasts.reshape(len(chunk.rows), len(PENALTIES), -1)
            errors = responses(chunk)[:, None] - forecasts
            errors /= np.maximum(1 - leverages[chunk.span], 0.01)[:, :, None]
            return np.square(errors).sum(axis=0, dtype=np.float64)

        return np.sum(list(self._threads.map(squared_errors, self._chunks)), axis=0)

    @cached_property
    def _leverages(self) -> np.ndarray:
        """Each row's pull on its own forecast, at each penalty."""
        rotation = self._whole.rotation.astype(np.float32)
        inverses = self._whole.inverses.astype(np.float32)

        def leverages(chunk: Chunk) -> np.ndarray:
            design = self._design(chunk)
            linear = np.square(design[:, : self._n_linear]).sum(axis=1) / self._n_rows
            return np.square(design @ rotation) @ inverses + linear[:, None]

        return np.concatenate(list(self._threads.map(leverages, self._chunks)))


def _best_penalties(fits: list[_FoldFit]) -> np.ndarray:
    """Each response's place in ``PENALTIES``."""
    return np.sum([fit.losses for fit in fits], axis=0).argmin(axis=0)


def _gains_over_linear(losses: np.ndarray) -> np.ndarray:
    """From a row of losses for each penalty, the share of the last that the best removes."""
    return 1 - losses.min(axis=0) / losses[-1]
