"""Control tasks with a delay or with hidden parameters, each with a twin that hides nothing."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from markov_gym_envs import DelayActions

make = partial(gym.make, disable_env_checker=True)


class DelayObservations(gym.Wrapper):
    """Shows each observation ``delay`` steps late, and the first one until then."""

    def __init__(self, env: gym.Env, delay: int) -> None:
        super().__init__(env)
        self._waiting: deque[Any] = deque(maxlen=delay + 1)

    def reset(self, **options: Any) -> tuple[Any, dict]:
        observation, info = self.env.reset(**options)
        self._waiting.clear()
        self._waiting.append(observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, ...]:
        observation, *rest = self.env.step(action)
        self._waiting.append(observation)
        return self._waiting[0], *rest


class Randomized(gym.Wrapper):
    """Draws parameters at each reset. With ``shown``, they follow the observation."""

    n_parameters: int

    def __init__(self, env: gym.Env, shown: bool = False) -> None:
        super().__init__(env)
        self._shown = shown
        size = env.observation_space.shape[0] + (self.n_parameters if shown else 0)
        self.observation_space = spaces.Box(-np.inf, np.inf, (size,), np.float32)

    def draw(self) -> list[float]:
        """Set the parameters, and return them near unit scale."""
        raise NotImplementedError

    def reset(self, **options: Any) -> tuple[np.ndarray, dict]:
        observation, info = self.env.reset(**options)
        self._parameters = self.draw()
        return self._show(observation), info

    def step(self, action: Any) -> tuple[Any, ...]:
        observation, *rest = self.env.step(action)
        return self._show(observation), *rest

    def _show(self, observation: np.ndarray) -> np.ndarray:
        if self._shown:
            observation = np.concatenate([observation, self._parameters])
        return observation.astype(np.float32)


class RandomPendulum(Randomized):
    """The motor's sign, its gain (0.7 to 1.3) and gravity (7 to 13) differ between episodes."""

    n_parameters = 2

    def draw(self) -> list[float]:
        gain = self.np_random.choice([-1, 1]) * self.np_random.uniform(0.7, 1.3)
        gravity = self.np_random.uniform(7, 13)
        self.unwrapped.m = 1 / gain  # the mass only divides the torque
        self.unwrapped.g = gravity
        return [gain, (gravity - 10) / 2]


class RandomCartPole(Randomized):
    """The push's sign, its force (5 to 15) and the pole's half length (0.25 to 1) differ."""

    n_parameters = 2

    def draw(self) -> list[float]:
        cart = self.unwrapped
        cart.force_mag = self.np_random.choice([-1, 1]) * self.np_random.uniform(5, 15)
        cart.length = self.np_random.uniform(0.25, 1.0)
        cart.polemass_length = cart.masspole * cart.length
        return [cart.force_mag / 10, (cart.length - 0.6) / 0.2]


class Puck(gym.Env):
    """Push a puck to the origin. Its two thrusters are turned by ``angle``, and a wind blows."""

    observation_space = spaces.Box(-np.inf, np.inf, (4,), np.float32)
    action_space = spaces.Box(-1, 1, (2,), np.float32)
    thrust = np.eye(2)
    wind = np.zeros(2)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self._position = self.np_random.uniform(-1, 1, 2)
        self._velocity = np.zeros(2)
        return self._observation(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        force = self.thrust @ action.clip(-1, 1) + self.wind + self.np_random.normal(0, 0.1, 2)
        self._velocity = 0.8 * self._velocity + 0.2 * force
        self._position = self._position + 0.1 * self._velocity
        return self._observation(), -float(np.hypot(*self._position)), False, False, {}

    def _observation(self) -> np.ndarray:
        return np.concatenate([self._position, self._velocity], dtype=np.float32)


class RandomPuck(Randomized):
    """The thrusters' angle (any) and the wind (up to 0.3 each way) differ between episodes."""

    n_parameters = 4

    def draw(self) -> list[float]:
        angle = self.np_random.uniform(-np.pi, np.pi)
        cos, sin = np.cos(angle), np.sin(angle)
        self.unwrapped.thrust = np.array([[cos, -sin], [sin, cos]])
        self.unwrapped.wind = self.np_random.uniform(-0.3, 0.3, 2)
        return [cos, sin, *self.unwrapped.wind / 0.2]


def _puck() -> gym.Env:
    return gym.wrappers.TimeLimit(Puck(), 100)


@dataclass(frozen=True)
class ControlTask:
    """A ``held_out`` task was fixed before any run, and shaped neither the state nor PPO."""

    make_env: Callable[[], gym.Env]
    make_true: Callable[[], gym.Env]
    held_out: bool = False


_pendulum = partial(make, "Pendulum-v1")
_cartpole = partial(make, "CartPole-v1")
_acrobot = partial(make, "Acrobot-v1")

CONTROL_TASKS = {
    "Pendulum, actions 6 late": ControlTask(lambda: DelayActions(_pendulum(), 6), _pendulum),
    "Pendulum, random motor and gravity": ControlTask(
        lambda: RandomPendulum(_pendulum()), lambda: RandomPendulum(_pendulum(), shown=True)
    ),
    "CartPole, observations 4 late": ControlTask(
        lambda: DelayObservations(_cartpole(), 4), _cartpole
    ),
    "Acrobot, actions 4 late": ControlTask(
        lambda: DelayActions(_acrobot(), 4), _acrobot, held_out=True
    ),
    "CartPole, random push and pole": ControlTask(
        lambda: RandomCartPole(_cartpole()),
        lambda: RandomCartPole(_cartpole(), shown=True),
        held_out=True,
    ),
    "Puck, random thrusters and wind": ControlTask(
        lambda: RandomPuck(_puck()), lambda: RandomPuck(_puck(), shown=True), held_out=True
    ),
}
