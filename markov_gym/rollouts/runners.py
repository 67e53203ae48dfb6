"""One way to step an Env, a Gymnasium VectorEnv in any autoreset mode, or an SB3 VecEnv."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate

from markov_gym.history.autoreset import autoreset_mode, final_observations_copied, local_envs
from markov_gym.history.batches import to_batch
from markov_gym.support.errors import InputTypeError


class Step(NamedTuple):
    """What one environment's action led to; ``observation`` is None if it was not kept."""

    observation: Any
    reward: float
    terminated: bool
    ended: bool
    maybe_overwritten: bool = False


def equals_reset(space: gym.Space, final: Any, first: Any) -> bool:
    """Whether a final observation could be an array that the next reset has overwritten."""
    if not (isinstance(final, np.ndarray | dict | tuple) and space.is_np_flattenable):
        return False
    before, after = (np.asarray(gym.spaces.flatten(space, x)) for x in (final, first))
    return np.array_equal(before, after)


class Runner(ABC):
    """Steps ``n_envs`` environments. ``local`` lists them, if they live in this process."""

    n_envs: int
    local: list[gym.Env]
    observation_space: gym.Space
    action_space: gym.Space

    @abstractmethod
    def reset(self, seed: int | None) -> None: ...

    @abstractmethod
    def observations(self) -> list[Any | None]:
        """What to act on next, resetting where needed; None where a reset is still to come."""

    @abstractmethod
    def step(self, actions: list[Any]) -> list[Step | None]:
        """One entry per environment; None where this call only reset it."""

    def for_policy(self, observation: Any) -> Any:
        return observation

    def workers_have(self, name: str) -> bool:
        """Whether the environments live in other processes and have the attribute ``name``."""
        return False

    def call_worker(self, index: int, method: str, *arguments: Any) -> Any:
        raise NotImplementedError


class EnvRunner(Runner):
    def __init__(self, env: gym.Env) -> None:
        # Wrapped, so that every layer of the user's environment has one above it.
        self.env: gym.Env = gym.Wrapper(env)
        self.n_envs, self.local = 1, [self.env]
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def reset(self, seed: int | None) -> None:
        self._observation, self._ended = self.env.reset(seed=seed)[0], False

    def observations(self) -> list[Any | None]:
        if self._ended:
            self.reset(None)
        return [self._observation]

    def step(self, actions: list[Any]) -> list[Step | None]:
        self._observation, reward, terminated, truncated, _ = self.env.step(actions[0])
        self._ended = bool(terminated or truncated)
        return [Step(self._observation, np.asarray(reward).item(), bool(terminated), self._ended)]


class VectorRunner(Runner):
    def __init__(self, env: VectorEnv) -> None:
        self.env, self.n_envs, self.local = env, env.num_envs, local_envs(env)
        self.observation_space = env.single_observation_space
        self.action_space = env.single_action_space
        self._mode = autoreset_mode(env)
        self._call: Any = getattr(env.unwrapped, "call", None)

    def reset(self, seed: int | None) -> None:
        self._current = self._split(self.env.reset(seed=seed)[0])
        self._ended = np.zeros(self.n_envs, dtype=bool)

    def observations(self) -> list[Any | None]:
        if self._mode == AutoresetMode.NEXT_STEP:
            return [None if end else o for o, end in zip(self._current, self._ended, strict=True)]
        if self._mode == AutoresetMode.DISABLED and self._ended.any():
            fresh = self._split(self.env.reset(options={"reset_mask": self._ended.copy()})[0])
            for i in np.flatnonzero(self._ended):
                self._current[i] = fresh[i]
        return self._current

    def step(self, actions: list[Any]) -> list[Step | None]:
        batch, rewards, terminated, truncated, info = self.env.step(
            to_batch(self.action_space, actions)
        )
        only_reset = self._ended & (self._mode == AutoresetMode.NEXT_STEP)
        self._current, self._ended = self._split(batch), np.logical_or(terminated, truncated)
        steps: list[Step | None] = []
        for i, observation in enumerate(self._current):
            step = Step(observation, rewards[i], bool(terminated[i]), bool(self._ended[i]))
            if step.ended and self._mode == AutoresetMode.SAME_STEP:
                final = _final_observation(info, i)
                doubt = not self.local and equals_reset(self.observation_space, final, observation)
                step = step._replace(observation=final, maybe_overwritten=doubt)
            steps.append(None if only_reset[i] else step)
        return steps

    def workers_have(self, name: str) -> bool:
        return self._call is not None and all(self._call("has_wrapper_attr", name))

    def call_worker(self, index: int, method: str, *arguments: Any) -> Any:
        return self._call(method, *arguments)[index]  # Gymnasium cannot address one worker

    def _split(self, batch: Any) -> list[Any]:
        return list(iterate(self.env.observation_space, batch))


