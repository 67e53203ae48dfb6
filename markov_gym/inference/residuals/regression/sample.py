"""The steps on which one order is tested."""

from math import ceil

import numpy as np

from markov_gym.forecasting.chunks import split_into_chunks
from markov_gym.forecasting.folds import episode_folds
from markov_gym.inference.residuals.regression.columns import EncodedVariables
from markov_gym.inference.residuals.regression.targets import TargetColumns
from markov_gym.inference.residuals.regression.window import WindowColumns


class StepSample:
    """The steps that have a full window, sorted by fold, with their windows and targets.

    Attributes:
        rows: Their rows in the series.
        folds: Each one's fold.
        chunks: The same steps in pieces that fit in memory.
        sampled_chunks: Evenly spaced chunks, for estimates that need not see all of a long log.
        cells: A code for each distinct window and action.
    """

    def __init__(self, variables: EncodedVariables, order: int, rng: np.random.Generator) -> None:
        series = variables.series
        settings = variables.settings
        self.variables = variables
        self.series = series
        self.settings = settings
        self.order = order

        rows = series.rows(order)
        folds = episode_folds(series.episode[rows], settings.n_folds, rng, pieces_per_fold=4)
        by_fold = np.argsort(folds, kind="stable")
        self.rows = rows[by_fold]
        self.folds = folds[by_fold]
        self.chunks = split_into_chunks(self.rows, self.folds)
        self.sampled_chunks = self.chunks[:: ceil(len(rows) / settings.max_sampled_steps)]

        self.targets = TargetColumns(series, self.rows, settings.max_tested_categories, rng)
        self.window = WindowColumns(series, variables.inputs, order)
        self.cells = series.window_codes(order, self.rows)
