"""How one picture of the observation becomes a frame of a stack."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf
from markov_gym.history.picture_shapes import channels_first, planes_shape, to_planes
from markov_gym.support.errors import InputError

# The network of DQN, which is Stable-Baselines3's, needs 36 pixels and reads them 8 at a time.
SMALLEST_SIDE = 36
SIDE_STEP = 8
# A picture that loses detail within fewer of the 256 levels than this has bounds far too wide.
FEWEST_LEVELS = 64
# Libraries write "no bound" as the largest number of a type, from int32 upwards.
LARGEST_BOUND = 2**31 - 1

_DARKEST = np.float32(0)
_BRIGHTEST = np.float32(255)


def is_uint8_image(leaf: Leaf) -> bool:
    space = leaf.space
    return isinstance(space, spaces.Box) and space.dtype == np.uint8 and len(leaf.shape) in (2, 3)


class Frames:
    """A uint8 image as it is, with three axes. Its channels lie along ``axis``."""

    def __init__(self, leaf: Leaf) -> None:
        assert isinstance(leaf.space, spaces.Box)
        self.leaf = leaf
        shape = leaf.shape if len(leaf.shape) == 3 else (1, *leaf.shape)
        self.low = leaf.space.low.reshape(shape)
        self.high = leaf.space.high.reshape(shape)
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

    def read_first(self, observation: Any) -> np.ndarray:
        """:meth:`read`, at a reset."""
        return self.read(observation)


class LinearScale:
    """Takes ``low`` to 0 and ``high`` to 255. The half in ``shift`` makes the cast round."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        if not (np.ptp(low) or np.ptp(high)):  # two numbers are quicker than two arrays
            low = low.min()
            high = high.min()
        gain = 255 / np.where(high > low, high - low, np.inf)
        self.gain = gain.astype(np.float32)
        self.shift = (0.5 - low * gain).astype(np.float32)

    def levels(self, frame: np.ndarray) -> np.ndarray:
        levels = frame * self.gain
        levels += self.shift
        return levels


class DepthScale:
    """For depths with no upper bound: ``255 * d / (d + 1)`` at the distance ``d`` beyond ``low``.

    Like a stereo camera's disparity, it spends the levels on what is near, and infinity is 255.
    """

    def __init__(self, low: np.ndarray) -> None:
        self.low = low.astype(np.float32)

    def levels(self, frame: np.ndarray) -> np.ndarray:
        return 255.5 - 255 / (np.maximum(frame - self.low, 0) + 1)


class ConvertedFrames(Frames):
    """Any picture as ``CnnPolicy`` takes it: channels first, uint8 from 0 to 255, large enough.

    Args:
        n_channels: Those of the whole stack. A side must be no shorter, or Stable-Baselines3 would
            take it for the channels.
        pixel_range: The values that become 0 and 255, in place of the declared bounds.

    Attributes:
        scale: None if the values are bytes already.
        rows, columns: For each row or column of a frame, the one of the picture that it repeats.
    """

    def __init__(self, leaf: Leaf, n_channels: int, pixel_range: Sequence[float] | None) -> None:
        self.leaf = leaf
        self.axis = 0
        channels, height, width = planes_shape(leaf.shape)
        self.rows = _enlarged(height, n_channels)
        self.columns = _enlarged(width, n_channels)
        self.scale = _scale(leaf, pixel_range)
        self.low = np.zeros((channels, len(self.rows), len(self.columns)), dtype=np.uint8)
        self.high = self.low + 255
        self._is_planes = len(leaf.shape) < 4 and channels_first(leaf.shape)
        self._is_enlarged = self.low.shape[1:] != (height, width)
        self._is_contrast_unchecked = self.scale is not None and pixel_range is None

    def read(self, observation: Any) -> np.ndarray:
        frame = self._levels(Frames.read(self, observation))
        if not self._is_planes:
            frame = frame.transpose(2, 0, 1) if frame.ndim == 3 else to_planes(frame)
        if self._is_enlarged:
            frame = frame.astype(np.uint8, copy=False).take(self.columns, -1).take(self.rows, -2)
        return frame

    def read_first(self, observation: Any) -> np.ndarray:
        if self._is_contrast_unchecked:
            self._check_contrast(Frames.read(self, observation))
        return self.read(observation)

    def _levels(self, frame: np.ndarray) -> np.ndarray:
        if self.scale is None:
            return frame
        levels = self.scale.levels(frame)
        levels.clip(_DARKEST, _BRIGHTEST, out=levels)
        if frame.dtype.kind == "f" and np.isnan(levels.max()):  # a depth camera's "no reading"
            levels[np.isnan(levels)] = _DARKEST
        return levels

    def _check_contrast(self, frame: np.ndarray) -> None:
        """Warn once if the scale squeezes the first frame that shows anything."""
        is_finite = np.isfinite(frame)
        values = frame[is_finite]
        if len(np.unique(values)) < 2:
            return
        self._is_contrast_unchecked = False
        levels = self._levels(frame)[is_finite].astype(np.uint8)
        # The extremes often stand for "no hit", and say nothing of the range of the scene.
        inner = levels[(levels > 0) & (levels < 255)]
        is_narrow = np.ptp(inner if len(inner) else levels) < FEWEST_LEVELS
        if is_narrow and len(np.unique(levels)) < len(np.unique(values)):
            warnings.warn(
                f"The picture {self.leaf.name!r} loses its detail when it is scaled to 0..255: its "
                f"values from {values.min():g} to {values.max():g} become {len(np.unique(levels))} "
                "level(s). Pass pixel_range=(low, high) with the range that matters.",
                stacklevel=5,
            )


def _enlarged(side: int, n_channels: int) -> np.ndarray:
    """For each place along a side, the place of the original that it repeats."""
    least = max(SMALLEST_SIDE, n_channels)
    if side >= least:
        return np.arange(side)
    # At any size in between, the network would never see the last places.
    size = least + (SMALLEST_SIDE - least) % SIDE_STEP
    return np.arange(size) * side // size


def _scale(leaf: Leaf, pixel_range: Sequence[float] | None) -> LinearScale | DepthScale | None:
    if pixel_range is not None:
        return LinearScale(np.array(pixel_range[0]), np.array(pixel_range[1]))
    if not isinstance(leaf.space, spaces.Box):
        return LinearScale(np.zeros(()), np.ones(()))
    low = leaf.space.low.astype(float)
    high = leaf.space.high.astype(float)
    if leaf.space.dtype == np.uint8 and (low == 0).all() and (high == 255).all():
        return None
    if (np.abs(low) < LARGEST_BOUND).all():
        if (np.abs(high) < LARGEST_BOUND).all():
            return LinearScale(low, high)
        if (low >= 0).all() and np.dtype(leaf.space.dtype).kind == "f":
            return DepthScale(low)
    raise InputError(
        f"The picture {leaf.name!r} is unbounded, so it cannot be scaled to 0..255. Pass "
        "pixel_range=(low, high) with the range that matters, such as a camera's nearest and "
        "furthest depth. Values beyond it, infinity too, become 0 or 255."
    )
