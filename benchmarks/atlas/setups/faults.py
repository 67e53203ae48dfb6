"""Faults that real set-ups have, and that neither Gymnasium nor markov_gym_envs provides."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

Step = tuple[Any, Any, bool, bool, dict[str, Any]]
Reset = tuple[Any, dict[str, Any]]
# Sets a parameter of the simulator, which is the unwrapped environment.
SetParameter = Callable[[Any, float], None]


class Timed(gym.Wrapper):
    """Counts the steps of this episode, and those since it was built."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.clock = 0
        self.elapsed = 0

    def reset(self, **options: Any) -> Reset:
        self.clock = 0
        return self.env.reset(**options)

    def step(self, action: Any) -> Step:
        self.clock += 1
        self.elapsed += 1
        return self.env.step(action)


Schedule = Callable[[Timed], float]


class Tributary(Timed):
    """More water reaches MO-Gymnasium's reservoir, in amounts that follow a schedule."""

    def __init__(self, env: gym.Env, inflow: Schedule) -> None:
        super().__init__(env)
        self.inflow = inflow

    def step(self, action: Any) -> Step:
        level, *rest = super().step(action)
        self.unwrapped.state = level + np.float32(self.inflow(self))
        return self.unwrapped.state, *rest


class Slipping(Timed):
    """A random discrete action replaces the agent's, with a chance that follows a schedule."""

    def __init__(self, env: gym.Env, chance: Schedule) -> None:
        super().__init__(env)
        self.chance = chance

    def step(self, action: Any) -> Step:
        if self.np_random.random() < self.chance(self):
            action = int(self.np_random.integers(self.action_space.n))
        return super().step(action)


class Randomised(gym.Wrapper):
    """A parameter of the simulator is drawn afresh for each episode."""

    def __init__(self, env: gym.Env, set_parameter: SetParameter, low: float, high: float) -> None:
        super().__init__(env)
        self.set_parameter = set_parameter
        self.bounds = (low, high)

    def reset(self, **options: Any) -> Reset:
        start = self.env.reset(**options)
        self.set_parameter(self.unwrapped, self.np_random.uniform(*self.bounds))
        return start


class DroppedFrames(gym.Wrapper):
    """A lost observation is replaced by the last one that arrived."""

    def __init__(self, env: gym.Env, chance: float, most_in_a_row: float = np.inf) -> None:
        super().__init__(env)
        self.chance = chance
        self.most_in_a_row = most_in_a_row

    def reset(self, **options: Any) -> Reset:
        self.last, info = self.env.reset(**options)
        self.lost = 0
        return self.last, info

    def step(self, action: Any) -> Step:
        observation, *rest = self.env.step(action)
        if self.lost < self.most_in_a_row and self.np_random.random() < self.chance:
            self.lost += 1
        else:
            self.last = observation
            self.lost = 0
        return np.copy(self.last), *rest


class MissedTicks(gym.Wrapper):
    """Now and then the controller misses a tick, so its action runs for two."""

    def __init__(self, env: gym.Env, chance: float) -> None:
        super().__init__(env)
        self.chance = chance

    def step(self, action: Any) -> Step:
        first = self.env.step(action)
        _, first_reward, terminated, truncated, _ = first
        if terminated or truncated or self.np_random.random() >= self.chance:
            return first
        observation, reward, *rest = self.env.step(action)
        return observation, first_reward + reward, *rest


class RangeScaler(gym.ObservationWrapper):
    """A home-made normaliser: each variable is scaled to the range that it has shown so far."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.observation_space = gym.spaces.Box(0, 1, env.observation_space.shape, np.float64)
        self.low = np.inf
        self.high = -np.inf

    def observation(self, observation: np.ndarray) -> np.ndarray:
        self.low = np.minimum(self.low, observation)
        self.high = np.maximum(self.high, observation)
        return (observation - self.low).astype(float) / (self.high - self.low + 1e-8)


class MeanRemover(gym.ObservationWrapper):
    """A home-made normaliser: a moving average is subtracted from each observation."""

    def __init__(self, env: gym.Env, rate: float) -> None:
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, env.observation_space.shape)
        self.rate = rate
        self.mean = 0.0

    def observation(self, observation: np.ndarray) -> np.ndarray:
        self.mean = self.mean + self.rate * (observation - self.mean)
        return observation - self.mean


class RewardScaler(gym.RewardWrapper):
    """A home-made normaliser: rewards are divided by a moving average of their size."""

    def __init__(self, env: gym.Env, rate: float) -> None:
        super().__init__(env)
        self.rate = rate
        self.size = 1.0

    def reward(self, reward: Any) -> float:
        self.size += self.rate * (abs(reward) - self.size)
        return float(reward / self.size)


def attribute(name: str) -> SetParameter:
    return lambda simulator, value: setattr(simulator, name, value)


def push(simulator: Any, force: float) -> None:
    """A steady force on a MuJoCo model's first joint."""
    simulator.data.qfrc_applied[0] = force


def motor_strength(simulator: Any, gear: float) -> None:
    simulator.model.actuator_gear[:, 0] = gear
