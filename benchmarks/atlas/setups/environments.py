"""Constructors for each suite. A suite is imported only when one of its tasks is built."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

import gymnasium as gym
import numpy as np

from benchmarks.atlas.task import MakeEnv
from benchmarks.verdict.tasks import plain


def under(make_env: MakeEnv, wrapper: Callable[..., gym.Env], *arguments: object) -> MakeEnv:
    return lambda: wrapper(make_env(), *arguments)


def multi_objective(env_id: str, **options: object) -> MakeEnv:
    """An MO-Gymnasium environment, with its rewards summed."""

    def make() -> gym.Env:
        env = import_module("mo_gymnasium").make(env_id, **options)
        return gym.wrappers.TransformReward(env, lambda rewards: float(np.sum(rewards)))

    return make


def textbook(env_id: str) -> MakeEnv:
    """A gridworld of gym-classics2. It has no time limit of its own."""

    def make() -> gym.Env:
        if env_id not in gym.registry:
            import_module("gym_classics2").register()
        return gym.make(env_id, max_episode_steps=200)

    return make


def minatar(game: str, **options: object) -> MakeEnv:
    """A MinAtar game, with its grid of objects as a vector."""

    def make() -> gym.Env:
        env = import_module("minatar.gym").BaseEnv(game, use_minimal_action_set=True, **options)
        return gym.wrappers.FlattenObservation(env)

    return make


def _minigrid(name: str, whole_grid: bool) -> gym.Env:
    wrappers = import_module("minigrid.wrappers")
    env = plain(f"MiniGrid-{name}-v0")()
    env = wrappers.ImgObsWrapper(wrappers.FullyObsWrapper(env) if whole_grid else env)
    return gym.wrappers.FlattenObservation(env)


def minigrid_view(name: str) -> MakeEnv:
    """The codes of the 7 by 7 cells ahead of the agent, as a vector."""
    return partial(_minigrid, name, whole_grid=False)


def minigrid_whole(name: str) -> MakeEnv:
    """The codes of every cell, as a vector."""
    return partial(_minigrid, name, whole_grid=True)
