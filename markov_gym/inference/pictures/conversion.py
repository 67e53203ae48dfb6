"""Trajectories in the two forms that the test needs: with all pictures as frames, and with none."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from markov_gym.data.frames import shrink_all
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
    starts = np.cumsum([len(episode.observations) for episode in data])[:-1]
    kept, pictures, episodes, column = np.ones(len(names), bool), [], data.episodes, 0
    for leaf in leaves:
        span = slice(column, column := column + leaf.size)
        if not is_picture(leaf.space) or np.isin(names[span], [*named, *data.context]).any():
            continue
        if len(np.unique(rows[:, span])) > 256:
            continue
        picture, pixels, prints = shrink_all(leaf.name, rows[:, span].reshape(-1, *leaf.shape))
        kept[span] = False
        pictures.append(picture)
        episodes = tuple(
            replace(
                e, frames={**e.frames, leaf.name: x}, fingerprints={**e.fingerprints, leaf.name: h}
            )
            for e, x, h in zip(
                episodes, np.split(pixels, starts), np.split(prints, starts), strict=True
            )
        )
    if not pictures:
        return data
    return replace(
        data,
        episodes=tuple(replace(e, observations=e.observations[:, kept]) for e in episodes),
        observation_variables=tuple(np.array(data.observation_variables)[kept]),
        pictures=tuple(pictures),
        observation_space=None,
    )


def with_frames_as_categories(data: Trajectories) -> Trajectories:
    """Each picture becomes one variable, with a category for each distinct frame."""
    if not data.pictures:
        return data
    starts = np.cumsum([len(episode.observations) for episode in data])[:-1]
    columns, variables = [], []
    for picture in data.pictures:
        prints = np.concatenate([episode.fingerprints[picture.name] for episode in data])
        distinct, codes = np.unique(prints, return_inverse=True)
        columns.append(np.split(codes, starts))
        variables.append(Variable(picture.name, len(distinct)))
    return replace(
        data,
        episodes=tuple(
            replace(
                e, observations=np.column_stack([*own, e.observations]), frames={}, fingerprints={}
            )
            for e, *own in zip(data.episodes, *columns, strict=True)
        ),
        observation_variables=(*variables, *data.observation_variables),
        pictures=(),
        observation_space=None,
    )
