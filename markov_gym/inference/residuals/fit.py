"""Fit the window to the targets of one order."""

from typing import TYPE_CHECKING

import numpy as np

from markov_gym.inference.residuals.columns import Variables
from markov_gym.inference.residuals.design import Design
from markov_gym.inference.residuals.targets import Targets
from markov_gym.inference.residuals.window import Window
from markov_gym.learners.chunks import Chunk, Threads, cached, split_into_chunks
from markov_gym.learners.cross_fitting import StreamedRidge
from markov_gym.learners.table import CellTable

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator


class Steps:
    """The steps that one order tests, sorted by fold, with their windows and targets."""

    def __init__(self, variables: Variables, order: int, rng: np.random.Generator) -> None:
        self.variables, self.order = variables, order
        self.series, self.settings = series, settings = variables.series, variables.settings
        rows = series.rows(order)
        folds = series.folds(rows, settings.n_folds, rng, pieces_per_fold=4)
        by_fold = np.argsort(folds, kind="stable")
        self.rows, self.folds = rows[by_fold], folds[by_fold]
        self.chunks = split_into_chunks(self.rows, self.folds)
        self.targets = Targets(series, self.rows, settings.max_tested_categories, rng)
        self.window = Window(series, variables.inputs, order)
        self.cells = series.window_codes(order, self.rows)


class Fit:
    """A table where windows repeat enough, and a ridge elsewhere.

    Targets are cross-fitted and past features are not. A step's outcome is in the past of later
    steps; that biases the product up if both are cross-fitted, and down by as much if neither is.

    Attributes:
        exact: Steps were compared within identical windows, so nothing had to be learned.
        errors: The held-out errors of the target columns.
        scored: Where there is such an error: the outcome is known, and there is a forecast.
        fitted_errors: Their errors under the fit to all steps.
        nonlinear_gains: For each target column, the share of a linear fit's error that the
            ridge's other features removed.
        n_effective: The steps left to test with, once the learner has had its share.
        n_inputs: The directions that the window varies in.
    """

    def __init__(
        self,
        steps: Steps,
        regressor: "BaseEstimator | None",
        rng: np.random.Generator,
        threads: Threads,
    ) -> None:
        targets, n_rows = steps.targets, len(steps.rows)
        table = CellTable(steps.cells, steps.folds, steps.chunks)
        covered = table.n_comparisons >= steps.settings.table_coverage * n_rows
        self.exact = covered and regressor is None
        self.learner: CellTable | StreamedRidge = table
        self.n_effective, self.n_inputs = table.n_comparisons, 0
        if not self.exact:
            design = Design(steps.variables, steps.order, steps.rows, targets, rng)
            self.design, self.n_inputs = cached(design), design.n_linear
            self.learner = StreamedRidge(self.design, design.n_linear, steps.chunks, threads)
            self.n_effective = n_rows - 2 * design.n_linear

        values = targets.values.copy()

        def responses(chunk: Chunk) -> np.ndarray:
            return values[chunk.span]

        # An unknown outcome takes its own forecast, so that it pulls the fit nowhere.
        for _ in range(1 if targets.known.all() else 3):
            fitted = self.learner.fitted_residuals(responses)
            residuals = np.concatenate(list(threads.map(fitted, steps.chunks)))
            values -= residuals * ~targets.known
        self.scored = targets.known & (table.shared[:, None] | (not self.exact))
        self.fitted_errors = residuals * targets.known
        self.nonlinear_gains = fitted.nonlinear_gains
        if regressor is None:
            self.errors = self.learner.held_out_residuals(values, targets.known)
        else:
            from markov_gym.learners.regressors import held_out_errors

            inputs = steps.window(steps.rows) if steps.window.size else np.zeros((n_rows, 1))
            self.errors = held_out_errors(
                regressor, inputs, targets.values, targets.known, steps.folds, rng
            )
