"""The default learner for continuous observations: fit Q to steps drawn from a model of the logs.

A log shows one action at each window, under noise that can dwarf the action's effect. The model
gives every action at each window under the same noise, and reaches the windows that the new policy
will visit.
"""

from functools import partial

import numpy as np

from markov_gym.agents.fitted.bellman import Solver
from markov_gym.agents.fitted.forest import Averager, unit_spread
from markov_gym.agents.fitted.projection import Projection
from markov_gym.agents.fitted.q_function import ForestQ
from markov_gym.agents.fitted.simulator import Drawn, Simulator
from markov_gym.agents.fitted.transitions import Transitions

N_ROUNDS = 3
STEPS_PER_ROUND, FEWEST_WINDOWS = 10_000, 1_000
EVALUATION_STEPS = 24_000
EXPLORATION = 0.1
LEAF_SIZE = 4


def improve_in_model(steps: Transitions, solver: Solver) -> ForestQ:
    """Each round adds the windows that the latest policy visits, and solves again."""
    random, tried = solver.random, np.flatnonzero(steps.tried)
    simulator, projection = Simulator(steps, random), Projection.of(steps, random)
    count = max(STEPS_PER_ROUND // len(tried), FEWEST_WINDOWS)
    typical_reward = max(
        steps.rewards.std(), steps.logged_returns(solver.gamma).std() / _horizon(solver.gamma)
    )
    q: ForestQ | None = None
    batches: list[tuple[np.ndarray, ...]] = []
    for number in range(N_ROUNDS):
        if q is None:
            new = simulator.logged_windows(count)
        else:
            new, _ = simulator.visit(partial(_explore, q, random), count, _length(solver.gamma))
        luck = np.repeat(_even_luck(len(new), random), len(tried))
        drawn = simulator.step(np.repeat(new, len(tried), axis=0), np.tile(tried, len(new)), luck)
        charged = drawn.rewards - solver.pessimism * typical_reward * drawn.novelty
        batches.append((new, *drawn._replace(rewards=charged)))
        windows, *columns = map(np.concatenate, zip(*batches, strict=True))
        last = number == N_ROUNDS - 1
        q = _solve(windows, Drawn(*columns), projection, steps.tried, q, solver, last)
    assert q is not None
    return q


def evaluate_in_model(steps: Transitions, solver: Solver) -> ForestQ:
    """The result holds the policy's value, and gives it for every action."""
    assert solver.policy is not None
    simulator, projection = Simulator(steps, solver.random), Projection.of(steps, solver.random)
    logged = simulator.logged_windows(EVALUATION_STEPS // 4)
    visited, actions = simulator.visit(
        solver.policy, EVALUATION_STEPS - len(logged), _length(solver.gamma)
    )
    windows, actions = np.vstack([logged, visited]), np.r_[solver.policy(logged), actions]
    drawn = simulator.step(windows, actions, _even_luck(len(windows), solver.random))
    every_action = np.ones(steps.n_actions, dtype=bool)
    rough = _solve(windows, drawn, projection, every_action, None, solver, last=False)
    return _solve(windows, drawn, projection, every_action, rough, solver, last=True)


def _solve(
    windows: np.ndarray,
    drawn: Drawn,
    projection: Projection,
    tried: np.ndarray,
    previous: ForestQ | None,
    solver: Solver,
    last: bool,
) -> ForestQ:
    rewards = drawn.rewards.reshape(len(windows), -1)
    discounts = solver.gamma * (1 - drawn.ending).reshape(rewards.shape)
    if previous is None:
        targets = rewards + discounts * _horizon(solver.gamma) * rewards.mean()
    else:
        targets = rewards + discounts * previous(drawn.windows).max(axis=1).reshape(rewards.shape)
    level = targets.mean(axis=1, keepdims=True)
    guide = np.hstack([unit_spread(part) for part in (level, targets - level, projection(windows))])
    features = projection.features(windows)
    averager = Averager(features, guide, np.ones(len(windows)), LEAF_SIZE, solver.seed())
    reader = averager.reader(projection.features(drawn.windows))

    def backup(targets: np.ndarray) -> np.ndarray:
        values = np.asfortranarray(reader @ averager.leaf_values(targets)).max(axis=1)
        return rewards + discounts * values.reshape(rewards.shape)

    return ForestQ(
        projection, (averager.forest(solver.iterate(backup, targets, rough=not last)),), tried
    )


def _explore(q: ForestQ, random: np.random.Generator, windows: np.ndarray) -> np.ndarray:
    at_random = random.choice(np.flatnonzero(q.tried), len(windows))
    return np.where(random.random(len(windows)) < EXPLORATION, at_random, q(windows).argmax(axis=1))


def _even_luck(count: int, random: np.random.Generator) -> np.ndarray:
    """Uniform numbers without clumps, so that the donors are used evenly."""
    return (random.permutation(count) + random.random()) / count


def _horizon(gamma: float) -> float:
    return 1 / max(1 - gamma, 0.01)


def _length(gamma: float) -> int:
    return int(np.clip(2 * _horizon(gamma), 10, 50))
