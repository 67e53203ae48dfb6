"""The kinds of environment and policy that the package takes, as types."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias, runtime_checkable

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv

# Values of a Gymnasium space, one or a batch. The space decides their type.
Observation: TypeAlias = Any
Action: TypeAlias = Any
Encoder: TypeAlias = Callable[[Observation], Any]


@runtime_checkable
class Predictor(Protocol):
    """A policy with Stable-Baselines3's ``predict``, which returns the action and a state."""

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = ...,
    ) -> tuple[Action, Any]: ...


class VecEnv(Protocol):
    """A Stable-Baselines3 VecEnv, described without importing the library."""

    num_envs: int
    observation_space: gym.Space
    action_space: gym.Space

    @property
    def unwrapped(self) -> Any: ...
    def seed(self, seed: int | None = None) -> Any: ...
    def reset(self) -> Observation: ...
    def step(self, actions: Action) -> tuple[Observation, Any, Any, Any]: ...
    def has_attr(self, attr_name: str) -> bool: ...
    def env_method(self, method_name: str, *arguments: Any, indices: Any = None) -> list[Any]: ...


Policy: TypeAlias = Predictor | Callable[[Observation], Action]
# The one word is "random". None is the environment's own behaviour policy, or else random actions.
PolicyChoice: TypeAlias = Policy | str | None

LiveEnv: TypeAlias = gym.Env | VectorEnv | VecEnv
EnvSource: TypeAlias = str | EnvSpec | LiveEnv
