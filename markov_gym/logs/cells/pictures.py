"""Frames are shrunk as they are read. In the table a frame is one number, taken from its hash."""

import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.frames import (
    FRAMES_PER_READ,
    Frame,
    FrameArray,
    FrameShrinker,
    Picture,
    check_memory,
)
from markov_gym.data.observations import MAX_VARIABLES_WITH_PIXELS
from markov_gym.history.picture_shapes import is_picture
from markov_gym.logs.names import successor_key
from markov_gym.logs.wording import option
from markov_gym.support.errors import InputError

COMPRESSED = f"JPEG or PNG files, which are decoded if you name them in {option('observations')}"
_IMAGE_SIGNATURES = (b"\xff\xd8\xff", b"\x89PNG")
# No image file is shorter than this, whereas a row of a few bytes may begin like one by chance.
_SHORTEST_IMAGE_FILE = 64


def holds_frames(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Whether each row of such an array is a picture that is too large to keep as variables."""
    is_wide = prod(shape[1:]) > MAX_VARIABLES_WITH_PIXELS and dtype.kind in "biuf"
    kind = np.uint8 if dtype.itemsize == 1 else np.float32
    return is_wide and is_picture(spaces.Box(0, 1, shape[1:], kind))


def holds_image_files(cells: Any) -> bool:
    """Whether each row holds the bytes of a JPEG or PNG file, perhaps padded with zeros."""
    dtype = getattr(cells, "dtype", None)
    if isinstance(dtype, np.dtype):
        is_padded = dtype == np.uint8 and len(cells.shape) == 2
        if not (is_padded or (dtype.kind in "SOV" and len(cells.shape) == 1)):
            return False
    elif not isinstance(cells, list):
        return False
    content = _bytes_of(next(iter(cells[0:1]), None))
    return len(content) >= _SHORTEST_IMAGE_FILE and content.startswith(_IMAGE_SIGNATURES)


def _bytes_of(cell: Any) -> bytes:
    is_byte_array = isinstance(cell, np.ndarray) and cell.dtype == np.uint8
    return bytes(cell) if is_byte_array or isinstance(cell, bytes | np.void) else b""


class DecodedImages:
    """Rows of JPEG or PNG files, as an array of frames that are decoded when they are read."""

    def __init__(self, name: str, files: Any) -> None:
        self._name = name
        self._files = files
        first = self._decoded(0, files[0:1][0])
        self.shape = (len(files), *first.shape)
        self.dtype = first.dtype

    def __getitem__(self, rows: slice) -> np.ndarray:
        numbered = enumerate(self._files[rows], rows.start or 0)
        frames = [self._decoded(row, content) for row, content in numbered]
        if any(frame.shape != self.shape[1:] for frame in frames):
            raise InputError(f"The images in {self._name!r} differ in size. Save them in one size.")
        return np.array(frames)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self[:]

    def _decoded(self, row: int, cell: Any) -> np.ndarray:
        from PIL import Image

        try:
            return np.asarray(Image.open(io.BytesIO(_bytes_of(cell)), formats=("JPEG", "PNG")))
        except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
            raise InputError(
                f"The image in row {row} of {self._name!r} cannot be decoded. Save it again, or "
                f"leave it out of {option('observations')}."
            ) from error


class FrameStore:
    """Each distinct frame is kept once, and ``obs`` and ``next_obs`` share a scale."""

    def __init__(self) -> None:
        self.shrinkers: dict[str, FrameShrinker] = {}
        self._kept: dict[tuple[int, ...], dict[float, Frame]] = defaultdict(dict)

    def add(self, name: str, frames: FrameArray) -> np.ndarray:
        """The number of each frame; NaN for a missing one, which holds nothing but NaN."""
        shrinker = self._shrinker(name, frames.shape[1:])
        kept = self._kept[frames.shape[1:]]
        check_memory(max(len(kept), frames.shape[0]), shrinker.bytes_per_frame)
        numbers = np.full(frames.shape[0], np.nan)
        for start in range(0, len(numbers), FRAMES_PER_READ):
            for row, raw in enumerate(frames[start : start + FRAMES_PER_READ], start):
                if raw.dtype.kind != "f" or not np.isnan(raw).all():
                    frame = shrinker.shrink(raw)
                    numbers[row] = frame.fingerprint >> 12  # float64 holds the other 52 bits
                    kept.setdefault(numbers[row], frame)
        return numbers

    def _shrinker(self, name: str, shape: tuple[int, ...]) -> FrameShrinker:
        for other, shrinker in self.shrinkers.items():
            is_counterpart = successor_key(other)[1] == successor_key(name)[1]
            if is_counterpart and shrinker.picture.shape == shape:
                return self.shrinkers.setdefault(name, shrinker)
        return self.shrinkers.setdefault(name, FrameShrinker(name, shape))

    def notes(self, names: Sequence[str]) -> list[str]:
        return [note for name in names for note in self.shrinkers[name].notes]

    def pictures(self, names: Sequence[str]) -> tuple[Picture, ...]:
        return tuple(replace(self.shrinkers[name].picture, name=name) for name in names)

    def with_frames(self, episode: Episode, names: Sequence[str]) -> Episode:
        """The episode with frames in place of its first columns, which hold their numbers."""
        frames = {}
        fingerprints = {}
        for name, numbers in zip(names, episode.observations.T, strict=False):
            shrinker = self.shrinkers[name]
            kept = self._kept[shrinker.picture.shape]
            if not kept.keys() >= set(numbers):
                raise InputError(f"{name!r} and its next value differ in shape. Write them alike.")
            frames[name], fingerprints[name] = shrinker.stack([kept[n] for n in numbers])
        rest = episode.observations[:, len(names) :]
        return replace(episode, observations=rest, frames=frames, fingerprints=fingerprints)
