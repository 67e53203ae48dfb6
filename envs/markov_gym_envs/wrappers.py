"""Wrappers that turn a Markov environment into a task of known order."""

from collections import deque
from collections.abc import Sequence
from copy import deepcopy
from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs


def _flat_space(env: gym.Env) -> spaces.Box:
    flat = spaces.flatten_space(env.observation_space)
    if not isinstance(flat, spaces.Box):
        raise ValueError(
            f"The observation space {env.observation_space} has no fixed size. "
            "Convert it to a Box with gymnasium.wrappers.TransformObservation first."
        )
    return flat


def _names(env: gym.Env) -> Sequence[str]:
    has_names = env.has_wrapper_attr("observation_names")
    return env.get_wrapper_attr("observation_names") if has_names else ()


class HideVariables(gym.ObservationWrapper, RecordConstructorArgs):
    """Drop the entries at ``hidden`` from the flattened observation.

    Hiding the velocities of a mechanical system usually makes its order 2.

    >>> import gymnasium as gym
    >>> from markov_gym_envs import HideVariables
    >>> HideVariables(gym.make("CartPole-v1"), [1, 3]).observation_space.shape
    (2,)
    """

    def __init__(self, env: gym.Env, hidden: Sequence[int]) -> None:
        flat = _flat_space(env)
        size = flat.shape[0]
        if not all(isinstance(i, Integral) and 0 <= int(i) < size for i in hidden):
            raise ValueError(f"hidden must list positions from 0 to {size - 1}, got {hidden!r}.")
        self._visible = np.setdiff1d(np.arange(size), hidden)
        if not len(self._visible):
            raise ValueError(f"hidden={hidden!r} hides every variable. Leave at least one.")
        RecordConstructorArgs.__init__(self, hidden=[int(i) for i in hidden])
        gym.ObservationWrapper.__init__(self, env)
        low = flat.low[self._visible]
        high = flat.high[self._visible]
        self.observation_space = spaces.Box(low, high, dtype=low.dtype.type)
        names = _names(env)
        if len(names) == size:
            self.observation_names = tuple(names[i] for i in self._visible)

    def observation(self, observation: Any) -> np.ndarray:
        return np.asarray(spaces.flatten(self.env.observation_space, observation))[self._visible]


class SensorNoise(gym.ObservationWrapper, RecordConstructorArgs):
    """Add Gaussian noise with standard deviation ``sd`` to the flattened observation.

    Every past reading then helps to locate the state, so no finite order is exact.

    >>> import gymnasium as gym
    >>> from markov_gym_envs import SensorNoise
    >>> SensorNoise(gym.make("Pendulum-v1"), sd=0.1).observation_space
    Box(-inf, inf, (3,), float32)
    """

    def __init__(self, env: gym.Env, sd: float) -> None:
        if not 0 <= sd < np.inf:
            raise ValueError(f"sd must be finite and at least 0, got {sd!r}.")
        RecordConstructorArgs.__init__(self, sd=float(sd))
        gym.ObservationWrapper.__init__(self, env)
        self.sd = float(sd)
        size = _flat_space(env).shape[0]
        self.observation_space = spaces.Box(-np.inf, np.inf, (size,), np.float32)
        names = _names(env)
        if len(names) == size:
            self.observation_names = names

    def observation(self, observation: Any) -> np.ndarray:
        flat = np.asarray(spaces.flatten(self.env.observation_space, observation))
        return self.np_random.normal(flat, self.sd).astype(np.float32)


class DelayActions(gym.Wrapper, RecordConstructorArgs):
    """Carry out each action ``delay`` steps late, which makes the order ``delay + 1``.

    Until the first action arrives, the environment gets the valid action nearest to zero.

    >>> import gymnasium as gym
    >>> from markov_gym_envs import DelayActions
    >>> env = DelayActions(gym.make("FrozenLake-v1", is_slippery=False), delay=1)
    >>> _ = env.reset(seed=0)
    >>> move_right = 2
    >>> [env.step(move_right)[0] for _ in range(3)]
    [0, 1, 2]
    """

    def __init__(self, env: gym.Env, delay: int) -> None:
        if not isinstance(delay, Integral) or delay < 0:
            raise ValueError(f"delay must be a whole number of at least 0, got {delay!r}.")
        RecordConstructorArgs.__init__(self, delay=int(delay))
        gym.Wrapper.__init__(self, env)
        self.delay: int = int(delay)
        self._idle: Any = _idle_action(env.action_space)
        self._pending: deque[Any] = deque()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._pending = deque(deepcopy(self._idle) for _ in range(self.delay))
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self._pending.append(deepcopy(action))
        return self.env.step(self._pending.popleft())


def _idle_action(space: spaces.Space) -> Any:
    match space:
        case spaces.Dict():
            return {key: _idle_action(part) for key, part in space.spaces.items()}
        case spaces.Tuple():
            return tuple(_idle_action(part) for part in space.spaces)
        case spaces.Box():
            return np.clip(np.zeros_like(space.low), space.low, space.high)
        case spaces.Discrete():
            return int(np.clip(0, space.start, space.start + space.n - 1))
        case spaces.MultiDiscrete():
            return np.clip(0, space.start, space.start + space.nvec - 1)
        case spaces.MultiBinary():
            return np.zeros(space.shape, space.dtype)
    raise ValueError(
        f"Cannot delay actions from {space}. Use Box, Discrete, MultiDiscrete, MultiBinary, or a "
        "Tuple or Dict of them."
    )
