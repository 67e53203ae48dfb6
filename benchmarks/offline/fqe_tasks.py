"""Environments and fixed policies on which to compare FQE with true rollouts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace

import gymnasium as gym
import numpy as np

import markov_gym as mg

Action = int | np.ndarray
# From a window of order 1 to an action.
Policy = Callable[[np.ndarray], Action]

TRUTH_STEPS = 100_000
TRUTH_SEED = 500
NEGLIGIBLE_WEIGHT = 0.002
# The share of random actions in each kind of log.
LOGS = {"own": 0.0, "noisy": 0.3, "random": 1.0}


@dataclass(frozen=True)
class PolicyTask:
    env_id: str
    gamma: float
    policy: Policy

    def logs(self, kind: str, steps: int, seed: int) -> mg.Trajectories:
        env = gym.make(self.env_id, max_episode_steps=self._time_limit)
        random = np.random.default_rng(seed)
        explorer = gym.make(self.env_id).action_space
        explorer.seed(seed)

        def behave(observation: object) -> Action:
            explores = random.random() < LOGS[kind]
            return explorer.sample() if explores else self._act(env, observation)

        return mg.collect(env, steps, policy=behave, seed=seed, progress=False)

    def true_value(self) -> dict[str, float]:
        """The mean discounted return from a reset. A time limit is no part of a value."""
        horizon = int(np.log(NEGLIGIBLE_WEIGHT) / np.log(self.gamma))
        env = gym.make(self.env_id, max_episode_steps=horizon)
        played = mg.collect(
            env, TRUTH_STEPS, policy=lambda o: self._act(env, o), seed=TRUTH_SEED, progress=False
        )
        returns = [e.rewards @ self.gamma ** np.arange(e.n_steps) for e in played.episodes[:-1]]
        return {
            "value": float(np.mean(returns)),
            "standard_error": float(np.std(returns, ddof=1) / np.sqrt(len(returns))),
            "episodes": len(returns),
        }

    @property
    def _time_limit(self) -> int:
        return gym.spec(self.env_id).max_episode_steps or 200

    def _act(self, env: gym.Env, observation: object) -> Action:
        window = gym.spaces.flatten(env.observation_space, observation)
        return self.policy(np.asarray(window, dtype=np.float32))


@cache
def _best_actions(env_id: str) -> np.ndarray:
    """Value iteration on the environment's own table of transitions."""
    table = gym.make(env_id).unwrapped.P
    shape = len(table), len(table[0])
    rows = [(s, a, *outcome) for s in table for a in table[s] for outcome in table[s][a]]
    states, actions, chances, following, rewards, ends = map(np.array, zip(*rows, strict=True))
    q = np.zeros(shape)
    for _ in range(300):
        future = np.where(ends, 0, q.max(axis=1)[following])
        targets = chances * (rewards + 0.97 * future)
        q = np.bincount(states * shape[1] + actions, targets).reshape(shape)
    return q.round(9).argmax(axis=1)


def _solved(env_id: str, gamma: float) -> PolicyTask:
    return PolicyTask(env_id, gamma, lambda window: int(_best_actions(env_id)[window.argmax()]))


def _swing_up(window: np.ndarray) -> np.ndarray:
    cos, sin, speed = window
    if cos > 0.85:
        return np.clip([-10 * sin - 2 * speed], -2, 2)
    return np.clip([speed * (15 - speed**2 / 2 - 15 * cos) + 0.1], -2, 2)


def _land(window: np.ndarray) -> int:
    from gymnasium.envs.box2d.lunar_lander import heuristic

    return heuristic(SimpleNamespace(unwrapped=SimpleNamespace(continuous=False)), window)


def _reach(window: np.ndarray) -> np.ndarray:
    """Pull the fingertip toward the target through the transposed Jacobian, with damping."""
    shoulder, elbow = np.arctan2(window[2:4], window[:2])
    forearm = 0.11 * np.array([-np.sin(shoulder + elbow), np.cos(shoulder + elbow)])
    arm = forearm + 0.1 * np.array([-np.sin(shoulder), np.cos(shoulder)])
    return np.clip(-10 * np.array([arm, forearm]) @ window[8:10] - 0.02 * window[6:8], -1, 1)


# FQE was developed on these, and on the glucose model and Tiger.
DEVELOPMENT = {
    "Acrobot": PolicyTask("Acrobot-v1", 0.99, lambda w: 2 if w[5] > 0 else 0),
    "CartPole": PolicyTask("CartPole-v1", 0.99, lambda w: int(w[3] > 0)),
    "Pendulum": PolicyTask("Pendulum-v1", 0.97, _swing_up),
    "Hopper": PolicyTask("Hopper-v5", 0.97, lambda w: np.clip(-2 * w[2:5] - 0.1 * w[8:11], -1, 1)),
    "FrozenLake8x8": _solved("FrozenLake8x8-v1", 0.99),
}
# These were fixed before that work began, and took no part in it.
HELD_OUT = {
    "MountainCar": PolicyTask("MountainCar-v0", 0.99, lambda w: 2 if w[1] > 0 else 0),
    "MountainCarContinuous": PolicyTask(
        "MountainCarContinuous-v0", 0.99, lambda w: np.tanh(200 * w[1:] - 0.2)
    ),
    "LunarLander": PolicyTask("LunarLander-v3", 0.99, _land),
    "InvertedPendulum": PolicyTask("InvertedPendulum-v5", 0.97, lambda w: np.clip(w[1:2], -3, 3)),
    "Reacher": PolicyTask("Reacher-v5", 0.95, _reach),
    "CliffWalkingSlippery": _solved("CliffWalkingSlippery-v1", 0.97),
    "Taxi": _solved("Taxi-v4", 0.97),
    # Stick on 20 or 21. The window starts with the player's sum, one-hot.
    "Blackjack": PolicyTask("Blackjack-v1", 0.99, lambda w: int(w[:32].argmax() < 20)),
}
