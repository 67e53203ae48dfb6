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
from markov_gym.rollouts.layers import Visitor, visiting_parts
from markov_gym.rollouts.protocols import Action, LiveEnv, Observation, VecEnv
from markov_gym.rollouts.raw_view import RawView, freeze_vec_normalizers, vec_normalizers
from markov_gym.support.errors import InputTypeError


class Step(NamedTuple):
    """What one environment's action led to; ``observation`` is None if it was not kept."""

    observation: Observation
    reward: float
    terminated: bool
    ended: bool
    maybe_overwritten: bool = False


def equals_reset(final: Observation, first: Observation) -> bool:
    """Whether a final observation could be an array that the next reset has overwritten."""
    return isinstance(final, np.ndarray | dict | tuple) and _equal(final, first)


def _equal(one: Observation, other: Observation) -> bool:
    if isinstance(one, dict):
        return all(_equal(one[key], other[key]) for key in other)
    if isinstance(one, tuple):
        return all(map(_equal, one, other))
    # A batch has the declared dtype, which the environment's own array may lack.
    return np.array_equal(np.asarray(one, np.asarray(other).dtype), other)


class Runner(ABC):
    """Steps the ``n_envs`` environments in ``env``, which ``parts`` visits."""

    env: LiveEnv
    parts: Visitor
    n_envs: int
    observation_space: gym.Space
    action_space: gym.Space

    @abstractmethod
    def reset(self, seed: int | None) -> None: ...

    @abstractmethod
    def observations(self) -> list[Observation]:
        """What to record next, resetting where needed; None where a reset is still to come."""

    @abstractmethod
    def step(self, actions: list[Action]) -> list[Step | None]:
        """One entry per environment; None where this call only reset it."""

    def for_policy(self, observations: list[Observation]) -> list[Observation]:
        """The latest ``observations`` as a policy sees them."""
        return observations

    def batch(self, seen: list[Observation]) -> Observation:
        """The latest result of ``for_policy``, with no gaps, as one batch."""
        return to_batch(self.observation_space, seen)


class EnvRunner(Runner):
    env: gym.Env

    def __init__(self, env: gym.Env, parts: Visitor) -> None:
        self.env = env
        self.parts = parts
        self.n_envs = 1
        self.observation_space = env.observation_space
        self.action_space = env.action_space

    def reset(self, seed: int | None) -> None:
        self._observation = self.env.reset(seed=seed, options=None)[0]
        self._ended = False

    def observations(self) -> list[Observation]:
        if self._ended:
            self.reset(None)
        return [self._observation]

    def step(self, actions: list[Action]) -> list[Step | None]:
        self._observation, reward, terminated, truncated, _ = self.env.step(actions[0])
        self._ended = bool(terminated or truncated)
        return [Step(self._observation, np.asarray(reward).item(), bool(terminated), self._ended)]


class VectorRunner(Runner):
    env: VectorEnv

    def __init__(self, env: VectorEnv, parts: Visitor) -> None:
        self.env = env
        self.parts = parts
        self.n_envs = env.num_envs
        self.observation_space = env.single_observation_space
        self.action_space = env.single_action_space
        self._mode = autoreset_mode(env)
        self._is_local = bool(local_envs(env))

    def reset(self, seed: int | None) -> None:
        self._current = self._split(self.env.reset(seed=seed)[0])
        self._ended = np.zeros(self.n_envs, dtype=bool)

    def observations(self) -> list[Observation]:
        if self._mode == AutoresetMode.NEXT_STEP:
            return [None if end else o for o, end in zip(self._current, self._ended, strict=True)]
        if self._mode == AutoresetMode.DISABLED and self._ended.any():
            fresh = self._split(self.env.reset(options={"reset_mask": self._ended.copy()})[0])
            for i in np.flatnonzero(self._ended):
                self._current[i] = fresh[i]
        return self._current

    def step(self, actions: list[Action]) -> list[Step | None]:
        batch, rewards, terminated, truncated, info = self.env.step(
            _action_batch(self.action_space, actions)
        )
        only_reset = self._ended & (self._mode == AutoresetMode.NEXT_STEP)
        self._current = self._split(batch)
        self._ended = np.logical_or(terminated, truncated)
        steps: list[Step | None] = []
        for i, observation in enumerate(self._current):
            step = Step(observation, rewards[i], bool(terminated[i]), bool(self._ended[i]))
            if step.ended and self._mode == AutoresetMode.SAME_STEP:
                final = _final_observation(info, i)
                suspect = not self._is_local and equals_reset(final, observation)
                step = step._replace(observation=final, maybe_overwritten=suspect)
            steps.append(None if only_reset[i] else step)
        return steps

    def _split(self, batch: Observation) -> list[Observation]:
        return list(iterate(self.env.observation_space, batch))


