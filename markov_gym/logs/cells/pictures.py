"""Frames are shrunk as they are read. In the table a frame is one number, taken from its hash."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.frames import Frame, FrameArray, FrameShrinker, Picture, check_memory
from markov_gym.data.observations import MAX_VARIABLES_WITH_PIXELS
from markov_gym.history.picture_shapes import is_picture
from markov_gym.logs.names import successor_key

_FRAMES_PER_READ = 64


def holds_frames(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Whether each row of such an array is a picture that is too large to keep as variables."""
    is_wide = prod(shape[1:]) > MAX_VARIABLES_WITH_PIXELS and dtype.kind in "biuf"
    kind = np.uint8 if dtype.itemsize == 1 else np.float32
    return is_wide and is_picture(spaces.Box(0, 1, shape[1:], kind))


class FrameStore:
    """``obs`` and ``next_obs`` share their frames and their scale."""

    def __init__(self) -> None:
        self.columns: dict[str, tuple[FrameShrinker, dict[float, Frame]]] = {}

    def add(self, name: str, frames: FrameArray) -> np.ndarray:
        """The number of each frame; NaN for one with missing values."""
        shared = successor_key(name)[1]
        alike = (kept for other, kept in self.columns.items() if successor_key(other)[1] == shared)
        new = FrameShrinker(name, frames.shape[1:]), dict[float, Frame]()
        shrinker, kept = self.columns.setdefault(name, next(alike, new))
        check_memory(max(len(kept), frames.shape[0]), shrinker.bytes_per_frame)
        numbers = np.full(frames.shape[0], np.nan)
        for start in range(0, len(numbers), _FRAMES_PER_READ):
            for row, raw in enumerate(frames[start : start + _FRAMES_PER_READ], start):
                if raw.dtype.kind != "f" or np.isfinite(raw).all():
                    frame = shrinker.shrink(raw)
                    numbers[row] = frame.fingerprint >> 12
                    kept.setdefault(numbers[row], frame)
        return numbers

    def pictures(self, names: Sequence[str]) -> tuple[Picture, ...]:
        return tuple(replace(self.columns[name][0].picture, name=name) for name in names)

    def with_frames(self, episode: Episode, names: Sequence[str]) -> Episode:
        """The episode with frames in place of its first columns, which hold their numbers."""
        frames, fingerprints = {}, {}
        for name, numbers in zip(names, episode.observations.T, strict=False):
            shrinker, kept = self.columns[name]
            frames[name], fingerprints[name] = shrinker.stack([kept[n] for n in numbers])
        rest = episode.observations[:, len(names) :]
        return replace(episode, observations=rest, frames=frames, fingerprints=fingerprints)
