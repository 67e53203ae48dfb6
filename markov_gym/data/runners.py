"""One way to step an Env, a Gymnasium VectorEnv in any autoreset mode, or an SB3 VecEnv."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from markov_gym.history.autoreset import autoreset_mode

BehaviorPolicy = Callable[[int, Any], Any]


class Step(NamedTuple):
    """What one environment's action led to; ``observation`` is None if it was not kept."""

    observation: Any
    reward: float
    terminated: bool
    ended: bool


class Runner(Protocol):
    n_envs: int
    observation_space: gym.Space
    action_space: gym.Space

    def reset(self, seed: int | None) -> list[Any]:
        """The first observation of each environment."""

    def step(self, actions: list[Any]) -> list[Step | None]:
        """One entry per environment; None where this call only reset it."""

    def observations(self) -> list[Any | None]:
        """What to act on next, resetting where needed; None where a reset is still to come."""

    def behavior_policy(self) -> BehaviorPolicy | None:
        """The environments' own policy, from an index and an observation to an action."""


def stack(space: gym.Space, values: Sequence[Any]) -> Any:
    return concatenate(space, values, create_empty_array(space, len(values)))


class EnvRunner:
    n_envs = 1

    def __init__(self, env: gym.Env) -> None:
        self.env = env
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def reset(self, seed: int | None) -> list[Any]:
        self._observation, self._ended = self.env.reset(seed=seed)[0], False
        return [self._observation]

    def step(self, actions: list[Any]) -> list[Step | None]:
        self._observation, reward, terminated, truncated, _ = self.env.step(actions[0])
        self._ended = bool(terminated or truncated)
        return [Step(self._observation, np.asarray(reward).item(), bool(terminated), self._ended)]

    def observations(self) -> list[Any | None]:
        return self.reset(None) if self._ended else [self._observation]

    def behavior_policy(self) -> BehaviorPolicy | None:
        if not self.env.has_wrapper_attr("behavior_policy"):
            return None
        policy = self.env.get_wrapper_attr("behavior_policy")
        return lambda _, observation: policy(observation)


class VectorRunner:
    def __init__(self, env: VectorEnv) -> None:
        self.env, self.n_envs, self._mode = env, env.num_envs, autoreset_mode(env)
        self.observation_space = env.single_observation_space
        self.action_space = env.single_action_space

    def reset(self, seed: int | None) -> list[Any]:
        self._current = self._split(self.env.reset(seed=seed)[0])
        self._ended = np.zeros(self.n_envs, dtype=bool)
        return self._current

    def step(self, actions: list[Any]) -> list[Step | None]:
        batch, rewards, terminated, truncated, info = self.env.step(
            stack(self.action_space, actions)
        )
        only_reset = self._ended & (self._mode == AutoresetMode.NEXT_STEP)
        self._current, self._ended = self._split(batch), np.logical_or(terminated, truncated)
        reached = list(self._current)
        if self._mode == AutoresetMode.SAME_STEP:
            for i in np.flatnonzero(self._ended):
                reached[i] = info["final_obs"][i] if "final_obs" in info else None
        steps = map(Step, reached, rewards, map(bool, terminated), map(bool, self._ended))
        return [None if skip else step for skip, step in zip(only_reset, steps, strict=True)]

    def observations(self) -> list[Any | None]:
        if self._mode == AutoresetMode.NEXT_STEP:
            return [None if end else o for o, end in zip(self._current, self._ended, strict=True)]
        if self._mode == AutoresetMode.DISABLED and self._ended.any():
            fresh = self._split(self.env.reset(options={"reset_mask": self._ended.copy()})[0])
            for i in np.flatnonzero(self._ended):
                self._current[i] = fresh[i]
        return self._current

    def behavior_policy(self) -> BehaviorPolicy | None:
        call = getattr(self.env.unwrapped, "call", None)
        if call is None or not all(call("has_wrapper_attr", "behavior_policy")):
            return None
        if copies := getattr(self.env.unwrapped, "envs", None):
            return lambda i, obs: copies[i].get_wrapper_attr("behavior_policy")(obs)
        return lambda i, observation: call("behavior_policy", observation)[i]

    def _split(self, batch: Any) -> list[Any]:
        return list(iterate(self.env.observation_space, batch))


class VecEnvRunner:
    """Drives a Stable-Baselines3 VecEnv without importing the library."""

    def __init__(self, env: Any) -> None:
        self.env, self.n_envs = env, env.num_envs
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self._batch_space = batch_space(self.observation_space, self.n_envs)

    def reset(self, seed: int | None) -> list[Any]:
        self.env.seed(seed)
        self._current = list(iterate(self._batch_space, self.env.reset()))
        return self._current

    def step(self, actions: list[Any]) -> list[Step | None]:
        batch, rewards, dones, infos = self.env.step(stack(self.action_space, actions))
        self._current = list(iterate(self._batch_space, batch))
        return [
            Step(
                info.get("terminal_observation") if done else observation,
                reward,
                bool(done and not info.get("TimeLimit.truncated", False)),
                bool(done),
            )
            for observation, reward, done, info in zip(
                self._current, rewards, dones, infos, strict=True
            )
        ]

    def observations(self) -> list[Any | None]:
        return self._current

    def behavior_policy(self) -> BehaviorPolicy | None:
        if not self.env.has_attr("behavior_policy"):
            return None
        return lambda i, obs: self.env.env_method("behavior_policy", obs, indices=i)[0]


def runner_for(env: Any) -> Runner:
    if isinstance(env, gym.Env):
        return EnvRunner(env)
    if isinstance(env, VectorEnv):
        return VectorRunner(env)
    if hasattr(env, "step_wait") and hasattr(env, "env_method"):
        return VecEnvRunner(env)
    raise TypeError(
        "env must be an environment id, a gymnasium Env or VectorEnv, or a Stable-Baselines3 "
        f"VecEnv, got {type(env).__name__}."
    )
