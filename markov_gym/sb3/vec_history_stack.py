"""The history wrapper for a Stable-Baselines3 VecEnv."""

from copy import deepcopy
from typing import Any, Literal, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, iterate
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from markov_gym.history.autoreset import final_observations_copied
from markov_gym.history.batches import to_batch
from markov_gym.history.stack import make_stack
from markov_gym.support.errors import InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions, resolve_order


class VecHistoryStack(VecEnvWrapper):
    """``HistoryStackWrapper`` for a VecEnv, with the same arguments.

    ``terminal_observation`` is stacked too. Put VecNormalize outside this wrapper, so that the
    window does not mix values scaled by older and newer statistics.
    """

    def __init__(
        self,
        venv: VecEnv,
        k: int | Literal["auto"],
        *,
        include_actions: bool = True,
        include_rewards: bool = False,
        padding: str = "reset",
        output: str = "flat",
        **auto: Unpack[AutoOptions],
    ) -> None:
        if not isinstance(venv, VecEnv):
            raise InputTypeError(
                f"venv must be a Stable-Baselines3 VecEnv, got {type(venv).__name__}. For a "
                "Gymnasium environment, use HistoryStackWrapper or VectorHistoryStackWrapper."
            )
        window: dict[str, Any] = {
            "include_actions": include_actions,
            "include_rewards": include_rewards,
            "padding": padding,
            "output": output,
        }
        next_seed = venv.unwrapped._seeds[0]
        order, selection = resolve_order(venv, k, window, auto)
        if selection is not None:
            venv.seed(next_seed)  # collecting replaced the seed that was waiting for the reset
        stack = make_stack(venv.observation_space, venv.action_space, order, **window)
        super().__init__(venv, observation_space=stack.space)
        self.k, self.selection = order, selection
        self._stacks = [deepcopy(stack) for _ in range(venv.num_envs)]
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
        windows, infos = [], list(infos)
        for i, observation in enumerate(iterate(self._inner_observations, batch)):
            stack = self._stacks[i]
            if dones[i] and (final := infos[i].get("terminal_observation")) is not None:
                infos[i] = {**infos[i], "terminal_observation": stack.push(final, rewards[i])}
            windows.append(
                stack.reset(observation) if dones[i] else stack.push(observation, rewards[i])
            )
        return to_batch(self.observation_space, windows), rewards, dones, infos
