"""Fit the window to the targets of one order."""

from typing import TYPE_CHECKING

import numpy as np

from markov_gym.forecasting.chunks import FittedResiduals, Threads, cached
from markov_gym.forecasting.cross_fitting import StreamedRidge
from markov_gym.forecasting.table import CellTable
from markov_gym.inference.residuals.regression.design import DesignMatrix
from markov_gym.inference.residuals.regression.sample import StepSample

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

# Unknown outcomes are few, so filling them in settles within this many rounds.
MAX_IMPUTATIONS = 4


class WindowFit:
    """A table where windows repeat enough, and a ridge elsewhere.

    Targets are cross-fitted, and the table or linear fit of past features is not. A step's outcome
    is in the past of later steps; that biases the product up if both are cross-fitted, and down by
    as much if neither is.

    Attributes:
        is_exact: Steps were compared within identical windows, so nothing had to be learned.
        is_users: ``errors`` are those of the user's regressor.
        errors: The held-out errors of the target columns.
        fitted_errors: Their errors under the fit to all steps.
        nonlinear_gains: Gives, for each target column, the share of a linear fit's error that
            the ridge's other features removed.
        n_inputs: The directions that the window varies in.
        n_effective: The steps left to test with, once the learner has had its share.
    """

    def __init__(
        self,
        steps: StepSample,
        regressor: "BaseEstimator | None",
        rng: np.random.Generator,
        threads: Threads,
    ) -> None:
        self._steps = steps
        self._threads = threads
        self.is_users = regressor is not None
        table = CellTable(steps.cells, steps.folds, steps.chunks)
        covers_most = table.n_comparisons >= steps.settings.table_coverage * len(steps.rows)
        sees_variation = self._varies_on(table.shared)
        if covers_most and sees_variation and not self.is_users:
            self._use_table(table)
            return
        self._use_ridge(rng)
        if regressor is not None:
            self._use_regressor(regressor, rng)
        elif sees_variation and self._beats_ridge(table):
            self._use_table(table)

    @property
    def mean_squares(self) -> np.ndarray:
        """Each target column's held-out error, as a share of its variance."""
        n_scored = self._is_scored.sum(axis=0)
        return np.square(self.errors).sum(axis=0) / np.maximum(n_scored, 1)

    def fit_to_all(self, values: np.ndarray) -> tuple[FittedResiduals, np.ndarray]:
        """The learner's fit of ``values`` to all steps, and what it leaves of them."""
        fitted = self.learner.fitted_residuals(lambda chunk: values[chunk.span])
        residuals = self._threads.map(fitted, self._steps.chunks)
        return fitted, np.concatenate(list(residuals))

    def _use_table(self, table: CellTable) -> None:
        self.is_exact = True
        self.n_inputs = 0
        self.n_effective = table.n_comparisons
        self._is_scored = self._steps.targets.known & table.shared[:, None]
        self._fit_targets(table)

    def _use_ridge(self, rng: np.random.Generator) -> None:
        steps = self._steps
        design = DesignMatrix(steps, rng)
        self.design = cached(design)
        self.forecast_slopes = design.forecast_slopes
        self.is_exact = False
        self.n_inputs = design.n_linear
        self.n_effective = len(steps.rows) - 2 * design.n_linear  # a fit in each direction
        self._is_scored = steps.targets.known
        self._fit_targets(StreamedRidge(self.design, design.n_linear, steps.chunks, self._threads))

    def _use_regressor(self, regressor: "BaseEstimator", rng: np.random.Generator) -> None:
        # Imported here, since scikit-learn is slow to import.
        from markov_gym.forecasting.regressors import regressor_errors

        steps = self._steps
        inputs = steps.window(steps.rows) if steps.window.size else np.zeros((len(steps.rows), 1))
        self.errors = regressor_errors(
            regressor, inputs, steps.targets.values, steps.targets.known, steps.folds, rng
        )

    def _varies_on(self, is_chosen: np.ndarray) -> bool:
        """Whether any target does. Under a controller, only the steps at rest may repeat."""
        values = self._steps.targets.values[is_chosen]
        return len(values) > 0 and values.std(axis=0).max() > self._steps.settings.noise_floor

    def _beats_ridge(self, table: CellTable) -> bool:
        """Whether the table compares enough steps, and forecasts those clearly better."""
        settings = self._steps.settings
        targets = self._steps.targets
        if table.n_comparisons < settings.min_table_comparisons:
            return False
        table_errors = table.held_out_residuals(targets.values, targets.known)
        table_loss = np.square(table_errors[table.shared]).sum()
        ridge_loss = np.square(self.errors[table.shared]).sum()
        return table_loss < settings.table_error_ratio * ridge_loss

    def _fit_targets(self, learner: CellTable | StreamedRidge) -> None:
        self.learner = learner
        values = self._steps.targets.values
        known = self._steps.targets.known
        # An unknown outcome takes its own forecast, so that it pulls the fit nowhere.
        for _ in range(MAX_IMPUTATIONS):
            fitted, residuals = self.fit_to_all(values)
            corrections = np.where(known, 0, residuals)
            values = values - corrections
            effect_on_fit = np.square(corrections).mean(axis=0).max() * np.mean(~known)
            if effect_on_fit < 1e-6:
                break
        self.nonlinear_gains = fitted.nonlinear_gains
        self.fitted_errors = np.where(known, residuals, 0)
        self.errors = learner.held_out_residuals(values, known)
