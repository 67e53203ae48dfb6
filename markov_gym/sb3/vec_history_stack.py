"""The history wrapper for a Stable-Baselines3 VecEnv."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import Any, Literal, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, iterate
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from markov_gym.history.autoreset import final_observations_copied
from markov_gym.history.batches import to_batch
from markov_gym.history.options import DEFAULTS, Lengths, PixelRange, StackOptions
from markov_gym.support.errors import InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions
from markov_gym.wrappers.goals import GOAL_METHODS
from markov_gym.wrappers.history import HistoryWrapper, SavedState, build_history


class VecHistoryStack(HistoryWrapper, VecEnvWrapper):
    """``HistoryStackWrapper`` for a VecEnv, with the same arguments.

    ``terminal_observation`` is stacked too. Put VecNormalize outside this wrapper, so that the
    window does not mix values scaled by older and newer statistics.

    Raises:
        ValueError, TypeError: As ``HistoryStackWrapper`` does.

    >>> from stable_baselines3.common.env_util import make_vec_env
    >>> from markov_gym.sb3 import VecHistoryStack
    >>> VecHistoryStack(make_vec_env("CartPole-v1", 3), 2).reset().shape
    (3, 10)
    """

    def __init__(
        self,
        venv: VecEnv,
        k: Lengths | Literal["auto"] = "auto",
        *,
        include_actions: bool = DEFAULTS.include_actions,
        include_rewards: bool = DEFAULTS.include_rewards,
        padding: str = DEFAULTS.padding,
        output: str = DEFAULTS.output,
        stride: int = DEFAULTS.stride,
        convert_images: bool = DEFAULTS.convert_images,
        pixel_range: PixelRange | None = None,
        variables: Sequence[Any] | None = None,
        state: SavedState | None = None,
        **auto: Unpack[AutoOptions],
    ) -> None:
        if not isinstance(venv, VecEnv):
            raise InputTypeError(
                f"venv must be a Stable-Baselines3 VecEnv, got {type(venv).__name__}. For a "
                "Gymnasium environment, use HistoryStackWrapper or VectorHistoryStackWrapper."
            )
        options = StackOptions(
            include_actions,
            include_rewards,
            padding,
            output,
            stride,
            convert_images,
            pixel_range,
            variables,
        )
        history = build_history(venv, k, options, state, auto)
        super().__init__(venv, observation_space=history.stack.space)
        self._adopt(history)
        self._stacks = [deepcopy(history.stack) for _ in range(venv.num_envs)]
        self._inner_observations = batch_space(venv.observation_space, venv.num_envs)
        self._batched_actions = batch_space(venv.action_space, venv.num_envs)
        self._started = False

    def reset(self) -> Any:
        observations = iterate(self._inner_observations, self.venv.reset())
        windows = [stack.reset(o) for stack, o in zip(self._stacks, observations, strict=True)]
        self._started = True
        return to_batch(self.observation_space, windows)

    def step_async(self, actions: np.ndarray) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("The history is empty. Call reset() before step().")
        each = iterate(self._batched_actions, actions)
        for stack, action in zip(self._stacks, each, strict=True):
            stack.record_action(action)
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        with final_observations_copied(self.venv):
            batch, rewards, dones, infos = self.venv.step_wait()
        windows = []
        infos = list(infos)
        for i, observation in enumerate(iterate(self._inner_observations, batch)):
            stack = self._stacks[i]
            final = infos[i].get("terminal_observation")
            if dones[i] and final is not None:
                infos[i] = {**infos[i], "terminal_observation": stack.push(final, rewards[i])}
            windows.append(
                stack.reset(observation) if dones[i] else stack.push(observation, rewards[i])
            )
        return to_batch(self.observation_space, windows), rewards, dones, infos

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        """Call a method of each environment. A goal method is given the newest of stacked goals."""
        method = partial(self.venv.env_method, method_name)
        if self._goals is not None and method_name in GOAL_METHODS:
            return self._goals.call(method, *args, **kwargs)
        return method(*args, **kwargs)
