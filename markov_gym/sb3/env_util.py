"""Choose k once, and build the vector environment to train on."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, Literal, Unpack

import gymnasium as gym
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from markov_gym.rollouts.environments import make_env
from markov_gym.sb3.vec_history_stack import VecHistoryStack
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions
from markov_gym.wrappers.history_stack import HistoryStackWrapper


def make_stacked_vec_env(
    env_id: str | Callable[..., gym.Env],
    n_envs: int = 1,
    k: int | Literal["auto"] = "auto",
    *,
    env_kwargs: dict[str, Any] | None = None,
    vec_env_cls: type[DummyVecEnv | SubprocVecEnv] | None = None,
    vec_env_kwargs: dict[str, Any] | None = None,
    monitor_dir: str | None = None,
    include_actions: bool = True,
    include_rewards: bool = False,
    padding: str = "reset",
    output: str = "flat",
    **auto: Unpack[AutoOptions],
) -> VecHistoryStack:
    """SB3's ``make_vec_env`` with a history window; the result has ``.k`` and ``.selection``.

    The test runs on an environment of its own, so monitor logs hold only training. ``seed`` seeds
    both the test and the vector environment. The other arguments are ``HistoryStackWrapper``'s.

    >>> make_stacked_vec_env("CartPole-v1", 4, k=2, seed=0).reset().shape
    (4, 10)
    """
    n_envs = whole_number(n_envs, "n_envs")
    window: dict[str, Any] = {
        "include_actions": include_actions,
        "include_rewards": include_rewards,
        "padding": padding,
        "output": output,
    }
    with closing(_maker(env_id)(**(env_kwargs or {}))) as env:
        probe = HistoryStackWrapper(env, k, **window, **auto)
        # A spec also reaches worker processes that never imported the registering module.
        spec = env.spec if isinstance(env_id, str) else None
    venv = make_vec_env(
        partial(gym.make, spec) if spec else partial(_maker(env_id), **(env_kwargs or {})),
        n_envs,
        seed=auto.get("seed"),
        monitor_dir=monitor_dir,
        vec_env_cls=vec_env_cls,
        vec_env_kwargs=vec_env_kwargs,
    )
    stacked = VecHistoryStack(venv, probe.k, **window)
    stacked.selection = probe.selection
    return stacked


def _maker(env_id: str | Callable[..., gym.Env]) -> Callable[..., gym.Env]:
    if isinstance(env_id, str):
        return partial(make_env, env_id)
    if callable(env_id):
        return env_id
    raise InputTypeError(
        f"env_id must be an id or a function that makes an environment, got {env_id!r}. "
        "To stack a VecEnv that you already have, use VecHistoryStack."
    )
