"""The history wrapper for a Gymnasium vector environment."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from copy import deepcopy
from typing import Any, Literal, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space, iterate

from markov_gym.history.autoreset import autoreset_mode, final_observations_copied
from markov_gym.history.batches import to_batch
from markov_gym.history.options import DEFAULTS, Lengths, PixelRange, StackOptions
from markov_gym.support.errors import InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions
from markov_gym.wrappers.history import HistoryWrapper, SavedState, build_history
from markov_gym.wrappers.partial_resets import restarted


class VectorHistoryStackWrapper(HistoryWrapper, VectorWrapper):
    """``HistoryStackWrapper`` for a VectorEnv in any autoreset mode, with the same arguments.

    In the same-step mode, ``info["final_obs"]`` is stacked too. A partial reset, through
    ``reset_mask`` or the simulator's own ``env_idx`` or ``env_ids``, keeps the others' histories.

    Raises:
        ValueError, TypeError: As ``HistoryStackWrapper`` does.

    >>> import gymnasium as gym
    >>> import markov_gym as mg
    >>> envs = mg.VectorHistoryStackWrapper(gym.make_vec("CartPole-v1", 3), 2)
    >>> envs.reset(seed=0)[0].shape
    (3, 10)
    """

    def __init__(
        self,
        env: VectorEnv,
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
        if not isinstance(env, VectorEnv):
            raise InputTypeError(
                f"env must be a gymnasium VectorEnv, got {type(env).__name__}. For one "
                "environment, use HistoryStackWrapper; for a Stable-Baselines3 VecEnv, use "
                "markov_gym.sb3.VecHistoryStack."
            )
        super().__init__(env)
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
        self._adopt(build_history(env, k, options, state, auto))
        self._stacks = [deepcopy(self._stack) for _ in range(env.num_envs)]
        self.single_observation_space = self._stack.space
        self.observation_space = batch_space(self._stack.space, env.num_envs)
        self._mode = autoreset_mode(env)
        self._restarting = np.zeros(env.num_envs, dtype=bool)
        self._latest_batch: Any = None

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        # Copy both first: the vector environment pops its mask, and may reuse its arrays.
        asked = dict(options or {})
        before = deepcopy(self._latest_batch) if asked else None
        self._latest_batch, info = self.env.reset(seed=seed, options=options)
        observations = self._each(self._latest_batch)
        fresh = np.ones(self.num_envs, dtype=bool)
        if before is not None:
            pairs = zip(self._each(before), observations, strict=True)
            unchanged = np.array([_are_equal(old, new) for old, new in pairs])
            fresh = restarted(self.env, asked, unchanged)
        windows = [
            stack.reset(observation) if is_fresh else stack.current()
            for stack, observation, is_fresh in zip(self._stacks, observations, fresh, strict=True)
        ]
        self._restarting[fresh] = False
        return to_batch(self.single_observation_space, windows), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._latest_batch is None:
            raise gym.error.ResetNeeded("The history is empty. Call reset() before step().")
        for stack, action, ignored in zip(
            self._stacks, iterate(self.env.action_space, actions), self._restarting, strict=True
        ):
            if not ignored:
                stack.record_action(action)
        same_step = self._mode == AutoresetMode.SAME_STEP
        with final_observations_copied(self.env) if same_step else nullcontext():
            self._latest_batch, rewards, terminated, truncated, info = self.env.step(actions)
        ended = np.logical_or(terminated, truncated)
        fresh = ended if same_step else self._restarting
        if self._mode == AutoresetMode.NEXT_STEP:
            self._restarting = ended
        if same_step:
            info = self._with_final_windows(info, rewards, ended)
        windows = [
            stack.reset(observation) if is_fresh else stack.push(observation, reward)
            for stack, observation, reward, is_fresh in zip(
                self._stacks, self._each(self._latest_batch), rewards, fresh, strict=True
            )
        ]
        stacked = to_batch(self.single_observation_space, windows)
        return stacked, rewards, terminated, truncated, info

    def _each(self, batch: Any) -> list[Any]:
        return list(iterate(self.env.observation_space, batch))

    def _with_final_windows(self, info: Any, rewards: np.ndarray, ended: np.ndarray) -> Any:
        if isinstance(info, list):  # under DictInfoToList
            infos = list(info)
            for i in np.flatnonzero(ended):
                if "final_obs" in infos[i]:
                    window = self._stacks[i].push(infos[i]["final_obs"], rewards[i])
                    infos[i] = {**infos[i], "final_obs": window}
            return infos
        if "final_obs" not in info:
            return info
        windows = np.full(self.num_envs, None, dtype=object)
        for i in np.flatnonzero(ended):
            windows[i] = self._stacks[i].push(info["final_obs"][i], rewards[i])
        return {**info, "final_obs": windows}


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, Mapping):
        return all(_are_equal(first[key], second[key]) for key in first)
    if isinstance(first, tuple):
        return all(map(_are_equal, first, second))
    return np.array_equal(first, second)
