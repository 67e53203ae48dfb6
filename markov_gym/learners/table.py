"""Averages over identical windows: the exact learner, when windows repeat."""

import numpy as np
from scipy.sparse import csr_array

from markov_gym.learners.chunks import Chunk
from markov_gym.learners.cross_fitting import Responses


class CellTable:
    """Compares each step only with steps that had the very same window and action.

    Targets are cross-fitted and past features are not. A step's outcome is in the past of later
    steps; that biases the product up if both are cross-fitted, and down by as much if neither is.

    Attributes:
        n_comparisons: Steps in cells that span several folds, less the number of those cells.
        inflation: The m steps of a cell make only m - 1 independent comparisons.
    """

    def __init__(self, cells: np.ndarray, folds: np.ndarray, chunks: list[Chunk]) -> None:
        self._cells, self._chunks = cells, chunks
        self._parts = np.unique(cells * (folds.max() + 1) + folds, return_inverse=True)[1]
        self._counts = np.bincount(cells)
        self.shared = self._counts[cells] > np.bincount(self._parts)[self._parts]
        self.inflation = (self._counts / np.maximum(self._counts - 1, 1)).astype(np.float32)[cells]
        self.n_comparisons = int(self.shared.sum()) - len(np.unique(cells[self.shared]))

    def forward(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        def in_other_folds(column: np.ndarray) -> np.ndarray:
            own = np.bincount(self._parts, column)[self._parts]
            return np.bincount(self._cells, column)[self._cells] - own

        residuals = np.zeros_like(values)
        for j, (column, recorded) in enumerate(zip(values.T, known.T, strict=True)):
            count = in_other_folds(recorded)
            mean = in_other_folds(column * recorded) / np.maximum(count, 1)
            # The factor takes the error of the mean back out of the residual's variance.
            residuals[:, j] = (column - mean) * recorded * np.sqrt(count / (count + 1))
        return residuals

    def backward(self, responses: Responses) -> Responses:
        means = np.zeros((len(self._counts), responses(self._chunks[0]).shape[1]), np.float32)
        for chunk in self._chunks:
            present, local = np.unique(self._cells[chunk.span], return_inverse=True)
            weights = 1 / self._counts[present[local]]
            means[present] += csr_array((weights, (local, np.arange(len(local))))) @ responses(
                chunk
            )
        return lambda chunk: responses(chunk) - means[self._cells[chunk.span]]

    def variances(self, residuals: np.ndarray) -> np.ndarray:
        means = [np.bincount(self._cells, np.square(r)) / self._counts for r in residuals.T]
        return np.column_stack(means).astype(np.float32)[self._cells]