def _final_observation(info: Any, env: int) -> Any:
    if isinstance(info, list):  # under DictInfoToList
        return info[env].get("final_obs")
    return info["final_obs"][env] if "final_obs" in info else None


class VecEnvRunner(Runner):
    """Drives a Stable-Baselines3 VecEnv without importing the library."""

    def __init__(self, env: Any) -> None:
        # Step beneath a VecNormalize: it clips, and gives no raw terminal observation.
        self._normalizer = env if _is_normalizer(env) else None
        self.env = env.venv if self._normalizer else env
        self.n_envs, self.local = env.num_envs, local_envs(env)
        self.observation_space, self.action_space = self.env.observation_space, env.action_space
        self._batch_space = batch_space(self.observation_space, self.n_envs)

    def reset(self, seed: int | None) -> None:
        self.env.seed(seed)
        self._current = list(iterate(self._batch_space, self.env.reset()))

    def observations(self) -> list[Any | None]:
        return self._current

    def step(self, actions: list[Any]) -> list[Step | None]:
        batch, rewards, dones, infos = self.env.step(to_batch(self.action_space, actions))
        self._current = list(iterate(self._batch_space, batch))
        steps = [
            vec_env_step(self.observation_space, *result)
            for result in zip(self._current, rewards, dones, infos, strict=True)
        ]
        return [step._replace(maybe_overwritten=False) if self.local else step for step in steps]

    def for_policy(self, observation: Any) -> Any:
        return self._normalizer.normalize_obs(observation) if self._normalizer else observation

    def workers_have(self, name: str) -> bool:
        return bool(self.env.has_attr(name))

    def call_worker(self, index: int, method: str, *arguments: Any) -> Any:
        return self.env.env_method(method, *arguments, indices=index)[0]


def vec_env_step(space: gym.Space, observation: Any, reward: float, done: Any, info: Any) -> Step:
    """One environment's part of what a VecEnv's step returns."""
    if not done:
        return Step(observation, reward, False, False)
    final, terminated = info.get("terminal_observation"), not info.get("TimeLimit.truncated")
    return Step(final, reward, terminated, True, equals_reset(space, final, observation))


def _is_normalizer(env: Any) -> bool:
    return hasattr(type(env), "normalize_obs")


@contextmanager
def running(env: Any) -> Iterator[Runner]:
    if isinstance(env, gym.Env):
        yield EnvRunner(env)
    elif isinstance(env, VectorEnv):
        with final_observations_copied(env):
            yield VectorRunner(env)
    elif hasattr(env, "step_wait") and hasattr(env, "env_method"):
        with final_observations_copied(env), _statistics_frozen(env):
            yield VecEnvRunner(env)
    else:
        raise InputTypeError(
            "env must be an environment id, a gymnasium Env or VectorEnv, or a Stable-Baselines3 "
            f"VecEnv, got {type(env).__name__}."
        )


@contextmanager
def _statistics_frozen(layer: Any) -> Iterator[None]:
    """A VecNormalize that goes on learning adds drift to the data, and changes under its model."""
    with ExitStack() as restore:
        while layer is not None:
            if _is_normalizer(layer):
                restore.callback(setattr, layer, "training", layer.training)
                layer.training = False
            layer = vars(layer).get("venv")
        yield
