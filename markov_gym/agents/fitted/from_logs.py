"""The default learner for discrete observations: average the logged steps, action by action."""

import numpy as np

from markov_gym.agents.fitted.bellman import Solver
from markov_gym.agents.fitted.forest import N_TREES, Averager, unit_spread
from markov_gym.agents.fitted.projection import Projection
from markov_gym.agents.fitted.q_function import ForestQ, chosen_values
from markov_gym.agents.fitted.transitions import Transitions

N_STAGES = 3
LEAF_SIZES = (1, 4, 16, 64)
WELL_VISITED = 20
CAUTION = 0.5


class _Cells:
    """The steps that took one action, grouped by their window."""

    def __init__(self, steps: np.ndarray, windows: np.ndarray) -> None:
        self.steps = steps
        self.windows, self.of_step, self.counts = np.unique(
            windows[steps], return_inverse=True, return_counts=True
        )

    def means(self, targets: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_step, targets[self.steps]) / self.counts

    def grow(
        self,
        features: np.ndarray,
        targets: np.ndarray,
        leaf_size: int,
        solver: Solver,
        n_trees: int = N_TREES,
    ) -> Averager:
        # The jitter separates windows whose targets are equal now and may not be later.
        jitter = 0.01 * solver.random.standard_normal(len(self.windows))
        guide = unit_spread(self.means(targets)) + jitter
        return Averager(
            features[self.windows], guide, self.counts, leaf_size, solver.seed(), n_trees
        )


def fit_from_logs(steps: Transitions, solver: Solver) -> ForestQ:
    projection = Projection.of(steps, solver.random)
    features = projection.features(steps.windows)
    groups = [
        _Cells(np.flatnonzero(steps.actions == action), steps.current)
        for action in np.flatnonzero(steps.tried)
    ]
    next_actions = solver.policy(steps.windows[steps.following]) if solver.policy else None
    caution = CAUTION * solver.pessimism
    targets = steps.logged_returns(solver.gamma)
    for stage in range(N_STAGES):
        averagers = [
            cells.grow(
                features, targets, _leaf_size(cells, steps, features, targets, solver), solver
            )
            for cells in groups
        ]
        final = stage == N_STAGES - 1
        targets = _solve(steps, features, groups, averagers, next_actions, targets, solver, final)
    forests = tuple(a.forest(c.means(targets)) for a, c in zip(averagers, groups, strict=True))
    return ForestQ(projection, forests, steps.tried, caution)


def _solve(
    steps: Transitions,
    features: np.ndarray,
    groups: list[_Cells],
    averagers: list[Averager],
    next_actions: np.ndarray | None,
    targets: np.ndarray,
    solver: Solver,
    final: bool,
) -> np.ndarray:
    leaves = [averager.leaves(features) for averager in averagers]
    values = np.full((len(features), steps.n_actions), -np.inf)
    parts = list(zip(np.flatnonzero(steps.tried), groups, averagers, leaves, strict=True))
    caution = CAUTION * solver.pessimism
    lowest = steps.value_range(solver.gamma)[0]

    def backup(targets: np.ndarray) -> np.ndarray:
        for action, cells, averager, leaf in parts:
            trees = averager.leaf_values(cells.means(targets))[leaf]
            values[:, action] = trees.mean(axis=1) - (caution and caution * trees.std(axis=1))
        following = np.maximum(chosen_values(values[steps.following], next_actions), lowest)
        return steps.rewards + solver.gamma * ~steps.terminal * following

    return solver.iterate(backup, targets, rough=not final)


def _leaf_size(
    cells: _Cells, steps: Transitions, features: np.ndarray, targets: np.ndarray, solver: Solver
) -> int:
    """1, which makes a table, where the logs can fill one; else the best on held-out steps."""
    own = targets[cells.steps]
    repeats = len(own) - len(cells.windows)
    scatter = np.square(own - cells.means(targets)[cells.of_step]).sum()
    noiseless = repeats >= WELL_VISITED and scatter / repeats <= 0.01 * own.var()
    if noiseless or np.mean(cells.counts[cells.of_step] >= WELL_VISITED) > 0.95 or len(own) < 8:
        return 1
    shuffled = solver.random.permutation(cells.steps)
    held, kept = shuffled[: len(own) // 4], _Cells(shuffled[len(own) // 4 :], steps.current)
    errors = []
    for leaf_size in LEAF_SIZES:
        trial = kept.grow(features, targets, leaf_size, solver, n_trees=4)
        predicted = trial.reader(features[steps.current[held]]) @ trial.leaf_values(
            kept.means(targets)
        )
        errors.append(np.square(predicted - targets[held]).mean())
    return LEAF_SIZES[int(np.argmin(errors))]
