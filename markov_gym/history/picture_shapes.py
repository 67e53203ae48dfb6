"""Which arrays are pictures, and where their channels are."""

from math import prod

import numpy as np
from gymnasium import spaces

# An axis shorter than this is more often the channels, or a few stacked frames, than a side.
_SHORTEST_SIDE = 5
# Two axes that differ more in length are more often a table than a picture.
_LONGEST_RATIO = 4
# Below this, two axes of wide numbers are more often a table, such as one row for each vehicle.
_SHORTEST_SIDE_OF_A_FLOAT_PLANE = 16
# With both sides this long, any array counts as a picture.
_LONG_SIDE = 32


def channels_first(shape: tuple[int, ...]) -> bool:
    """Whether the last two axes are the rows and columns, and not the columns and channels.

    >>> channels_first((3, 64, 48)), channels_first((210, 160, 3)), channels_first((7, 7, 20))
    (True, False, False)
    """
    if len(shape) < 3:
        return True
    first, middle, last = shape[-3:]
    return first != middle and (middle == last or first < last)


def planes_shape(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """Channels, rows and columns. The leading axis of a stack of frames counts as channels."""
    rows, columns = shape[-2:] if channels_first(shape) else shape[-3:-1]
    return prod(shape) // max(rows * columns, 1), rows, columns


def to_planes(frame: np.ndarray) -> np.ndarray:
    """One frame with the axes of :func:`planes_shape`."""
    moved = frame if channels_first(frame.shape) else np.moveaxis(frame, -1, -3)
    return moved.reshape(planes_shape(frame.shape))


def from_planes(planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The frame of ``shape`` that :func:`to_planes` turned into ``planes``."""
    if channels_first(shape):
        return planes.reshape(shape)
    return np.moveaxis(planes.reshape(*shape[:-3], shape[-1], *shape[-3:-1]), -3, -1)


def is_picture(space: spaces.Space) -> bool:
    """Whether a value of ``space`` is a grid of places, each with the same channels."""
    shape = space.shape or ()
    if not (isinstance(space, spaces.Box | spaces.MultiBinary) and 2 <= len(shape) <= 4):
        return False
    short, long = sorted(planes_shape(shape)[1:])
    if short >= _LONG_SIDE:
        return True
    if len(shape) > 2:
        return short >= _SHORTEST_SIDE
    is_narrow = np.dtype(space.dtype).itemsize == 1
    shortest = _SHORTEST_SIDE if is_narrow else _SHORTEST_SIDE_OF_A_FLOAT_PLANE
    return short >= shortest and long <= _LONGEST_RATIO * short
