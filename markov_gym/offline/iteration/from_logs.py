"""The default learner for discrete observations: average the logged steps, action by action."""

from collections.abc import Sequence

import numpy as np

from markov_gym.offline.actions import LoggedActions
from markov_gym.offline.bellman import Solver
from markov_gym.offline.iteration.q_function import ForestQ
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.cells import POOL_SIZES, WELL_VISITED, Cells, TreeShape
from markov_gym.offline.trees.forest import N_TREES, Averager
from markov_gym.offline.trees.projection import Projection

# How often the trees are grown, each time on the targets that the last ones gave.
N_STAGES = 3
# Coarser trees are preferred while their held-out error is within this factor of the best.
ERROR_TOLERANCE = 1.03
# At pessimism 1, this many standard deviations of the trees' disagreement are subtracted.
CAUTION = 0.5


class _LogLearner:
    def __init__(
        self, steps: Transitions, actions: LoggedActions, solver: Solver, pessimism: float
    ) -> None:
        self._steps = steps
        self._tried = actions.tried
        self._solver = solver
        self._projection = Projection.of(steps, solver.random)
        self._features = self._projection.features(steps.windows)
        self._cells = {
            int(action): Cells(
                np.flatnonzero(actions.indices == action), steps.current, self._features
            )
            for action in np.flatnonzero(actions.tried)
        }
        self._caution = CAUTION * pessimism

    def fit(self) -> ForestQ:
        """Grow trees on the logged returns, solve, and regrow them on the better targets."""
        targets = self._steps.logged_returns(self._solver.gamma)
        for stage in range(N_STAGES):
            averagers = {}
            for action, cells in self._cells.items():
                shape = self._best_shape(cells, targets)
                averagers[action] = cells.grow(targets, shape, self._solver.random, N_TREES)
            targets = self._solve(averagers, targets, rough=stage < N_STAGES - 1)
        forests = tuple(
            averager.forest(averager.averages(self._cells[action].means(targets)))
            for action, averager in averagers.items()
        )
        return ForestQ(self._projection, forests, self._tried, self._caution)

    def _solve(
        self, averagers: dict[int, Averager], targets: np.ndarray, rough: bool
    ) -> np.ndarray:
        """Iterate ``r + gamma * max over a of (mean - caution * sd of the trees' Q(s', a))``."""
        steps = self._steps
        discounts = steps.discounts(self._solver.gamma)
        nodes = {a: averager.sources(self._features).T.copy() for a, averager in averagers.items()}
        values = np.full((len(self._features), len(self._tried)), -np.inf)
        lowest, _ = steps.value_range(self._solver.gamma)

        def backup(targets: np.ndarray) -> np.ndarray:
            for action, averager in averagers.items():
                trees = averager.averages(self._cells[action].means(targets))[nodes[action]]
                penalty = self._caution * trees.std(axis=0) if self._caution else 0.0
                values[:, action] = trees.mean(axis=0) - penalty
            following = values.max(axis=1)[steps.following]
            return steps.rewards + discounts * np.maximum(following, lowest)

        return self._solver.iterate(backup, targets, rough=rough)

    def _best_shape(self, cells: Cells, targets: np.ndarray) -> TreeShape:
        """A table if the logs fill one, else the coarsest that predicts held-out steps well."""
        if len(cells.rows) < WELL_VISITED or cells.fill_a_table(targets):
            return TreeShape()
        # Trees may split on every column, or on the forecasts alone.
        is_forecast = np.arange(self._features.shape[1]) >= self._steps.window_size
        masks = [None, is_forecast] if is_forecast.any() else [None]
        errors = self._held_out_errors(cells, targets, masks)
        # Noise costs more than this error shows, as a backup takes the most overrated action.
        mask_index, pool_index = np.argwhere(errors <= ERROR_TOLERANCE * errors.min())[-1]
        return TreeShape(POOL_SIZES[pool_index], masks[mask_index])

    def _held_out_errors(
        self, cells: Cells, targets: np.ndarray, masks: Sequence[np.ndarray | None]
    ) -> np.ndarray:
        """Two-fold cross-validation: a row for each mask, and a column for each pool size."""
        random = self._solver.random
        errors = np.zeros((len(masks), len(POOL_SIZES)))
        halves = np.array_split(random.permutation(cells.rows), 2)
        for held_out, training in (halves, halves[::-1]):
            kept = Cells(training, self._steps.current, self._features)
            features = self._features[self._steps.current[held_out]]
            for row, mask in enumerate(masks):
                candidate = kept.grow(targets, TreeShape(1, mask), random, N_TREES // 2)
                errors[row] += kept.pooling_errors(candidate, targets, held_out, features)
        return errors


def fit_from_logs(
    steps: Transitions, actions: LoggedActions, solver: Solver, pessimism: float
) -> ForestQ:
    return _LogLearner(steps, actions, solver, pessimism).fit()
