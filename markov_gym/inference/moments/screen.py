"""The first stage: do cross-fitted prediction errors correlate with the past?"""

from typing import Any

import numpy as np

from markov_gym.inference.moments.design import Design
from markov_gym.inference.moments.forward import Forward
from markov_gym.inference.moments.past import Past
from markov_gym.inference.moments.prepared import Prepared
from markov_gym.inference.moments.products import Moments
from markov_gym.inference.moments.targets import Targets
from markov_gym.inference.moments.weights import moment_weights
from markov_gym.inference.moments.window import window_cells
from markov_gym.learners.chunks import Threads, cached, split_into_chunks
from markov_gym.learners.cross_fitting import CrossFittedRidge
from markov_gym.learners.table import CellTable

N_FOLDS = 5
# A window counts less once its squared distance from the centre is this many times the usual.
FAR_OUT = 2
# The table is used outright when it keeps this share of the steps for comparisons.
TABLE_COVERAGE = 0.8


class Problem:
    """The rows that one order tests, sorted by fold, with their targets and features."""

    def __init__(
        self, prepared: Prepared, order: int, lookback: int, rng: np.random.Generator
    ) -> None:
        self.series, self.order = prepared.series, order
        rows = self.series.rows(order)
        folds = self.series.folds(rows, N_FOLDS, rng, pieces_per_fold=4)
        by_fold = np.argsort(folds, kind="stable")
        self.rows, self.folds = rows[by_fold], folds[by_fold]
        self.chunks = split_into_chunks(self.rows, self.folds)
        self.targets = Targets(self.series, self.rows, rng)
        self.design = Design(prepared, order, self.rows, self.targets, rng)
        self.past = Past(prepared, order, lookback, rng)
        forecasts, distances = [], []
        for chunk in self.chunks:
            linear = self.design.linear(self.design.window(chunk.rows))
            forecasts.append(linear @ self.design.coefficients)
            distances.append(np.einsum("ij,ij->i", linear, linear))
        self.forecasts, distance = np.concatenate(forecasts), np.concatenate(distances)
        # Both regressions extrapolate on a far-out window, and their errors would agree there.
        self.emphasis = np.minimum(FAR_OUT * np.median(distance) / distance, 1)

    def beyond_linear(self) -> np.ndarray:
        """What the linear forecasts leave of the targets; zero where the outcome is unknown."""
        return (self.targets.values - self.forecasts) * self.targets.known

    def table(self) -> CellTable | None:
        """The exact learner, unless almost no window repeats."""
        cells = window_cells(self.series, self.order, self.rows)
        return None if cells is None else CellTable(cells, self.folds, self.chunks)


class Screen:
    """Learns both directions, and measures every moment.

    Attributes:
        errors: The held-out prediction errors of the target columns.
        nonlinear_gain: For each target, the share of a linear model's error that the learner cut.
        exact: Steps were compared within identical windows, so nothing had to be learned.
        n_effective: The steps left to test with, once the learner has had its share.
    """

    def __init__(
        self, problem: Problem, regressor: Any, rng: np.random.Generator, threads: Threads
    ) -> None:
        targets = problem.targets
        self.nonlinear_gain = np.zeros(len(targets.signals))
        learner = self._learn(problem, regressor, rng, threads)
        self.exact = isinstance(learner, CellTable)
        window, gain = problem.design.window, self.nonlinear_gain[targets.owner]
        self.forward = Forward(self.errors, problem.forecasts, gain, targets, window, learner, rng)
        self.owners = targets.owner[self.forward.columns]
        self.weights = moment_weights(problem.past, problem.order, targets, self.forward)
        backward = learner.backward(cached(problem.past))
        emphasis = np.ones_like(problem.emphasis) if self.exact else problem.emphasis
        self.moments = Moments(
            self.forward,
            backward,
            problem.past.floors * (not self.exact),
            emphasis,
            learner.inflation,
            self.weights,
            problem.chunks,
            threads,
        )
        best = self.moments.log_bounds.min(axis=1)
        self.log_bounds = np.array(
            [best[self.owners == t].min() for t in range(len(targets.signals))]
        )

    def _learn(
        self, problem: Problem, regressor: Any, rng: np.random.Generator, threads: Threads
    ) -> CrossFittedRidge | CellTable:
        targets, n = problem.targets, len(problem.rows)
        table = problem.table() if regressor is None else None
        if table is not None:
            table_errors = table.forward(targets.values, targets.known)
            self.errors, self.n_effective = table_errors, table.n_comparisons
            if table.n_comparisons >= TABLE_COVERAGE * n:
                return table

        design = problem.design
        ridge = CrossFittedRidge(cached(design), design.n_linear, problem.chunks, threads)
        remainder = problem.beyond_linear()
        fit = ridge.fit(lambda chunk: remainder[chunk.span])
        errors = ridge.residuals(fit) * targets.known
        if table is not None and table.n_comparisons >= min(max(0.1 * n, 30), 300):
            # With few repeats, the table wins only where the ridge plainly fails to fit.
            table_loss, ridge_loss = (
                targets.per_target(np.square(e[table.shared]).mean(axis=0))
                for e in (table_errors, errors)
            )
            overall = np.maximum(targets.per_target(np.square(errors).mean(axis=0)), ridge_loss)
            if (ridge_loss - table_loss > 0.3 * overall + 1e-3).any():
                return table
        if regressor is not None:
            from markov_gym.learners.regressors import held_out_errors

            inputs = design.window(problem.rows) if design.window.size else np.zeros((n, 1))
            errors = held_out_errors(
                regressor, inputs, targets.values, targets.known, problem.folds, rng
            )
        self.errors, self.n_effective = errors, n - 2 * design.n_linear
        linear, best = (
            targets.per_target(np.maximum(e, 1e-12))
            for e in (fit.errors[-1], fit.errors.min(axis=0))
        )
        self.nonlinear_gain = 1 - best / linear
        return ridge
