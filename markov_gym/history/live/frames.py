"""How one picture of the observation becomes a frame of a stack."""

from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf
from markov_gym.history.picture_shapes import channels_first, planes_shape, to_planes
from markov_gym.support.errors import InputError

# The network of DQN, which is Stable-Baselines3's, needs 36 pixels and reads them 8 at a time.
SMALLEST_SIDE, SIDE_STEP = 36, 8


def is_uint8_image(leaf: Leaf) -> bool:
    space = leaf.space
    return isinstance(space, spaces.Box) and space.dtype == np.uint8 and len(leaf.shape) in (2, 3)


class Frames:
    """A uint8 image as it is, with three axes. Its channels lie along ``axis``."""

    def __init__(self, leaf: Leaf) -> None:
        assert isinstance(leaf.space, spaces.Box)
        self.leaf = leaf
        shape = leaf.shape if len(leaf.shape) == 3 else (1, *leaf.shape)
        self.low, self.high = leaf.space.low.reshape(shape), leaf.space.high.reshape(shape)
        # Stable-Baselines3's rule: the channels come first if that axis is the shortest.
        self.axis = 0 if np.argmin(shape) == 0 else 2

    def read(self, observation: Any) -> np.ndarray:
        """The frame's values, which may lack an axis of length 1 and need a cast to uint8."""
        frame = np.asarray(self.leaf.pick(observation))
        if frame.shape != self.leaf.shape:
            raise InputError(
                f"{self.leaf.name} has shape {frame.shape}, not {self.leaf.shape}. "
                "Make the values match their declared space."
            )
        return frame


class ConvertedFrames(Frames):
    """Any picture as ``CnnPolicy`` takes it: channels first, uint8 from 0 to 255, large enough.

    Args:
        n_channels: Those of the whole stack. A side must be no shorter, or Stable-Baselines3 would
            take it for the channels.
    """

    def __init__(self, leaf: Leaf, n_channels: int) -> None:
        self.leaf, self.axis = leaf, 0
        channels, *sides = planes_shape(leaf.shape)
        self._is_planes = len(leaf.shape) < 4 and channels_first(leaf.shape)
        self._rows, self._columns = (_enlarged(side, n_channels) for side in sides)
        self._is_enlarged = [len(self._rows), len(self._columns)] != sides
        self.low = np.zeros((channels, len(self._rows), len(self._columns)), dtype=np.uint8)
        self.high = self.low + 255
        self._gain, self._shift = _to_bytes(leaf)
        self._clips = np.dtype(leaf.space.dtype).kind != "b" and isinstance(leaf.space, spaces.Box)

    def read(self, observation: Any) -> np.ndarray:
        frame = Frames.read(self, observation)
        if self._gain is not None:
            frame = frame * self._gain
            frame += self._shift
            if self._clips:
                frame.clip(_DARKEST, _BRIGHTEST, out=frame)
        if not self._is_planes:
            frame = frame.transpose(2, 0, 1) if frame.ndim == 3 else to_planes(frame)
        if self._is_enlarged:
            frame = frame.astype(np.uint8, copy=False).take(self._columns, -1).take(self._rows, -2)
        return frame


_DARKEST, _BRIGHTEST = np.float32(0), np.float32(255)


def _enlarged(side: int, n_channels: int) -> np.ndarray:
    """For each place along a side, the place of the original that it repeats."""
    least = max(SMALLEST_SIDE, n_channels)
    if side >= least:
        return np.arange(side)
    # At any size in between, the network would never see the last places.
    size = least + (SMALLEST_SIDE - least) % SIDE_STEP
    return np.arange(size) * side // size


def _to_bytes(leaf: Leaf) -> tuple[Any, Any]:
    """The gain and the shift that take the bounds to 0 and 255, rounding; None if they are so."""
    low, high = np.zeros(()), np.ones(())
    if isinstance(leaf.space, spaces.Box):
        low, high = leaf.space.low.astype(float), leaf.space.high.astype(float)
    if not (np.maximum(np.abs(low), np.abs(high)) < 2**31 - 1).all():
        raise InputError(
            f"The picture {leaf.name!r} is unbounded, so it cannot be scaled to 0..255. Declare "
            "its bounds with gymnasium.wrappers.TransformObservation, and normalise nothing first."
        )
    if leaf.space.dtype == np.uint8 and (low == 0).all() and (high == 255).all():
        return None, None
    if not (np.ptp(low) or np.ptp(high)):
        low, high = low.min(), high.min()
    gain = 255 / np.where(high > low, high - low, np.inf)
    return gain.astype(np.float32), (0.5 - low * gain).astype(np.float32)
