"""Ridge regression of many responses on one design, from Gram matrices summed chunk by chunk."""

import numpy as np

from markov_gym.forecasting.chunks import Chunk, FittedResiduals, Responses, Threads
from markov_gym.forecasting.ridge import RidgePath

# Penalties per row on the nonlinear features. The last one leaves a linear model.
PENALTIES = np.array([1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1e6])
# The penalty per row on the linear columns, which have unit variance: in the fit to all rows, and
# on a fold's departure from that fit. The second keeps a direction that only the held-out fold
# explores, such as a clock that is far off in one episode, from being extrapolated.
LINEAR_PENALTY, DEPARTURE_PENALTY = 1e-4, 1e-2


class _Factorised:
    """A Gram matrix whose linear block is solved once, so that every other penalty is cheap.

    Attributes:
        path: The ridge of the nonlinear features, each less its own linear fit.
    """

    def __init__(self, gram: np.ndarray, n_linear: int, linear_penalty: float) -> None:
        self._n_linear, linear, smooth = n_linear, slice(n_linear), slice(n_linear, None)
        # The block is whitened, so its inverse is accurate, and products beat triangular solves.
        self._inverse = np.linalg.inv(gram[linear, linear] + linear_penalty * np.eye(n_linear))
        self._overlap = self._inverse @ gram[linear, smooth]
        self.path = RidgePath(gram[smooth, smooth] - gram[smooth, linear] @ self._overlap)

    def slopes(self, products: np.ndarray) -> np.ndarray:
        """The linear fit, from the products of the design with the responses."""
        return self._inverse @ products[: self._n_linear]

    def beyond_linear(self, products: np.ndarray) -> np.ndarray:
        """The products of the nonlinear features, had they lost their linear fit."""
        return products[self._n_linear :] - self._overlap.T @ products[: self._n_linear]

    def centred(self, products: np.ndarray) -> np.ndarray:
        return np.vstack([products[: self._n_linear], self.beyond_linear(products)])

    def coefficients(self, slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """On the design's own columns, from the linear fit and the weights of what is beyond."""
        return np.vstack([slopes - self._overlap @ weights, weights])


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
        self._design, self._chunks, self._threads = design, chunks, threads
        self._n_rows, self._n_linear = chunks[-1].span.stop, n_linear
        self.inflation = (1 + 2.5 * n_linear / self._n_rows) ** 2
        self._penalties = PENALTIES * self._n_rows
        self._grams, _ = self._products(design)
        whole = _Factorised(self._grams.sum(axis=0), n_linear, LINEAR_PENALTY * self._n_rows)
        centred = [whole.centred(whole.centred(gram).T) for gram in self._grams]
        total = np.sum(centred, axis=0)

        def without(gram: np.ndarray) -> tuple[_Factorised, np.ndarray, np.ndarray]:
            """The other folds' fit, and this fold's Gram matrix in its axes."""
            fit = _Factorised(total - gram, n_linear, DEPARTURE_PENALTY * self._n_rows)
            half = fit.path.axes.T @ fit.beyond_linear(gram)
            rotated = fit.path.axes.T @ fit.beyond_linear(half.T)
            return fit, half[:, :n_linear], rotated.astype(np.float32)

        self._whole, self._folds = whole, list(threads.map(without, centred))

    def fitted_residuals(self, responses: Responses) -> FittedResiduals:
        """Residuals from the fit to all rows, at the best penalty on held-out folds.

        The gains are by leave-one-out, so they count what is learned within an episode too.
        """
        by_fold, whole = self._products(responses)[0], self._whole
        products = by_fold.sum(axis=0)
        slopes, beyond = whole.slopes(products), whole.beyond_linear(products)
        weights = whole.path.solve(beyond, self._best_penalties(self._beyond_overall(by_fold)[1]))
        coefficients = whole.coefficients(slopes, weights).astype(np.float32)

        def gains() -> np.ndarray:
            scores = self._leave_one_out(responses, slopes, whole.path.axes.T @ beyond) + 1e-12
            return 1 - scores.min(axis=0) / scores[-1]

        return FittedResiduals(responses, lambda chunk: self._design(chunk) @ coefficients, gains)

    def backward_residuals(self, responses: Responses) -> FittedResiduals:
        """Residuals from the linear fit to all rows, and the other folds' fit beyond it.

        Fitted to all rows, the nonlinear features would memorise what persists in an episode.
        The gains are those of that flattering fit, by generalised cross-validation.
        """
        by_fold, squares = self._products(responses, np.float32)
        products, whole, path = by_fold.sum(axis=0), self._whole, self._whole.path
        slopes, inverses = whole.slopes(products), path.inverses(self._penalties)
        leverages = path.variances[:, None] * inverses
        loadings = path.axes.T @ whole.beyond_linear(products)
        explained = (inverses * (2 - leverages)).T @ np.square(loadings)
        explained += np.einsum("ij,ij->j", slopes, products[: self._n_linear])
        freedom = np.maximum(self._n_rows - self._n_linear - leverages.sum(axis=0), 1)
        scores = np.maximum(squares - explained, 1e-12) / np.square(freedom)[:, None]
        coefficients = [
            whole.coefficients(slopes, weights).astype(np.float32)
            for _, weights in self._fit_without_each_fold(by_fold)
        ]
        return FittedResiduals(
            responses,
            lambda chunk: self._design(chunk) @ coefficients[chunk.fold],
            lambda: 1 - scores.min(axis=0) / scores[-1],
        )

    def held_out_residuals(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Each fold's residuals from the fit to the others."""
        by_fold, _ = self._products(lambda chunk: values[chunk.span])
        coefficients = [
            self._whole.coefficients(*fit).astype(np.float32)
            for fit in self._fit_without_each_fold(by_fold)
        ]
        residuals = self._threads.map(
            lambda chunk: values[chunk.span] - self._design(chunk) @ coefficients[chunk.fold],
            self._chunks,
        )
        return np.concatenate(list(residuals)) * known

    def _beyond_overall(self, by_fold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The linear fit to all rows, and each fold's products with what that leaves."""
        overall = self._whole.slopes(by_fold.sum(axis=0))
        left = by_fold - self._grams[:, :, : self._n_linear] @ overall
        return overall, np.array([self._whole.centred(products) for products in left])

    def _best_penalties(self, by_fold: np.ndarray) -> np.ndarray:
        trained = by_fold.sum(axis=0) - by_fold

        def losses(fold: int) -> np.ndarray:
            fit, with_linear, gram = self._folds[fold]
            axes, slopes = fit.path.axes, fit.slopes(trained[fold])
            wanted = axes.T @ fit.beyond_linear(by_fold[fold]) - with_linear @ slopes
            loadings = axes.T @ fit.beyond_linear(trained[fold])
            # Single precision is enough to rank the penalties, and twice as fast.
            inverses, loadings, wanted = (
                part.astype(np.float32)
                for part in (fit.path.inverses(self._penalties).T, loadings, 2 * wanted)
            )
            weights = (inverse[:, None] * loadings for inverse in inverses)
            return np.array([np.einsum("ij,ij->j", w, gram @ w - wanted) for w in weights])

        best = np.sum(list(self._threads.map(losses, range(len(by_fold)))), axis=0).argmin(axis=0)
        return self._penalties[best]

    def _fit_without_each_fold(self, by_fold: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Slopes and nonlinear weights, at each response's best penalty."""
        overall, by_fold = self._beyond_overall(by_fold)
        trained, penalties = by_fold.sum(axis=0) - by_fold, self._best_penalties(by_fold)

        def solve(fold: int) -> tuple[np.ndarray, np.ndarray]:
            fit, products = self._folds[fold][0], trained[fold]
            weights = fit.path.solve(fit.beyond_linear(products), penalties)
            departure = fit.coefficients(fit.slopes(products), weights)[: self._n_linear]
            return overall + departure, weights

        return list(self._threads.map(solve, range(len(by_fold))))

    def _leave_one_out(
        self, responses: Responses, slopes: np.ndarray, loadings: np.ndarray
    ) -> np.ndarray:
        """The sum of squared errors, for each penalty and response."""
        path, n_linear = self._whole.path, self._n_linear
        rotation = self._whole.coefficients(np.zeros(1), path.axes).astype(np.float32)
        inverses = path.inverses(self._penalties).astype(np.float32)
        weights = (inverses.T[:, :, None] * loadings).astype(np.float32)

        def errors(chunk: Chunk) -> np.ndarray:
            design = self._design(chunk)
            linear, rotated = design[:, :n_linear], design @ rotation
            leverages = np.square(rotated) @ inverses
            leverages += np.square(linear).sum(axis=1, keepdims=True) / self._n_rows
            left = responses(chunk) - linear @ slopes.astype(np.float32) - rotated @ weights
            left /= np.maximum(1 - leverages, 0.01).T[:, :, None]
            return np.einsum("pij,pij->pj", left, left, dtype=np.float64)

        return np.sum(list(self._threads.map(errors, self._chunks)), axis=0)

    def _products(
        self, responses: Responses, precision: type[np.floating] = np.float64
    ) -> tuple[np.ndarray, np.ndarray]:
        """The design times the responses for each fold, and the responses' sums of squares.

        In float32 the rounding error outgrows the smallest penalty in the Gram matrix, and the
        noise floor in a target. A past feature has neither to fear.
        """

        def multiply(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
            design = self._design(chunk).astype(precision, copy=False)
            values = design if responses is self._design else responses(chunk)
            values = values.astype(precision, copy=False)
            return design.T @ values, np.einsum("ij,ij->j", values, values)

        totals: dict[int, np.ndarray] = {}
        squares = np.zeros(1)
        for chunk, (product, square) in zip(
            self._chunks, self._threads.map(multiply, self._chunks), strict=True
        ):
            totals[chunk.fold] = totals.get(chunk.fold, np.zeros(1)) + product
            squares = squares + square
        return np.array(list(totals.values())), squares
