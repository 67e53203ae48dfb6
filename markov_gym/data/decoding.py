"""Turn what an episode keeps back into observations, for a user's encoder."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.frames import Picture
from markov_gym.history.codec import Leaf, SpaceCodec
from markov_gym.history.picture_shapes import is_picture
from markov_gym.history.variables import Variable


def decoded_observations(
    episodes: Sequence[Episode],
    space: spaces.Space | None,
    variables: Sequence[Variable],
    pictures: Sequence[Picture],
) -> Iterator[Iterator[Any]]:
    """Each episode's observations, one at a time, as values of ``space``.

    With no space an observation is its row, or its one frame, or a dict of variables and frames.
    """
    leaves = [] if space is None else SpaceCodec(space, "obs").leaves
    names = [variable.name for variable in variables] + [picture.name for picture in pictures]

    def decoded(episode: Episode) -> Iterator[Any]:
        for step, row in enumerate(episode.observations):
            frames = [p.restored(episode.frames[p.name][step]) for p in pictures]
            if space is not None:
                yield _value_of(space, _parts(leaves, variables, row, frames).__getitem__)
            elif not frames:
                yield row
            elif len(names) == 1:
                yield frames[0]
            else:
                yield dict(zip(names, [*row, *frames], strict=True))

    return map(decoded, episodes)


def _parts(
    leaves: list[Leaf], variables: Sequence[Variable], row: np.ndarray, frames: list[np.ndarray]
) -> dict[tuple[Any, ...], Any]:
    parts: dict[tuple[Any, ...], Any] = {}
    remaining = iter(frames)
    column = 0
    for leaf in leaves:
        dtype = np.dtype(leaf.space.dtype)
        if frames and is_picture(leaf.space):
            frame = next(remaining)
            is_fraction = frame.dtype.kind == "f" and dtype.kind != "f"
            parts[leaf.path] = (np.rint(frame) if is_fraction else frame).astype(dtype)
            continue
        values = (row[column : column + leaf.size] + leaf.starts).astype(dtype)
        labels = variables[column].labels if isinstance(leaf.space, spaces.Discrete) else ()
        parts[leaf.path] = labels[int(row[column])] if labels else values.reshape(leaf.shape)[()]
        column += leaf.size
    return parts


def _value_of(
    space: spaces.Space, part_at: Callable[[tuple[Any, ...]], Any], *path: str | int
) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _value_of(part, part_at, *path, key) for key, part in space.spaces.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_value_of(part, part_at, *path, i) for i, part in enumerate(space.spaces))
    return part_at(path)
