"""Wrappers that give a simulator the traits of a real plant's log."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.atlas.setups.faults import Reset, Step

# Autoregressive coefficients of signals that affect nothing, newest lag first.
HUM = (0.4, 0.0, -0.5)
WEATHER = (2.6, -2.25, 0.648)  # white noise smoothed three times, with poles 0.9, 0.9 and 0.8
BURN_IN_STEPS = 100


class IdleSignals(gym.ObservationWrapper):
    """Adds ``count`` autoregressive signals that affect neither the plant nor the reward.

    The variables are named ``plant_0``, ``plant_1``, ... and then ``idle_0``, ``idle_1``, ...
    Each signal has a standard deviation near 1, and runs on from one episode to the next.
    """

    def __init__(self, env: gym.Env, coefficients: Sequence[float], count: int) -> None:
        super().__init__(env)
        n_plant = gym.spaces.flatdim(env.observation_space)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (n_plant + count,), np.float32)
        self.observation_names = [f"plant_{i}" for i in range(n_plant)]
        self.observation_names += [f"idle_{i}" for i in range(count)]
        self.coefficients = np.array(coefficients)
        self.count = count
        self.innovation_sd = 1 / _stationary_sd(self.coefficients)
        self._restart(seed=0)

    def _restart(self, seed: int) -> None:
        # A stream of its own, so that the signals do not repeat the plant's draws.
        self.rng = np.random.default_rng(seed).spawn(1)[0]
        self.recent = np.zeros((len(self.coefficients), self.count))
        for _ in range(BURN_IN_STEPS):
            self._advance()

    def _advance(self) -> np.ndarray:
        signals = self.rng.normal(self.coefficients @ self.recent, self.innovation_sd)
        self.recent = np.vstack([signals, self.recent[:-1]])
        return signals

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Reset:
        if seed is not None:
            self._restart(seed)
        return super().reset(seed=seed, options=options)

    def observation(self, observation: Any) -> np.ndarray:
        plant = gym.spaces.flatten(self.env.observation_space, observation)
        return np.append(plant, self._advance()).astype(np.float32)


def _stationary_sd(coefficients: np.ndarray) -> float:
    """The standard deviation of an autoregression with unit innovations, from its spectrum."""
    transfer = np.fft.fft(np.append(1, -coefficients), 4096)
    return float(np.sqrt(np.mean(np.abs(transfer) ** -2)))


class ActuatorNoise(gym.ActionWrapper):
    """Gaussian noise joins each action. Its standard deviation is a share of the action's range.

    With ``redraw_chance``, that share is drawn again from ``sd_range``, evenly on a log scale, at
    each reset and with that chance at each step. The law is always the same, so nothing drifts.
    """

    def __init__(
        self, env: gym.Env, sd_range: tuple[float, float], redraw_chance: float = 0.0
    ) -> None:
        super().__init__(env)
        self.sd_range = sd_range
        self.redraw_chance = redraw_chance

    def _redraw(self) -> None:
        self.sd = np.exp(self.np_random.uniform(*np.log(self.sd_range)))

    def reset(self, **options: Any) -> Reset:
        start = self.env.reset(**options)
        self._redraw()
        return start

    def action(self, action: np.ndarray) -> np.ndarray:
        if self.np_random.random() < self.redraw_chance:
            self._redraw()
        space = self.action_space
        noisy = self.np_random.normal(action, self.sd * (space.high - space.low))
        return np.clip(noisy, space.low, space.high).astype(space.dtype)


class TimeInRange(gym.Wrapper):
    """The reward is 1 while one variable is within a band, 0 near the band, and -1 far from it."""

    def __init__(self, env: gym.Env, column: int, low: float, high: float) -> None:
        super().__init__(env)
        self.column = column
        self.middle = (low + high) / 2
        self.half_width = (high - low) / 2

    def step(self, action: Any) -> Step:
        observation, _, *rest = self.env.step(action)
        distance = abs(observation[self.column] - self.middle) / self.half_width
        reward = np.select([distance < 1, distance < 2], [1.0, 0.0], -1.0)
        return observation, float(reward), *rest


class SwitchingCost(gym.Wrapper):
    """The reward pays for each change of the action, though the last action is not shown."""

    def __init__(self, env: gym.Env, weight: float) -> None:
        super().__init__(env)
        self.weight = weight

    def reset(self, **options: Any) -> Reset:
        self.last_action = np.zeros(self.action_space.shape)
        return self.env.reset(**options)

    def step(self, action: np.ndarray) -> Step:
        observation, reward, *rest = self.env.step(action)
        cost = self.weight * np.abs(action - self.last_action).sum()
        self.last_action = np.copy(action)
        return observation, float(reward - cost), *rest


class StoppedByHand(gym.Wrapper):
    """Each episode is cut at a length drawn evenly between two bounds."""

    def __init__(self, env: gym.Env, shortest: int, longest: int) -> None:
        super().__init__(env)
        self.lengths = (shortest, longest + 1)

    def reset(self, **options: Any) -> Reset:
        start = self.env.reset(**options)
        self.steps_left = self.np_random.integers(*self.lengths)
        return start

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.steps_left -= 1
        return observation, reward, terminated, bool(truncated or self.steps_left == 0), info
