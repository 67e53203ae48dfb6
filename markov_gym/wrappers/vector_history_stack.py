"""The history wrapper for a Gymnasium vector environment."""

from contextlib import nullcontext
from copy import deepcopy
from typing import Any, Literal, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space, iterate

from markov_gym.history.autoreset import autoreset_mode, final_observations_copied
from markov_gym.history.batches import to_batch
from markov_gym.history.options import Lengths, StackOptions
from markov_gym.support.errors import InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions
from markov_gym.wrappers.history import SavedState, build_history


class VectorHistoryStackWrapper(VectorWrapper):
    """``HistoryStackWrapper`` for a VectorEnv in any autoreset mode, with the same arguments.

    In the same-step mode, ``info["final_obs"]`` is stacked too.

    Raises:
        ValueError, TypeError: As ``HistoryStackWrapper`` does.

    >>> envs = VectorHistoryStackWrapper(gym.make_vec("CartPole-v1", 3), 2)
    >>> envs.reset(seed=0)[0].shape
    (3, 10)
    """

    def __init__(
        self,
        env: VectorEnv,
        k: Lengths | Literal["auto"] = "auto",
        *,
        include_actions: bool = True,
        include_rewards: bool = False,
        padding: str = "reset",
        output: str = "flat",
        stride: int = 1,
        convert_images: bool = False,
        state: SavedState | None = None,
        **auto: Unpack[AutoOptions],
    ) -> None:
        if not isinstance(env, VectorEnv):
            raise InputTypeError(
                f"env must be a gymnasium VectorEnv, got {type(env).__name__}. For one "
                "environment, use HistoryStackWrapper; for a Stable-Baselines3 VecEnv, use "
                "markov_gym.sb3.VecHistoryStack."
            )
        super().__init__(env)
        options = StackOptions(
            include_actions, include_rewards, padding, output, stride, convert_images
        )
        history = build_history(env, k, options, state, auto)
        self.k, self.selection, self.fitted_state = history.k, history.selection, history.state
        stack = history.stack
        self._stacks = [deepcopy(stack) for _ in range(env.num_envs)]
        self.single_observation_space = stack.space
        self.observation_space = batch_space(stack.space, env.num_envs)
        self._mode = autoreset_mode(env)
        self._restarting = np.zeros(env.num_envs, dtype=bool)
        self._started = False

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        # Read the mask first: the vector environment pops it from the dict.
        mask = (options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool))
        batch, info = self.env.reset(seed=seed, options=options)
        if self._mode != AutoresetMode.DISABLED and not hasattr(self.unwrapped, "autoreset_mode"):
            mask = np.ones(self.num_envs, dtype=bool)  # one like CartPole's own resets them all
        observations = iterate(self.env.observation_space, batch)
        windows = [
            stack.reset(observation) if chosen else stack.current()
            for stack, observation, chosen in zip(self._stacks, observations, mask, strict=True)
        ]
        self._restarting[mask], self._started = False, True
        return to_batch(self.single_observation_space, windows), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("The history is empty. Call reset() before step().")
        for stack, action, ignored in zip(
            self._stacks, iterate(self.env.action_space, actions), self._restarting, strict=True
        ):
            if not ignored:
                stack.record_action(action)
        same_step = self._mode == AutoresetMode.SAME_STEP
        with final_observations_copied(self.env) if same_step else nullcontext():
            batch, rewards, terminated, truncated, info = self.env.step(actions)
        ended, restarted = np.logical_or(terminated, truncated), self._restarting
        if self._mode == AutoresetMode.NEXT_STEP:
            self._restarting = ended
        elif same_step:
            restarted = ended
            info = self._with_final_windows(info, rewards, ended)
        observations = iterate(self.env.observation_space, batch)
        windows = [
            stack.reset(observation) if fresh else stack.push(observation, reward)
            for stack, observation, reward, fresh in zip(
                self._stacks, observations, rewards, restarted, strict=True
            )
        ]
        stacked = to_batch(self.single_observation_space, windows)
        return stacked, rewards, terminated, truncated, info

    def _with_final_windows(self, info: Any, rewards: np.ndarray, ended: np.ndarray) -> Any:
        if isinstance(info, list):  # under DictInfoToList
            return [
                {**own, "final_obs": stack.push(own["final_obs"], reward)}
                if done and "final_obs" in own
                else own
                for own, stack, reward, done in zip(info, self._stacks, rewards, ended, strict=True)
            ]
        if "final_obs" not in info:
            return info
        windows = np.full(self.num_envs, None, dtype=object)
        for i in np.flatnonzero(ended):
            windows[i] = self._stacks[i].push(info["final_obs"][i], rewards[i])
        return {**info, "final_obs": windows}
