"""From hourly tables to the paper's states, actions and rewards (appendix B.1)."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd

import markov_gym as mg
from markov_gym_envs.glucose import glycemic_reward

STATE = ("glucose", "carbs", "exercise")
LEVEL_EDGES = (0, 4, 8, 12)
HOUR = pd.Timedelta("1h")


def insulin_level(units: np.ndarray) -> np.ndarray:
    """0 for none, then one level for every 4 units, up to level 4 for more than 12."""
    return np.searchsorted(LEVEL_EDGES, np.round(units, 6), side="left")


def complete_hours(people: dict[str, pd.DataFrame], next_dose: bool) -> pd.DataFrame:
    """The hours in which every stream was recorded. The row at t covers (t - 1 h, t].

    With ``next_dose`` its insulin is that of the hour after.
    """
    hours = pd.concat(people, names=["person", "time"])
    if next_dose:
        hours["insulin"] = hours.insulin.groupby("person").shift(-1)
    if "exercise" in hours and not hours.exercise.any():
        hours = hours.drop(columns="exercise")
    return hours.dropna().reset_index()


def trajectories(hours: pd.DataFrame, with_hour: bool) -> mg.Trajectories:
    """One episode for each unbroken run of hours.

    A row's insulin is its action, and the reward scores the next row's glucose.
    """
    names = [name for name in STATE if name in hours]
    breaks = (hours.time.diff() != HOUR) | (hours.person != hours.person.shift())
    runs = [run for _, run in hours.groupby(breaks.cumsum()) if len(run) > 1]
    if not runs:
        raise ValueError("No two hours in a row have every stream. Check that their dates overlap.")
    data = mg.Trajectories.from_episodes(
        [run[names].to_numpy() for run in runs],
        actions=[insulin_level(run.insulin.to_numpy()[:-1]) for run in runs],
        rewards=[glycemic_reward(run.glucose.to_numpy()[1:]) for run in runs],
        observation_names=names,
        action_space=gym.spaces.Discrete(len(LEVEL_EDGES) + 1),
        action_names=["insulin"],
    )
    # Each run starts in the middle of a life, so no window may reach back before it.
    fragments = tuple(replace(episode, starts_at_reset=False) for episode in data)
    data = replace(data, episodes=fragments)
    if not with_hour:
        return data
    angles = [2 * np.pi * run.time.dt.hour.to_numpy() / 24 for run in runs]
    sines = [np.sin(angle) for angle in angles]
    cosines = [np.cos(angle) for angle in angles]
    return data.with_context({"hour_sin": sines, "hour_cos": cosines})
