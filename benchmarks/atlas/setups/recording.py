"""What happens to the steps on their way into a log."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import markov_gym as mg
from benchmarks.atlas.task import Record


def rounded(decimals: int) -> Record:
    """Observations are written with few decimals."""

    def record(data: mg.Trajectories) -> mg.Trajectories:
        episodes = [replace(e, observations=e.observations.round(decimals)) for e in data]
        return replace(data, episodes=tuple(episodes))

    return record


def last_row_marked(data: mg.Trajectories) -> mg.Trajectories:
    """As in many demonstrations, ``done`` and a reward of 1 only mark where the recording stops."""
    episodes = []
    for episode in data:
        rewards = np.zeros(episode.n_steps)
        rewards[-1] = 1
        episodes.append(replace(episode, rewards=rewards, terminated=True))
    # As in a file. Steps that name a policy come from an environment, whose endings are real.
    return replace(data, episodes=tuple(episodes), policy="")


def action_one_row_late(data: mg.Trajectories) -> mg.Trajectories:
    """Each row holds the action that led to its observation, and no reward."""
    episodes = [
        replace(e, observations=e.observations[1:], actions=e.actions[:-1], rewards=None)
        for e in data
        if e.n_steps > 1
    ]
    return replace(data, episodes=tuple(episodes))


def reread_as_table(data: mg.Trajectories) -> tuple[mg.Trajectories, str]:
    """The same steps after a pass through ``load``, and what it warned of."""
    observations = [f"sensor_{i}" for i in range(len(data.observation_variables))]
    actions = [f"command_{i}" for i in range(len(data.action_variables))]
    tables = []
    for number, episode in enumerate(data):
        rows = np.column_stack([episode.observations[: episode.n_steps], episode.actions])
        tables.append(pd.DataFrame(rows, columns=observations + actions).assign(episode=number))
    table = pd.concat(tables, ignore_index=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loaded = mg.load(table, episode="episode", observations=observations, actions=actions)
    return loaded, " ".join(str(warning.message) for warning in caught)
