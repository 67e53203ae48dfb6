"""Frames as they are kept: one byte a value, channels first, and shrunk if they are large."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, prod, sqrt
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from markov_gym.data.far_values import FarValues
from markov_gym.history.picture_shapes import from_planes, planes_shape, to_planes
from markov_gym.support.archive import MAX_FRAME_BYTES
from markov_gym.support.errors import InputError

MAX_PIXELS = 10_000

FRAMES_PER_READ = 64
# A typical frame that spans fewer levels than this has lost its scene to rounding.
_FEWEST_LEVELS = 4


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
    """One frame, on the scale that had been seen when it arrived.

    Attributes:
        clipped: For each far value that was clipped: its channel, its byte, and the value.
    """

    pixels: np.ndarray
    fingerprint: int
    offsets: tuple[float, ...]
    scales: tuple[float, ...]
    clipped: tuple[tuple[int, int, float], ...] = ()


class FrameShrinker:
    """Takes the frames of one picture one at a time, so that the originals are never all held.

    Values that are not bytes are spread over the range seen so far, since declared bounds are
    often infinite or wrong. Infinity, NaN and values far from all others are clipped first.
    """

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self.name = name
        self._shape = tuple(shape)
        channels = planes_shape(self._shape)[0]
        self._factor = _shrinking_factor(self._shape)
        self.bytes_per_frame = bytes_per_frame(self._shape)
        self._far = FarValues(channels)
        self._low = np.full(channels, np.inf)
        self._high = np.full(channels, -np.inf)
        self._offsets = (0.0,) * channels
        self._scales = (1.0,) * channels
        self._all_whole = True
        self._spans: list[np.ndarray] = []

    def shrink(self, observed: ArrayLike) -> Frame:
        """A copy of one frame. Raises InputError for a wrong shape, or nothing but NaN."""
        frame = np.ascontiguousarray(observed)
        if frame.shape != self._shape or frame.dtype.kind not in "biuf":
            raise InputError(
                f"{self.name} has shape {frame.shape} and dtype {frame.dtype}, but it should hold "
                f"numbers of shape {self._shape}. Make the values match their declared space."
            )
        fingerprint = int.from_bytes(hashlib.sha256(frame.data).digest()[:8], "little")
        clipped: tuple[tuple[int, int, float], ...] = ()
        if frame.dtype == np.uint8:
            planes = _block_means(to_planes(frame), self._factor)
            if self._low.max() > 0 or self._high.min() < 255:
                self._widen(np.zeros(1), np.full(1, 255.0), whole=True)
        else:
            planes, clipped = self._clipped_and_shrunk(to_planes(frame))
        if planes.dtype != np.uint8 or any(self._offsets) or set(self._scales) != {1.0}:
            planes = self._levels(planes)
        pixels = planes.astype(np.uint8, order="C")
        return Frame(pixels, fingerprint, self._offsets, self._scales, clipped)

    @property
    def picture(self) -> Picture:
        """What the arrays from :meth:`stack` stand for, until another frame is shrunk."""
        return Picture(self.name, self._shape, self._factor, self._offsets, self._scales)

    @property
    def notes(self) -> list[str]:
        """What the user should know about the values that were clipped or rounded away."""
        notes = []
        far = sorted({value for values in self._far.found for value in values})
        if far:
            shown = ", ".join("infinity or NaN" if v == np.inf else f"{v:g}" for v in far[-3:])
            notes.append(
                f"Some pixels of {self.name!r} lie far from all others ({shown}), as a depth "
                "camera's code for no reading does. They are kept just outside the others' range."
            )
        levels = (np.reshape(self._spans, (-1, len(self._scales))) / self._scales).max(axis=1)
        if set(self._scales) != {1.0} and levels.any():
            is_flat = np.median(levels[levels > 0]) < _FEWEST_LEVELS
            if is_flat:
                notes.append(
                    f"Most frames of {self.name!r} are nearly blank once stored, because a "
                    "few extreme pixels stretch the scale. Clip the values to the scene's range."
                )
        return notes

    def stack(self, frames: Sequence[Frame]) -> tuple[np.ndarray, np.ndarray]:
        """The pixels, all on the latest scale, and the fingerprints."""
        pixels = np.empty((len(frames), *self.picture.kept_shape), np.uint8)
        for kept, frame in zip(pixels, frames, strict=True):
            if frame.offsets == self._offsets and frame.scales == self._scales:
                kept[:] = frame.pixels
                continue
            values = frame.pixels * _by_channel(frame.scales) + _by_channel(frame.offsets)
            for channel, byte, value in frame.clipped:
                values[channel][frame.pixels[channel] == byte] = value
            kept[:] = self._levels(values)
        return pixels, np.array([frame.fingerprint for frame in frames], np.uint64)

    def _clipped_and_shrunk(
        self, planes: np.ndarray
    ) -> tuple[np.ndarray, tuple[tuple[int, int, float], ...]]:
        """Clipping comes first, or a far value would spread to the mean of its square."""
        highs = planes.max(axis=(1, 2))
        if np.isnan(highs).any():
            is_nan = np.isnan(planes)
            if is_nan.all():
                raise InputError(f"{self.name} holds nothing but NaN. Correct the frame.")
            planes = np.where(is_nan, np.inf, planes)
            highs = planes.max(axis=(1, 2))
        lows = planes.min(axis=(1, 2))
        has_news = self._far.watch(planes, lows, highs)
        is_below = lows < self._far.floors
        is_above = highs > self._far.ceilings
        clipped = [(int(c), 0, float(lows[c])) for c in is_below.nonzero()[0]]
        clipped += [(int(c), 255, float(highs[c])) for c in is_above.nonzero()[0]]
        if clipped:
            planes = planes.clip(_by_channel(self._far.floors), _by_channel(self._far.ceilings))
        if clipped or self._factor > 1:
            planes = _block_means(planes, self._factor)
            # A clipped value counts in full: later frames may show that it belongs to the scene.
            lows = np.where(is_below, lows, planes.min(axis=(1, 2)))
            highs = np.where(is_above, highs, planes.max(axis=(1, 2)))
        if not clipped:
            self._spans.append(highs.astype(np.float64) - lows)
        is_whole = planes.dtype.kind != "f"
        is_wider = (lows < self._low).any() or (highs > self._high).any()
        if has_news or is_wider or (self._all_whole and not is_whole):
            self._widen(lows, highs, is_whole)
        return planes, tuple(clipped)

    def _widen(self, low: np.ndarray, high: np.ndarray, whole: bool) -> None:
        self._low = np.minimum(self._low, low)
        self._high = np.maximum(self._high, high)
        self._all_whole &= whole
        bottom = np.where(np.isfinite(self._far.floors), self._far.floors, self._low)
        top = np.where(np.isfinite(self._far.ceilings), self._far.ceilings, self._high)
        # A channel that has shown only far values has no other end yet.
        bottom = np.where(np.isfinite(bottom), bottom, top - 1)
        top = np.where(np.isfinite(top), top, bottom + 1)
        span = top - bottom
        is_exact = (span == 0) | (self._all_whole & (span <= 255))
        offsets = tuple(bottom.tolist())
        scales = tuple(np.where(is_exact, 1.0, span / 255).tolist())
        if offsets != self._offsets or scales != self._scales:  # frames share the unchanged tuples
            self._offsets = offsets
            self._scales = scales

    def _levels(self, values: np.ndarray) -> np.ndarray:
        levels = (values - _by_channel(self._offsets)) / _by_channel(self._scales)
        return np.rint(levels, out=levels).clip(0, 255, out=levels)


def shrink_all(name: str, frames: FrameArray) -> tuple[Picture, np.ndarray, np.ndarray]:
    """The picture, pixels and fingerprints of a whole log's frames, read a few at a time."""
    shrinker = FrameShrinker(name, frames.shape[1:])
    check_memory(frames.shape[0], shrinker.bytes_per_frame)
    starts = range(0, frames.shape[0], FRAMES_PER_READ)
    kept = [shrinker.shrink(one) for i in starts for one in frames[i : i + FRAMES_PER_READ]]
    return shrinker.picture, *shrinker.stack(kept)


def bytes_per_frame(shape: tuple[int, ...]) -> int:
    """What a frame that is observed in this shape takes, as it is kept."""
    return prod(_shrunk_shape(shape, _shrinking_factor(shape)))


def _shrinking_factor(shape: tuple[int, ...]) -> int:
    _, rows, columns = planes_shape(shape)
    return max(ceil(sqrt(rows * columns / MAX_PIXELS)), 1)


def check_memory(n_observations: int, bytes_each: int) -> None:
    if n_observations * bytes_each > MAX_FRAME_BYTES:
        raise InputError(
            f"{n_observations:,} observations of {bytes_each:,} bytes each would take "
            f"{n_observations * bytes_each / 1e9:,.1f} GB, and the limit is "
            f"{MAX_FRAME_BYTES / 1e9:g} GB. Use at most {MAX_FRAME_BYTES // bytes_each:,} steps, "
            "or pass encode=, a function that maps one observation to a short vector."
        )


def _by_channel(values: ArrayLike) -> np.ndarray:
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
