"""Frames as they are kept: one byte a value, channels first, and shrunk if they are large."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, prod, sqrt
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from markov_gym.history.picture_shapes import from_planes, planes_shape, to_planes
from markov_gym.support.errors import InputError

MAX_PIXELS = 10_000
MAX_BYTES = 4_000_000_000

_FRAMES_PER_READ = 64


class FrameArray(Protocol):
    """Frames along the first axis: an array, a memory map or an HDF5 data set."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Picture:
    """One part of the observation that is kept as frames.

    Attributes:
        name: Its key in an episode's ``frames`` and ``fingerprints``.
        shape: The shape in which it was observed.
        shrunk_by: Each kept pixel is the mean of a square of this side; 1 if none was lost.
        offsets: For each channel, the value that the byte 0 stands for.
        scales: For each channel, the difference that one unit of a byte stands for.
    """

    name: str
    shape: tuple[int, ...]
    shrunk_by: int
    offsets: tuple[float, ...]
    scales: tuple[float, ...]

    @property
    def kept_shape(self) -> tuple[int, int, int]:
        """The channels, rows and columns of a kept frame."""
        return _shrunk_shape(self.shape, self.shrunk_by)

    def restored(self, frame: np.ndarray) -> np.ndarray:
        """A kept frame in the shape and the units in which it was observed."""
        _, rows, columns = planes_shape(self.shape)
        if any(self.offsets) or set(self.scales) != {1.0}:
            frame = frame * _by_channel(self.scales) + _by_channel(self.offsets)
        enlarged = frame.repeat(self.shrunk_by, axis=1).repeat(self.shrunk_by, axis=2)
        return from_planes(enlarged[:, :rows, :columns], self.shape)


class Frame(NamedTuple):
    """One frame, on the scale that had been seen when it arrived."""

    pixels: np.ndarray
    fingerprint: int
    offsets: tuple[float, ...]
    scales: tuple[float, ...]


class FrameShrinker:
    """Takes the frames of one picture one at a time, so that the originals are never all held.

    Values that are not bytes are spread over the range seen so far. Declared bounds are often
    infinite or wrong.
    """

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self.name, self._shape = name, tuple(shape)
        channels, rows, columns = planes_shape(self._shape)
        self._factor = max(ceil(sqrt(rows * columns / MAX_PIXELS)), 1)
        self.bytes_per_frame = prod(_shrunk_shape(self._shape, self._factor))
        self._low, self._high = np.full(channels, np.inf), np.full(channels, -np.inf)
        self._offsets, self._scales = (0.0,) * channels, (1.0,) * channels
        self._all_whole = True

    def shrink(self, observed: ArrayLike) -> Frame:
        """A copy of one frame. Raises InputError for a wrong shape, NaN or infinity."""
        frame = np.ascontiguousarray(observed)
        if frame.shape != self._shape or frame.dtype.kind not in "biuf":
            raise InputError(
                f"{self.name} has shape {frame.shape} and dtype {frame.dtype}, but it should hold "
                f"numbers of shape {self._shape}. Make the values match their declared space."
            )
        fingerprint = int.from_bytes(hashlib.sha256(frame.data).digest()[:8], "little")
        planes = _block_means(to_planes(frame), self._factor)
        if frame.dtype == np.uint8:
            self._widen(np.zeros(1), np.full(1, 255.0), whole=True)
        else:
            low, high = planes.min(axis=(1, 2)), planes.max(axis=(1, 2))
            if not np.isfinite([low, high]).all():
                raise InputError(f"{self.name} holds NaN or infinity. Correct the frame.")
            self._widen(low, high, whole=planes.dtype.kind != "f")
        if planes.dtype != np.uint8 or any(self._offsets) or set(self._scales) != {1.0}:
            planes = self._levels(planes)
        return Frame(planes.astype(np.uint8, order="C"), fingerprint, self._offsets, self._scales)

    @property
    def picture(self) -> Picture:
        """What the arrays from :meth:`stack` stand for, until another frame is shrunk."""
        return Picture(self.name, self._shape, self._factor, self._offsets, self._scales)

    def stack(self, frames: Sequence[Frame]) -> tuple[np.ndarray, np.ndarray]:
        """The pixels, all on the latest scale, and the fingerprints."""
        pixels = np.empty((len(frames), *self.picture.kept_shape), np.uint8)
        for kept, frame in zip(pixels, frames, strict=True):
            if (frame.offsets, frame.scales) == (self._offsets, self._scales):
                kept[:] = frame.pixels
            else:
                values = frame.pixels * _by_channel(frame.scales) + _by_channel(frame.offsets)
                kept[:] = self._levels(values)
        return pixels, np.array([frame.fingerprint for frame in frames], np.uint64)

    def _widen(self, low: np.ndarray, high: np.ndarray, whole: bool) -> None:
        if (low >= self._low).all() and (high <= self._high).all() and whole >= self._all_whole:
            return
        self._low, self._high = np.minimum(self._low, low), np.maximum(self._high, high)
        self._all_whole &= whole
        span = self._high - self._low
        is_exact = (span == 0) | (self._all_whole & (span <= 255))
        self._offsets = tuple(self._low.tolist())
        self._scales = tuple(np.where(is_exact, 1.0, span / 255).tolist())

    def _levels(self, values: np.ndarray) -> np.ndarray:
        levels = (values - _by_channel(self._offsets)) / _by_channel(self._scales)
        return np.rint(levels, out=levels).clip(0, 255, out=levels)


def shrink_all(name: str, frames: FrameArray) -> tuple[Picture, np.ndarray, np.ndarray]:
    """The picture, pixels and fingerprints of a whole log's frames, read a few at a time."""
    shrinker = FrameShrinker(name, frames.shape[1:])
    check_memory(frames.shape[0], shrinker.bytes_per_frame)
    starts = range(0, frames.shape[0], _FRAMES_PER_READ)
    kept = [shrinker.shrink(one) for i in starts for one in frames[i : i + _FRAMES_PER_READ]]
    return shrinker.picture, *shrinker.stack(kept)


def check_memory(n_observations: int, bytes_each: int) -> None:
    if n_observations * bytes_each > MAX_BYTES:
        raise InputError(
            f"{n_observations:,} observations of {bytes_each:,} bytes each would take "
            f"{n_observations * bytes_each / 1e9:,.1f} GB, and the limit is "
            f"{MAX_BYTES / 1e9:g} GB. Use at most {MAX_BYTES // bytes_each:,} steps, or pass "
            "encode=, a function that maps one observation to a short vector."
        )


def _by_channel(values: tuple[float, ...]) -> np.ndarray:
    return np.array(values)[:, None, None]


def _shrunk_shape(shape: tuple[int, ...], factor: int) -> tuple[int, int, int]:
    channels, rows, columns = planes_shape(shape)
    return channels, ceil(rows / factor), ceil(columns / factor)


def _block_means(planes: np.ndarray, factor: int) -> np.ndarray:
    """Sums of strided slices: many times faster than a mean over the axes of a reshaped array."""
    if factor == 1:
        return planes
    for axis in (1, 2):
        planes = planes.swapaxes(1, axis)
        total = planes[:, ::factor].astype(np.float32)
        for start in range(1, factor):
            part = planes[:, start::factor]
            total[:, : part.shape[1]] += part
        total[:, -1] *= factor / (planes.shape[1] % factor or factor)
        planes = total.swapaxes(1, axis)
    return np.ascontiguousarray(planes) / np.float32(factor**2)
