"""The default learner for continuous observations: fit Q to steps drawn from a model of the logs.

A log shows one action at each window, under noise that can dwarf the action's effect. The model
gives every action at each window under the same noise, and reaches the windows that the new policy
will visit.
"""

import numpy as np

from markov_gym.forecasting.scaling import unit_spread
from markov_gym.offline.actions import Choices
from markov_gym.offline.bellman import Solver
from markov_gym.offline.iteration.q_function import ForestQ
from markov_gym.offline.model.simulator import Drawn, Simulator, stratified_uniforms
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.forest import Averager
from markov_gym.offline.trees.projection import Projection

N_ROUNDS = 3
# A small log gives a rough model, which more draws would not mend.
DRAWS_PER_LOGGED_STEP, FEWEST_DRAWS, MOST_DRAWS = 2, 3_000, 10_000
FEWEST_WINDOWS = 600
EXPLORATION = 0.1
NOISY_LEAF = 4


class _Solution:
    """Q solved on drawn steps: one row of ``drawn`` for each window and each action taken there."""

    def __init__(
        self,
        windows: np.ndarray,
        drawn: Drawn,
        projection: Projection,
        previous: "_Solution | None",
        solver: Solver,
        *,
        noisy: bool,
        rough: bool,
    ) -> None:
        self._projection = projection
        rewards = drawn.rewards.reshape(len(windows), -1)
        discounts = solver.gamma * (1 - drawn.ending).reshape(rewards.shape)
        if previous is None:
            targets = rewards + discounts * _horizon(solver.gamma) * rewards.mean()
        else:
            targets = rewards + discounts * previous.q(drawn.windows).max(1).reshape(rewards.shape)
        # The gaps between actions are small beside the level, and decide the policy.
        level = targets.mean(axis=1, keepdims=True)
        guide = np.hstack([*map(unit_spread, (level, targets - level, projection(windows)))])
        # Averaging pulls values toward where windows are dense, so do only what noise calls for.
        self._averager = averager = Averager(
            projection.features(windows),
            guide,
            np.ones(len(windows)),
            solver.seed(),
            min_leaf=NOISY_LEAF if noisy else 1,
        )
        reader = averager.reader(projection.features(drawn.windows))

        def backup(targets: np.ndarray) -> np.ndarray:
            values = np.asfortranarray(reader @ averager.averages(targets)).max(axis=1)
            return rewards + discounts * values.reshape(rewards.shape)

        self._values = averager.averages(solver.iterate(backup, targets, rough=rough))

    def q(self, windows: np.ndarray) -> np.ndarray:
        return self._averager.reader(self._projection.features(windows)) @ self._values

    def result(self, tried: np.ndarray) -> ForestQ:
        return ForestQ(self._projection, (self._averager.forest(self._values),), tried)


def improve_in_model(
    steps: Transitions, choices: Choices, solver: Solver, pessimism: float
) -> ForestQ:
    """Each round adds the windows that the latest policy visits, and solves again."""
    random, tried = solver.random, np.flatnonzero(choices.tried)
    simulator, projection = Simulator(steps, random), Projection.of(steps, random)
    count = max(_draws(steps) // len(tried), FEWEST_WINDOWS)
    spread = steps.logged_returns(solver.gamma).std() / _horizon(solver.gamma)
    penalty = pessimism * max(steps.rewards.std(), spread)
    batches: list[tuple[np.ndarray, ...]] = []

    def solve_with(new: np.ndarray, previous: _Solution | None) -> _Solution:
        uniforms = np.repeat(stratified_uniforms(len(new), random), len(tried))
        actions = choices.vectors[np.tile(tried, len(new))]
        drawn = simulator.step(np.repeat(new, len(tried), axis=0), actions, uniforms)
        batches.append((new, *drawn._replace(rewards=drawn.rewards - penalty * drawn.novelty)))
        windows, *columns = map(np.concatenate, zip(*batches, strict=True))
        rough = len(batches) < N_ROUNDS
        return _Solution(
            windows,
            Drawn(*columns),
            projection,
            previous,
            solver,
            noisy=simulator.noisy,
            rough=rough,
        )

    def explore(windows: np.ndarray) -> np.ndarray:
        best = tried[solution.q(windows).argmax(axis=1)]
        at_random = random.random(len(windows)) < EXPLORATION
        return choices.vectors[np.where(at_random, random.choice(tried, len(windows)), best)]

    solution = solve_with(simulator.logged_windows(count), None)
    for _ in range(N_ROUNDS - 1):
        solution = solve_with(simulator.visit(explore, count, _length(solver.gamma)), solution)
    return solution.result(choices.tried)


def _draws(steps: Transitions) -> int:
    return int(np.clip(DRAWS_PER_LOGGED_STEP * len(steps), FEWEST_DRAWS, MOST_DRAWS))


def _horizon(gamma: float) -> float:
    return 1 / max(1 - gamma, 0.01)


def _length(gamma: float) -> int:
    return int(np.clip(2 * _horizon(gamma), 10, 50))