def _final_observation(info: Any, env: int) -> Observation:
    if isinstance(info, list):  # under DictInfoToList
        return info[env].get("final_obs")
    return info["final_obs"][env] if "final_obs" in info else None


def _action_batch(space: gym.Space, actions: list[Action]) -> Action:
    if isinstance(space, gym.spaces.Box) and np.dtype(space.dtype).kind != "f":
        return np.array(actions)  # Stable-Baselines3 plays fractions in a Box of integers too
    return to_batch(space, actions)


class VecEnvRunner(Runner):
    """Drives a Stable-Baselines3 VecEnv. Under a VecNormalize, ``raw`` gives what is recorded."""

    env: VecEnv

    def __init__(self, env: VecEnv, parts: Visitor, raw: RawView | None) -> None:
        self.env = env
        self.parts = parts
        self.n_envs = env.num_envs
        self.observation_space = (raw or env).observation_space
        self.action_space = env.action_space
        self._raw = raw
        self._batch_space = batch_space(self.observation_space, self.n_envs)
        self._is_local = bool(local_envs(env))

    def reset(self, seed: int | None) -> None:
        self.env.seed(seed)
        self._shown = self.env.reset()
        self._current = self._split(self._raw.reset() if self._raw else self._shown)

    def observations(self) -> list[Observation]:
        return self._current

    def step(self, actions: list[Action]) -> list[Step | None]:
        batch = _action_batch(self.action_space, actions)
        result = self.env.step(batch)
        self._shown = result[0]
        reached, rewards, dones, infos = self._raw.step(batch) if self._raw else result
        self._current = self._split(reached)
        steps = map(vec_env_step, self._current, rewards, dones, infos)
        return [s._replace(maybe_overwritten=False) if self._is_local else s for s in steps]

    def for_policy(self, observations: list[Observation]) -> list[Observation]:
        return self._split(self._shown) if self._raw else observations

    def batch(self, seen: list[Observation]) -> Observation:
        return self._shown if self._raw else super().batch(seen)

    def _split(self, batch: Observation) -> list[Observation]:
        return list(iterate(self._batch_space, batch))


def vec_env_step(observation: Observation, reward: float, done: Any, info: Any) -> Step:
    """One environment's part of what a VecEnv's step returns."""
    if not done:
        return Step(observation, reward, terminated=False, ended=False)
    final = info.get("terminal_observation")
    terminated = not info.get("TimeLimit.truncated")
    return Step(
        final, reward, terminated, ended=True, maybe_overwritten=equals_reset(final, observation)
    )


@contextmanager
def running(env: Any) -> Iterator[Runner]:
    """The runner for ``env``. Whatever it changes in the wrappers is put back afterwards."""
    is_vec_env = hasattr(env, "step_wait") and hasattr(env, "env_method")
    if not (is_vec_env or isinstance(env, gym.Env | VectorEnv)):
        raise InputTypeError(
            "env must be an environment id, a gymnasium Env or VectorEnv, or a Stable-Baselines3 "
            f"VecEnv, got {type(env).__name__}."
        )
    with ExitStack() as scope:
        parts = scope.enter_context(visiting_parts(env))
        if isinstance(env, gym.Env):
            yield EnvRunner(env, parts)
            return
        scope.enter_context(final_observations_copied(env))
        if isinstance(env, VectorEnv):
            yield VectorRunner(env, parts)
        else:
            freeze_vec_normalizers(env, scope)
            yield VecEnvRunner(env, parts, RawView(env, scope) if vec_normalizers(env) else None)
