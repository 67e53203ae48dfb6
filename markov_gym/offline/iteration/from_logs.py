"""The default learner for discrete observations: average the logged steps, action by action."""

from itertools import product

import numpy as np

from markov_gym.offline.actions import Choices
from markov_gym.offline.bellman import Solver
from markov_gym.offline.iteration.q_function import ForestQ
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.cells import POOL_SIZES, WELL_VISITED, Cells, Shape
from markov_gym.offline.trees.forest import N_TREES, Averager
from markov_gym.offline.trees.projection import Projection

N_STAGES = 3
NEAR_ENOUGH = 1.03
CAUTION = 0.5


class _Learner:
    def __init__(
        self, steps: Transitions, choices: Choices, solver: Solver, pessimism: float
    ) -> None:
        self._steps, self._tried, self._solver = steps, choices.tried, solver
        self._projection = Projection.of(steps, solver.random)
        self._features = self._projection.features(steps.windows)
        self._cells = {
            int(action): Cells(
                np.flatnonzero(choices.indices == action), steps.current, self._features
            )
            for action in np.flatnonzero(choices.tried)
        }
        self._caution = CAUTION * pessimism

    def fit(self) -> ForestQ:
        """Grow trees on the logged returns, solve, and regrow them on the better targets."""
        targets = self._steps.logged_returns(self._solver.gamma)
        for stage in range(N_STAGES):
            averagers = {
                action: cells.grow(
                    targets, self._best_shape(cells, targets), self._solver.random, N_TREES
                )
                for action, cells in self._cells.items()
            }
            targets = self._solve(averagers, targets, rough=stage < N_STAGES - 1)
        forests = tuple(
            averager.forest(averager.averages(self._cells[action].means(targets)))
            for action, averager in averagers.items()
        )
        return ForestQ(self._projection, forests, self._tried, self._caution)

    def _solve(
        self, averagers: dict[int, Averager], targets: np.ndarray, rough: bool
    ) -> np.ndarray:
        steps, gamma = self._steps, self._solver.gamma
        nodes = {a: averager.sources(self._features).T.copy() for a, averager in averagers.items()}
        values = np.full((len(self._features), len(self._tried)), -np.inf)
        lowest = steps.value_range(gamma)[0]

        def backup(targets: np.ndarray) -> np.ndarray:
            for action, averager in averagers.items():
                trees = averager.averages(self._cells[action].means(targets))[nodes[action]]
                penalty = self._caution * trees.std(axis=0) if self._caution else 0.0
                values[:, action] = trees.mean(axis=0) - penalty
            following = values.max(axis=1)[steps.following]
            return steps.rewards + gamma * ~steps.terminal * np.maximum(following, lowest)

        return self._solver.iterate(backup, targets, rough=rough)

    def _best_shape(self, cells: Cells, targets: np.ndarray) -> Shape:
        """A table if the logs fill one, else the coarsest that predicts held-out steps well."""
        if len(cells.rows) < WELL_VISITED or cells.fill_a_table(targets):
            return Shape()
        forecasts = np.arange(self._features.shape[1]) >= self._steps.layout.size
        masks = [None, forecasts] if forecasts.any() else [None]
        errors = np.zeros((len(masks), len(POOL_SIZES)))
        halves = np.array_split(self._solver.random.permutation(cells.rows), 2)
        for (held, rest), (row, mask) in product((halves, halves[::-1]), enumerate(masks)):
            kept = Cells(rest, self._steps.current, self._features)
            candidate = kept.grow(targets, Shape(1, mask), self._solver.random, N_TREES // 2)
            features = self._features[self._steps.current[held]]
            errors[row] += kept.pooling_errors(candidate, targets, held, features)
        # Noise costs more than this error shows, as a backup takes the most overrated action.
        row, column = np.argwhere(errors <= NEAR_ENOUGH * errors.min())[-1]
        return Shape(POOL_SIZES[column], masks[row])


def fit_from_logs(
    steps: Transitions, choices: Choices, solver: Solver, pessimism: float
) -> ForestQ:
    return _Learner(steps, choices, solver, pessimism).fit()
