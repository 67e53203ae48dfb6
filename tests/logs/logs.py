"""Small logs whose right reading is known."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

LENGTHS = (5, 3, 7, 4)
TERMINATED = (True, True, False, True)


def episodes():
    rng = np.random.default_rng(0)
    return [
        {
            "observations": rng.normal(size=(n + 1, 2)).round(4),
            "actions": rng.integers(3, size=n),
            "rewards": rng.normal(size=n).round(2),
            "terminated": ended,
        }
        for n, ended in zip(LENGTHS, TERMINATED, strict=True)
    ]


def steps():
    """One row for each step, with every way of telling the episodes apart."""
    return pd.DataFrame(
        {
            "episode": number,
            "step": t,
            "obs_0": e["observations"][t, 0],
            "obs_1": e["observations"][t, 1],
            "action": e["actions"][t],
            "reward": e["rewards"][t],
            "next_obs_0": e["observations"][t + 1, 0],
            "next_obs_1": e["observations"][t + 1, 1],
            "terminated": t == len(e["actions"]) - 1 and e["terminated"],
            "truncated": t == len(e["actions"]) - 1 and not e["terminated"],
        }
        for number, e in enumerate(episodes())
        for t in range(len(e["actions"]))
    )


def assert_is_the_log(data, *, final=True, flags=True):
    for found, expected in zip(data, episodes(), strict=True):
        observations = expected["observations"]
        assert_allclose(found.observations, observations if final else observations[:-1], 1e-6)
        assert_allclose(found.actions[:, 0], expected["actions"])
        assert_allclose(found.rewards, expected["rewards"], 1e-6)
        assert found.terminated == (flags and expected["terminated"])
        assert found.starts_at_reset


def series(data):
    """The first variable of each episode."""
    return [episode.observations[:, 0].tolist() for episode in data]


def names(data):
    return [variable.name for variable in data.observation_variables]


def notes(data):
    return " ".join(data.notes)


def contents(data):
    """Everything but the notes, in a form that compares."""
    arrays = [(e.observations, e.actions, e.rewards, *e.frames.values()) for e in data]
    return (
        [[np.asarray(array).tolist() for array in episode] for episode in arrays],
        [(episode.terminated, episode.starts_at_reset) for episode in data],
        (data.observation_variables, data.action_variables, data.action_space, data.context),
    )
