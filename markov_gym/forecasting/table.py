"""Averages over identical windows: the exact learner, when windows repeat."""

import numpy as np

from markov_gym.forecasting.chunks import Chunk, FittedResiduals, Responses
from markov_gym.forecasting.group_means import group_sums, parts_by_fold


class CellTable:
    """Compares each step only with steps that had the very same window and action.

    Attributes:
        n_comparisons: Steps in cells that span several folds, less the number of those cells.
        inflation: The m steps of a cell make only m - 1 independent comparisons.
    """

    def __init__(self, cells: np.ndarray, folds: np.ndarray, chunks: list[Chunk]) -> None:
        self._cells = cells
        self._chunks = chunks
        self._parts = parts_by_fold(cells, folds)
        self._counts = np.bincount(cells)
        self.shared = self._counts[cells] > np.bincount(self._parts)[self._parts]
        self.n_comparisons = int(self.shared.sum()) - len(np.unique(cells[self.shared]))
        self.inflation = float(self.shared.sum() / max(self.n_comparisons, 1))

    def held_out_residuals(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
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

    def fitted_residuals(self, responses: Responses) -> FittedResiduals:
        """Residuals from each cell's mean."""
        means = np.zeros((len(self._counts), responses(self._chunks[0]).shape[1]))
        for chunk in self._chunks:
            present, local = np.unique(self._cells[chunk.span], return_inverse=True)
            means[present] += group_sums(local, responses(chunk).astype(np.float64))
        means = (means / self._counts[:, None]).astype(np.float32)
        gains = np.zeros(means.shape[1])

        def forecasts(chunk: Chunk, columns: np.ndarray | slice) -> np.ndarray:
            return means[self._cells[chunk.span]][:, columns]

        return FittedResiduals(responses, forecasts, lambda: gains)

    # A table has no smooth part that could memorise an episode, so one fit serves both ways.
    backward_residuals = fitted_residuals
