"""Who acts in a log: an operator whose commands change slowly, or a controller."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from benchmarks.atlas.task import MakePolicy, Policy

# Maps an observation to an action, with no chance in it.
Rule = Callable[[np.ndarray], Any]


def smooth_commands(correlation: float) -> MakePolicy:
    """An AR(1) process, squashed into the bounds of a Box. It ignores the observation."""

    def make(space: spaces.Box, rng: np.random.Generator) -> Policy:
        middle = (space.high + space.low) / 2
        half_range = (space.high - space.low) / 2
        innovation_sd = np.sqrt(1 - correlation**2)
        level = rng.normal(size=space.shape)

        def act(observation: Any) -> np.ndarray:
            nonlocal level
            level = correlation * level + rng.normal(0, innovation_sd, space.shape)
            return (middle + half_range * np.tanh(level / 2)).astype(space.dtype)

        return act

    return make


def controller(rule: Rule, noise: float = 0.0) -> MakePolicy:
    """Follows ``rule``, within the bounds of the action space.

    ``noise`` is the chance of a random discrete action, or the standard deviation of what is
    added to a continuous one, as a share of its range.
    """

    def make(space: spaces.Space, rng: np.random.Generator) -> Policy:
        def choose(observation: np.ndarray) -> int:
            if rng.random() < noise:
                return int(rng.integers(space.n))
            return int(rule(observation))

        def steer(observation: np.ndarray) -> np.ndarray:
            action = rule(observation) + rng.normal(0, noise * (space.high - space.low))
            return np.clip(action, space.low, space.high).astype(space.dtype)

        return choose if isinstance(space, spaces.Discrete) else steer

    return make


def swing_up_pendulum(observation: np.ndarray) -> float:
    """Pumps energy in, and holds the pendulum once it is near the top."""
    cos, sin, speed = observation
    if cos > 0.8:
        return -12 * np.arctan2(sin, cos) - 2.5 * speed
    missing_energy = 15 * (1 - cos) - speed**2 / 2
    return 0.3 * speed * missing_energy


def balance_cartpole(observation: np.ndarray) -> int:
    return int(observation @ [0.05, 0.2, 3.0, 0.6] > 0)


def pump_acrobot(observation: np.ndarray) -> int:
    """Turns the elbow against the shoulder's motion."""
    return 0 if observation[4] > 0 else 2


def balance_inverted_pendulum(observation: np.ndarray) -> float:
    return observation @ [0.2, 3.0, 0.3, 0.4]


def reach_target(observation: np.ndarray) -> np.ndarray:
    """Pulls Reacher's fingertip towards the target through the arm's Jacobian, with damping."""
    shoulder, elbow = np.arctan2(observation[2:4], observation[:2])
    angles = np.array([shoulder, shoulder + elbow])
    upper_arm, forearm = 0.1 * np.column_stack([-np.sin(angles), np.cos(angles)])
    jacobian = np.array([upper_arm + forearm, forearm])
    return -20 * jacobian @ observation[8:10] - 0.03 * observation[6:8]


def hold_reservoir_level(observation: np.ndarray) -> float:
    """Releases a larger share of the water as the level rises."""
    return 0.1 + 0.004 * observation[0]
