"""Choose k once, and build the vector environment to train on."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any, Literal, Unpack

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from markov_gym.history.options import DEFAULTS, Lengths, PixelRange, StackOptions
from markov_gym.rollouts.environments import make_env
from markov_gym.sb3.vec_history_stack import VecHistoryStack
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions
from markov_gym.wrappers.history import SavedState
from markov_gym.wrappers.history_stack import HistoryStackWrapper


def make_stacked_vec_env(
    env_id: str | Callable[..., gym.Env],
    n_envs: int = 1,
    k: Lengths | Literal["auto"] = "auto",
    *,
    env_kwargs: dict[str, Any] | None = None,
    vec_env_cls: type[DummyVecEnv | SubprocVecEnv] | None = None,
    vec_env_kwargs: dict[str, Any] | None = None,
    monitor_dir: str | None = None,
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
) -> VecHistoryStack:
    """SB3's ``make_vec_env`` with a history window or a fitted state.

    The test runs on an environment of its own, so monitor logs hold only training. ``seed`` seeds
    both the test and the vector environment. The other arguments are ``HistoryStackWrapper``'s.

    Returns:
        The vector environment, with ``k``, ``selection`` and ``fitted_state``.

    Raises:
        ValueError: The environment cannot be made, or as ``HistoryStackWrapper`` does.
        TypeError: ``env_id`` is neither an id nor a function.

    >>> from markov_gym.sb3 import make_stacked_vec_env
    >>> make_stacked_vec_env("CartPole-v1", 4, k=2, seed=0).reset().shape
    (4, 10)
    """
    n_envs = whole_number(n_envs, "n_envs")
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
    with closing(_maker(env_id)(**(env_kwargs or {}))) as env:
        probe = HistoryStackWrapper(env, k, state=state, **vars(options), **auto)
        # A spec also reaches worker processes that never imported the registering module.
        spec = env.spec if isinstance(env_id, str) else None
        can_draw = "rgb_array" in env.metadata.get("render_modes", ())
    venv = make_vec_env(
        partial(_make, spec, can_draw) if spec else partial(_maker(env_id), **(env_kwargs or {})),
        n_envs,
        seed=auto.get("seed"),
        monitor_dir=monitor_dir,
        vec_env_cls=vec_env_cls,
        vec_env_kwargs=vec_env_kwargs,
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the probe gave them
        stacked = VecHistoryStack(venv, probe.k, state=probe.fitted_state, **vars(options))
    stacked.selection = probe.selection
    return stacked


def _make(spec: EnvSpec, can_draw: bool) -> gym.Env:
    """As in ``make_vec_env``, the render mode defaults to the one that a video recorder needs."""
    if can_draw and "render_mode" not in spec.kwargs:
        with suppress(TypeError):
            return gym.make(spec, render_mode="rgb_array")
    return gym.make(spec)


def _maker(env_id: str | Callable[..., gym.Env]) -> Callable[..., gym.Env]:
    if isinstance(env_id, str):
        return partial(make_env, env_id)
    if callable(env_id):
        return env_id
    raise InputTypeError(
        f"env_id must be an id or a function that makes an environment, got {env_id!r}. "
        "To stack a VecEnv that you already have, use VecHistoryStack."
    )
