"""Learn on half of the data with FQI, and value the policy on the rest with FQE (appendix B.3)."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import markov_gym as mg
from diabetes.decisions import trajectories

GAMMA = 0.9
# The hours that must follow a start, for its logged return to be nearly complete.
FOLLOW_UP = 24
# With more groups than this, there are too many halves to list.
MAX_GROUPS_LISTED = 16


def groups_of(hours: pd.DataFrame) -> tuple[pd.Series, str]:
    """What to split by: people, as in the paper, or the weeks of a single person."""
    if hours.person.nunique() > 1:
        return hours.person, "people"
    weeks = (hours.time - hours.time.min()).dt.days // 7
    if weeks.nunique() < 2:
        raise ValueError("One person and one week cannot be split. Add people or weeks.")
    return weeks.astype(str), "weeks"


def training_halves(groups: pd.Series, count: int, seed: int) -> list[list[str]]:
    """``count`` different halves of the groups, or all of them if there are fewer."""
    names = sorted(groups.unique())
    half_size = len(names) // 2
    random = np.random.default_rng(seed)
    if len(names) > MAX_GROUPS_LISTED:
        return [sorted(random.permutation(names)[:half_size].tolist()) for _ in range(count)]
    halves = list(combinations(names, half_size))
    return [list(halves[i]) for i in random.permutation(len(halves))[:count]]


def discounted_returns(rewards: np.ndarray) -> np.ndarray:
    """The return from each step: G[t] = rewards[t] + GAMMA * G[t + 1]."""
    return lfilter([1], [1, -GAMMA], rewards[::-1])[::-1]


def held_out_value(
    hours: pd.DataFrame, with_hour: bool, max_order: int, seed: int, training: list[str], order: int
) -> dict[str, float]:
    """The learned policy's value and the logged return, from the same hours for every order."""
    groups, _ = groups_of(hours)
    in_training = groups.isin(training)
    held_out = trajectories(hours[~in_training], with_hour)
    agent = mg.FQI(order, GAMMA, seed, progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they are counted in the table
        agent.fit(trajectories(hours[in_training], with_hour))
        # The splits show the spread, so FQE need not resample.
        evaluation = mg.FQE(agent, GAMMA, seed, progress=False, n_resamples=0).fit(held_out)

    starts = []
    logged = []
    for episode, windows in zip(held_out, agent.windows(held_out), strict=True):
        usable = slice(max_order - 1, max(episode.n_steps - FOLLOW_UP, 0))
        starts.append(windows[usable])
        logged.append(discounted_returns(episode.rewards)[usable])
    windows = np.concatenate(starts)
    if not len(windows):
        raise ValueError(
            f"A held-out half has no unbroken {max_order + FOLLOW_UP + 1} hours. Add more data."
        )
    return {
        "value": evaluation.value(windows).mean(),
        "logged": np.concatenate(logged).mean(),
        "coverage": evaluation.coverage_,
        "warned": bool(evaluation.warnings_),
        "dosing": (agent.predict(windows)[0] > 0).mean(),
    }
