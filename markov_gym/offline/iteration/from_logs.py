"""The default learner for discrete observations: average the logged steps, action by action."""

from itertools import product
from typing import NamedTuple

import numpy as np

from markov_gym.offline.bellman import Solver
from markov_gym.offline.iteration.q_function import ForestQ, chosen_values
from markov_gym.offline.scaling import unit_spread
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.forest import N_TREES, Averager
from markov_gym.offline.trees.projection import Projection

N_STAGES = 3
POOL_SIZES = (1, 4, 12, 36, 108)
WELL_VISITED = 20
NEAR_ENOUGH = 1.03
CAUTION = 0.5


class _Shape(NamedTuple):
    """How coarse the trees are: the steps they pool, and a mask of the columns they split on."""

    pool_size: int = 1
    columns: np.ndarray | None = None


class _Cells:
    """Some steps that took one action, grouped by their window."""

    def __init__(self, rows: np.ndarray, steps: Transitions, features: np.ndarray) -> None:
        self.rows = rows
        windows, self.of_row, self.counts = np.unique(
            steps.current[rows], return_inverse=True, return_counts=True
        )
        self.features = features[windows]

    def means(self, targets: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, targets[self.rows]) / self.counts

    def grow(self, targets: np.ndarray, shape: _Shape, solver: Solver, n_trees: int) -> Averager:
        # The jitter separates windows whose targets are equal now and may not be later.
        jitter = 0.01 * solver.random.standard_normal(len(self.counts))
        guide = unit_spread(self.means(targets)) + jitter
        averager = Averager(
            self.features, guide, self.counts, solver.seed(), n_trees=n_trees, columns=shape.columns
        )
        averager.pool(shape.pool_size)
        return averager

    def fill_a_table(self, targets: np.ndarray) -> bool:
        """Whether each window's own steps tell its value: they are many, or they all agree."""
        own = targets[self.rows]
        repeats = len(own) - len(self.counts)
        scatter = np.square(own - self.means(targets)[self.of_row]).sum()
        agree = repeats >= WELL_VISITED and scatter / repeats <= 0.01 * own.var()
        return bool(agree or np.mean(self.counts[self.of_row] >= WELL_VISITED) > 0.95)


class _Learner:
    def __init__(self, steps: Transitions, solver: Solver) -> None:
        self._steps, self._solver = steps, solver
        self._projection = Projection.of(steps, solver.random)
        self._features = self._projection.features(steps.windows)
        self._cells = {
            int(action): _Cells(np.flatnonzero(steps.actions == action), steps, self._features)
            for action in np.flatnonzero(steps.tried)
        }
        policy = solver.policy
        self._next_actions = policy(steps.windows[steps.following]) if policy else None
        self._caution = CAUTION * solver.pessimism

    def fit(self) -> ForestQ:
        """Grow trees on the logged returns, solve, and regrow them on the better targets."""
        targets = self._steps.logged_returns(self._solver.gamma)
        for stage in range(N_STAGES):
            averagers = {
                action: cells.grow(targets, self._best_shape(cells, targets), self._solver, N_TREES)
                for action, cells in self._cells.items()
            }
            targets = self._solve(averagers, targets, rough=stage < N_STAGES - 1)
        forests = tuple(
            averager.forest(averager.averages(self._cells[action].means(targets)))
            for action, averager in averagers.items()
        )
        return ForestQ(self._projection, forests, self._steps.tried, self._caution)

    def _solve(
        self, averagers: dict[int, Averager], targets: np.ndarray, rough: bool
    ) -> np.ndarray:
        steps, gamma = self._steps, self._solver.gamma
        nodes = {a: averager.sources(self._features).T.copy() for a, averager in averagers.items()}
        values = np.full((len(self._features), steps.n_actions), -np.inf)
        lowest = steps.value_range(gamma)[0]

        def backup(targets: np.ndarray) -> np.ndarray:
            for action, averager in averagers.items():
                trees = averager.averages(self._cells[action].means(targets))[nodes[action]]
                penalty = self._caution * trees.std(axis=0) if self._caution else 0.0
                values[:, action] = trees.mean(axis=0) - penalty
            following = chosen_values(values[steps.following], self._next_actions)
            return steps.rewards + gamma * ~steps.terminal * np.maximum(following, lowest)

        return self._solver.iterate(backup, targets, rough=rough)

    def _best_shape(self, cells: _Cells, targets: np.ndarray) -> _Shape:
        """A table if the logs fill one, else the coarsest that predicts held-out steps well."""
        if len(cells.rows) < WELL_VISITED or cells.fill_a_table(targets):
            return _Shape()
        forecasts = np.arange(self._features.shape[1]) >= self._steps.layout.size
        masks = [None, forecasts] if forecasts.any() else [None]
        errors = np.zeros((len(masks), len(POOL_SIZES)))
        halves = np.array_split(self._solver.random.permutation(cells.rows), 2)
        for (held, rest), (row, mask) in product((halves, halves[::-1]), enumerate(masks)):
            kept = _Cells(rest, self._steps, self._features)
            candidate = kept.grow(targets, _Shape(1, mask), self._solver, N_TREES // 2)
            for column, size in enumerate(POOL_SIZES):
                candidate.pool(size)
                reader = candidate.reader(self._features[self._steps.current[held]])
                predicted = reader @ candidate.averages(kept.means(targets))
                errors[row, column] += np.square(predicted - targets[held]).sum()
        # Noise costs more than this error shows, as a backup takes the most overrated action.
        row, column = np.argwhere(errors <= NEAR_ENOUGH * errors.min())[-1]
        return _Shape(POOL_SIZES[column], masks[row])


def fit_from_logs(steps: Transitions, solver: Solver) -> ForestQ:
    return _Learner(steps, solver).fit()
