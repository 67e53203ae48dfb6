"""The default learner for continuous observations: fit Q to steps drawn from a model of the logs.

A log shows one action at each window, under noise that can dwarf the action's effect. The model
gives every action at each window under the same noise, and reaches the windows that the new policy
will visit.
"""

import numpy as np

from markov_gym.forecasting.scaling import unit_spread
from markov_gym.offline.actions import LoggedActions
from markov_gym.offline.bellman import UNDISCOUNTED_HORIZON, Solver
from markov_gym.offline.iteration.q_function import ForestQ
from markov_gym.offline.model.simulator import SimulatedSteps, Simulator, stratified_uniforms
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.forest import Averager
from markov_gym.offline.trees.projection import Projection

N_ROUNDS = 3
# The draws of one round. A small log gives a rough model, which more draws would not mend.
DRAWS_PER_LOGGED_STEP = 2
FEWEST_DRAWS = 3_000
MOST_DRAWS = 10_000
FEWEST_WINDOWS = 600
# The share of random actions on the way to new windows.
EXPLORATION = 0.1
# The fewest windows in a leaf, where the dynamics are noisy.
NOISY_LEAF = 4


def improve_in_model(
    steps: Transitions, actions: LoggedActions, solver: Solver, pessimism: float
) -> ForestQ:
    """Each round adds the windows that the latest policy visits, and solves again."""
    learner = _ModelLearner(steps, actions, solver, pessimism)
    n_draws = np.clip(DRAWS_PER_LOGGED_STEP * len(steps), FEWEST_DRAWS, MOST_DRAWS)
    n_windows = max(int(n_draws // actions.tried.sum()), FEWEST_WINDOWS)
    path_length = int(np.clip(2 * _horizon(solver.gamma), 10, 50))
    for number in range(1, N_ROUNDS + 1):
        if number == 1:
            windows = learner.simulator.logged_windows(n_windows)
        else:
            windows = learner.simulator.visit(learner.explore, n_windows, path_length)
        learner.add(windows)
        learner.solve(rough=number < N_ROUNDS)
    return learner.result()


class _ModelLearner:
    """Fitted Q-iteration on a growing set of windows, with a simulated step for each action."""

    # The latest solution: trees, and the value of each tried action at each of their nodes.
    _trees: Averager
    _node_values: np.ndarray

    def __init__(
        self, steps: Transitions, actions: LoggedActions, solver: Solver, pessimism: float
    ) -> None:
        self.simulator = Simulator(steps, solver.random)
        self._projection = Projection.of(steps, solver.random)
        self._actions = actions
        self._tried = np.flatnonzero(actions.tried)
        self._solver = solver
        return_spread = steps.logged_returns(solver.gamma).std() / _horizon(solver.gamma)
        self._novelty_cost = pessimism * max(steps.rewards.std(), return_spread)
        self._windows: list[np.ndarray] = []
        self._simulated: list[SimulatedSteps] = []

    def add(self, windows: np.ndarray) -> None:
        """Simulate every action at each of ``windows``, all under the same noise."""
        n_actions = len(self._tried)
        uniforms = stratified_uniforms(len(windows), self._solver.random)
        simulated = self.simulator.step(
            np.repeat(windows, n_actions, axis=0),
            self._actions.vectors[np.tile(self._tried, len(windows))],
            np.repeat(uniforms, n_actions),
        )
        self._windows.append(windows)
        self._simulated.append(simulated)

    def solve(self, rough: bool) -> None:
        """Grow new trees, and iterate ``r + gamma * (1 - ending) * max over a of Q(s', a)``."""
        gamma = self._solver.gamma
        windows = np.concatenate(self._windows)
        simulated = SimulatedSteps.joined(self._simulated)
        shape = (len(windows), len(self._tried))
        rewards = (simulated.rewards - self._novelty_cost * simulated.novelty).reshape(shape)
        discounts = gamma * (1 - simulated.ending).reshape(shape)
        if len(self._windows) == 1:
            targets = rewards + discounts * _horizon(gamma) * rewards.mean()
        else:
            targets = rewards + discounts * self._q(simulated.windows).max(axis=1).reshape(shape)

        trees = self._grow(windows, targets)
        reader = trees.reader(self._projection.features(simulated.windows))

        def backup(targets: np.ndarray) -> np.ndarray:
            values = np.asfortranarray(reader @ trees.averages(targets)).max(axis=1)
            return rewards + discounts * values.reshape(shape)

        self._trees = trees
        self._node_values = trees.averages(self._solver.iterate(backup, targets, rough=rough))

    def explore(self, windows: np.ndarray) -> np.ndarray:
        """The action vectors of the epsilon-greedy policy."""
        random = self._solver.random
        best = self._tried[self._q(windows).argmax(axis=1)]
        is_random = random.random(len(windows)) < EXPLORATION
        chosen = np.where(is_random, random.choice(self._tried, len(windows)), best)
        return self._actions.vectors[chosen]

    def result(self) -> ForestQ:
        forest = self._trees.forest(self._node_values)
        return ForestQ(self._projection, (forest,), self._actions.tried)

    def _grow(self, windows: np.ndarray, targets: np.ndarray) -> Averager:
        # The advantages are small beside the mean value, and decide the policy.
        mean_values = targets.mean(axis=1, keepdims=True)
        parts = [mean_values, targets - mean_values, self._projection(windows)]
        # Averaging pulls values toward where windows are dense, so do only what noise calls for.
        return Averager(
            self._projection.features(windows),
            np.hstack([unit_spread(part) for part in parts]),
            np.ones(len(windows)),
            self._solver.seed(),
            min_leaf=NOISY_LEAF if self.simulator.noisy else 1,
        )

    def _q(self, windows: np.ndarray) -> np.ndarray:
        return self._trees.reader(self._projection.features(windows)) @ self._node_values


def _horizon(gamma: float) -> float:
    """As ``Solver.horizon``, but never above that of no discount."""
    return 1 / max(1 - gamma, 1 / UNDISCOUNTED_HORIZON)
