"""Small environments, each of which needs one kind of memory."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Bandit(gym.Env):
    """One of three slot machines pays far more often. Which one is drawn at each reset."""

    observation_space = spaces.Discrete(1)
    action_space = spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.best = int(self.np_random.integers(3))
        return 0, {}

    def step(self, action):
        chance = 0.9 if action == self.best else 0.1
        return 0, float(self.np_random.random() < chance), False, False, {}


class CardCounting(gym.Env):
    """A card is dealt at each step. The agent is asked how often one suit has been dealt."""

    observation_space = spaces.Dict(dealt=spaces.Discrete(4), asked=spaces.Discrete(4))
    action_space = spaces.Discrete(6)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._counts = np.zeros(4, dtype=int)
        return self._deal(), {}

    def step(self, action):
        reward = float(action == self.answer)
        return self._deal(), reward, False, False, {}

    def _deal(self):
        dealt, asked = self.np_random.integers(4, size=2)
        self._counts[dealt] += 1
        self.answer = min(self._counts[asked], 5)
        return {"dealt": dealt, "asked": asked}


class UnknownMotor(gym.Env):
    """A noisy speed, driven by a motor whose gain is drawn at each reset."""

    observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float32)
    action_space = spaces.Box(-1, 1, (1,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.gain = self.np_random.uniform(-2, 2)
        self._speed = np.zeros(1)
        return self._speed.astype(np.float32), {}

    def step(self, action):
        self._speed = 0.5 * self._speed + self.gain * action + self.np_random.normal(0, 0.3, 1)
        return self._speed.astype(np.float32), -abs(self._speed[0] - 1), False, False, {}


class NoisyAngle(gym.ObservationWrapper):
    """A pendulum that shows only the cosine and sine of its angle, through noise."""

    NOISE = 0.2
    observation_space = spaces.Box(-np.inf, np.inf, (2,), np.float32)

    def observation(self, observation):
        return (observation[:2] + self.np_random.normal(0, self.NOISE, 2)).astype(np.float32)
