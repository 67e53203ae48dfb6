"""One run of a comparison: train with one window and one seed, then play."""

from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import FrameStackObservation

from markov_gym.rollouts.collector import collect
from markov_gym.wrappers.history_stack import HistoryStackWrapper


def train_and_play(
    spec: EnvSpec,
    *,
    agent: str,
    agent_options: dict[str, Any],
    steps: int,
    eval_episodes: int,
    policy: Any,
    k: int,
    frames_only: bool,
    seed: int,
) -> list[float]:
    """The undiscounted return of each evaluation episode."""
    # Every window meets the same evaluation episodes, which training has not seen.
    train_seed, play_seed = (int(s) >> 1 for s in np.random.SeedSequence(seed).generate_state(2))
    frames, order = (k, 1) if frames_only else (None, k)
    make_stacked = partial(_stacked_env, spec, frames, order)
    training: AbstractContextManager[Any]
    if agent == "fqi":
        from markov_gym.offline.fqi import FQI

        with closing(_base_env(spec, frames)) as env:
            data = collect(env, steps, policy=policy, seed=train_seed, progress=False)
        options = {"progress": False, **agent_options}
        training = nullcontext(FQI(order=order, seed=train_seed, **options).fit(data))
    else:
        from markov_gym.sb3.training import trained

        training = trained(agent, make_stacked, steps, train_seed, agent_options)
    with training as model, closing(make_stacked()) as env:
        played = collect(
            env,
            episodes=eval_episodes,
            policy=model,
            seed=play_seed,
            deterministic=True,
            encode=lambda _: 0.0,  # only the rewards are needed
            progress=False,
        )
    return [float(episode.rewards.sum()) for episode in played if episode.rewards is not None]


def _base_env(spec: EnvSpec, frames: int | None) -> gym.Env:
    env = gym.make(spec)
    return env if frames is None else FrameStackObservation(env, frames)


def _stacked_env(spec: EnvSpec, frames: int | None, order: int) -> gym.Env:
    return HistoryStackWrapper(_base_env(spec, frames), order)
