"""Fit the window to the targets of one order."""

from typing import TYPE_CHECKING

import numpy as np

from markov_gym.forecasting.chunks import FittedResiduals, Threads, cached, split_into_chunks
from markov_gym.forecasting.cross_fitting import StreamedRidge
from markov_gym.forecasting.folds import episode_folds
from markov_gym.forecasting.table import CellTable
from markov_gym.inference.residuals.columns import Variables
from markov_gym.inference.residuals.design import Design
from markov_gym.inference.residuals.targets import Targets
from markov_gym.inference.residuals.window import Window

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

MAX_IMPUTATIONS = 4


class Steps:
    """The steps that one order tests, sorted by fold, with their windows and targets."""

    def __init__(self, variables: Variables, order: int, rng: np.random.Generator) -> None:
        self.variables, self.order = variables, order
        self.series, self.settings = series, settings = variables.series, variables.settings
        rows = series.rows(order)
        folds = episode_folds(series.episode[rows], settings.n_folds, rng, pieces_per_fold=4)
        by_fold = np.argsort(folds, kind="stable")
        self.rows, self.folds = rows[by_fold], folds[by_fold]
        self.chunks = split_into_chunks(self.rows, self.folds)
        self.sampled_chunks = self.chunks[:: -(-len(rows) // settings.max_sampled_steps)]
        self.targets = Targets(series, self.rows, settings.max_tested_categories, rng)
        self.window = Window(series, variables.inputs, order)
        self.cells = series.window_codes(order, self.rows)


class Fit:
    """A table where windows repeat enough, and a ridge elsewhere.

    Targets are cross-fitted, and the table or linear fit of past features is not. A step's outcome
    is in the past of later steps; that biases the product up if both are cross-fitted, and down by
    as much if neither is.

    Attributes:
        exact: Steps were compared within identical windows, so nothing had to be learned.
        by_user: ``errors`` are those of the user's regressor.
        errors: The held-out errors of the target columns.
        scored: Where there is such an error: the outcome is known, and there is a forecast.
        fitted_errors: Their errors under the fit to all steps.
        nonlinear_gains: Gives, for each target column, the share of a linear fit's error that
            the ridge's other features removed.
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
        targets, settings, n_rows = steps.targets, steps.settings, len(steps.rows)
        self._steps, self._threads, self.by_user = steps, threads, regressor is not None
        table = CellTable(steps.cells, steps.folds, steps.chunks)
        self.exact = regressor is None and table.n_comparisons >= settings.table_coverage * n_rows
        if not self.exact:
            design = Design(steps.variables, steps.order, steps.rows, targets, rng)
            self.design, self.forecasts = cached(design), design.forecasts
            self._use(StreamedRidge(self.design, design.n_linear, steps.chunks, threads))
            self.n_inputs, self.n_effective = design.n_linear, n_rows - 2 * design.n_linear
            self.scored = targets.known
        if regressor is not None:
            from markov_gym.forecasting.regressors import held_out_errors

            inputs = steps.window(steps.rows) if steps.window.size else np.zeros((n_rows, 1))
            self.errors = held_out_errors(
                regressor, inputs, targets.values, targets.known, steps.folds, rng
            )
        elif not self.exact and table.n_comparisons >= settings.min_table_comparisons:
            rivals = table.held_out_residuals(targets.values, targets.known), self.errors
            by_table, by_ridge = (np.square(errors[table.shared]).sum() for errors in rivals)
            self.exact = by_table < settings.table_error_ratio * by_ridge
        if self.exact:
            self._use(table)
            self.n_inputs, self.n_effective = 0, table.n_comparisons
            self.scored = targets.known & table.shared[:, None]

    @property
    def mean_squares(self) -> np.ndarray:
        """Each target column's held-out error, as a share of its variance."""
        return np.square(self.errors).sum(axis=0) / np.maximum(self.scored.sum(axis=0), 1)

    def _use(self, learner: CellTable | StreamedRidge) -> None:
        values, known = self._steps.targets.values, self._steps.targets.known
        self.learner = learner
        # An unknown outcome takes its own forecast, so that it pulls the fit nowhere.
        for _ in range(MAX_IMPUTATIONS):
            fitted, residuals = self.fitted(values)
            values = values - (pull := residuals * ~known)
            if np.square(pull).mean(axis=0).max() * np.mean(~known) < 1e-6:
                break
        self.nonlinear_gains = fitted.nonlinear_gains
        self.fitted_errors = residuals * known
        self.errors = learner.held_out_residuals(values, known)

    def fitted(self, values: np.ndarray) -> tuple[FittedResiduals, np.ndarray]:
        """The learner's fit of ``values`` to all steps, and what it leaves of them."""
        fitted = self.learner.fitted_residuals(lambda chunk: values[chunk.span])
        return fitted, np.concatenate(list(self._threads.map(fitted, self._steps.chunks)))
