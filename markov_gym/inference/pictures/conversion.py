"""Trajectories in the two forms that the test needs: with all pictures as frames, and with none."""

from collections.abc import Collection
from dataclasses import replace
from itertools import compress

import numpy as np

from markov_gym.data.frames import Picture, shrink_all
from markov_gym.data.trajectories import Trajectories
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.picture_shapes import is_picture
from markov_gym.history.variables import Variable


def with_small_pictures_as_frames(data: Trajectories, named: Collection[str]) -> Trajectories:
    """A grid stays as variables if bytes cannot hold it, or if ``named`` has one of its pixels."""
    if data.pictures or data.observation_space is None:
        return data
    leaves = SpaceCodec(data.observation_space, "obs").leaves
    if not any(is_picture(leaf.space) for leaf in leaves):
        return data
    rows = np.concatenate([episode.observations for episode in data])
    names = np.array([variable.name for variable in data.observation_variables])
    is_named = np.isin(names, [*named, *data.context])
    stays = np.ones(len(names), dtype=bool)
    pictures: list[Picture] = []
    frames = {}
    fingerprints = {}
    start = 0
    for leaf in leaves:
        columns = slice(start, start + leaf.size)
        start = columns.stop
        if not is_picture(leaf.space) or is_named[columns].any():
            continue
        if len(np.unique(rows[:, columns])) > 256:
            continue
        picture, pixels, prints = shrink_all(leaf.name, rows[:, columns].reshape(-1, *leaf.shape))
        stays[columns] = False
        pictures.append(picture)
        frames[leaf.name] = _by_episode(pixels, data)
        fingerprints[leaf.name] = _by_episode(prints, data)
    if not pictures:
        return data

    episodes = [
        replace(
            episode,
            observations=episode.observations[:, stays],
            frames={name: parts[number] for name, parts in frames.items()},
            fingerprints={name: parts[number] for name, parts in fingerprints.items()},
        )
        for number, episode in enumerate(data)
    ]
    return replace(
        data,
        episodes=tuple(episodes),
        observation_variables=tuple(compress(data.observation_variables, stays)),
        pictures=tuple(pictures),
        observation_space=None,
    )


def with_frames_as_categories(data: Trajectories) -> Trajectories:
    """Each picture becomes one variable, with a category for each distinct frame."""
    if not data.pictures:
        return data
    columns = []
    variables = []
    for picture in data.pictures:
        prints = np.concatenate([episode.fingerprints[picture.name] for episode in data])
        distinct, codes = np.unique(prints, return_inverse=True)
        columns.append(codes)
        variables.append(Variable(picture.name, len(distinct)))

    episodes = []
    for episode, codes in zip(data, _by_episode(np.column_stack(columns), data), strict=True):
        observations = np.column_stack([codes, episode.observations])
        episodes.append(replace(episode, observations=observations, frames={}, fingerprints={}))
    return replace(
        data,
        episodes=tuple(episodes),
        observation_variables=(*variables, *data.observation_variables),
        pictures=(),
        observation_space=None,
    )


def _by_episode(values: np.ndarray, data: Trajectories) -> list[np.ndarray]:
    """Split an array that has an entry for every observation."""
    ends = np.cumsum([len(episode.observations) for episode in data])
    return np.split(values, ends[:-1])
