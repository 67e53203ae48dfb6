"""The last k frames of one image, stacked along its channels."""

from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf
from markov_gym.support.errors import InputError


def is_image(leaf: Leaf) -> bool:
    space = leaf.space
    return isinstance(space, spaces.Box) and space.dtype == np.uint8 and len(leaf.shape) in (2, 3)


class ImageStack:
    """The stack is a stretch of a longer buffer, so that a step writes only the new frame.

    Sliding the stretch forward ages every frame at once: by a whole frame if the channels come
    first, and by one pixel's channels if they come last.
    """

    def __init__(self, leaf: Leaf, k: int, padding: str) -> None:
        assert isinstance(leaf.space, spaces.Box)
        self._leaf, self._k, self._zero_padded = leaf, k, padding == "zero"
        self._frame_shape = leaf.shape if len(leaf.shape) == 3 else (1, *leaf.shape)
        # Stable-Baselines3's rule: the channels come first if that axis is the shortest.
        self._axis = 0 if np.argmin(self._frame_shape) == 0 else 2
        high = np.concatenate([leaf.space.high.reshape(self._frame_shape)] * k, axis=self._axis)
        self.space = spaces.Box(self._padded(leaf.space.low), high, dtype=np.uint8)
        self._shape, self._size = high.shape, high.size
        self._slide = leaf.size if self._axis == 0 else self._frame_shape[2]
        self._buffer, self._start = np.zeros(3 * high.size, dtype=np.uint8), 0

    def reset(self, observation: Any) -> None:
        self._stretch()[:] = self._padded(self._frame(observation)).ravel()

    def push(self, observation: Any) -> np.ndarray:
        frame, slide = self._frame(observation).ravel(), self._slide
        if self._start == 2 * self._size:
            self._buffer[: self._size], self._start = self._stretch(), 0
        self._start += slide
        stack = self._stretch()
        if self._axis == 0:
            stack[-slide:] = frame
        else:
            # A channel at a time: NumPy is slow when its innermost loop is this short.
            depth = self._k * slide
            for channel in range(slide):
                stack[depth - slide + channel :: depth] = frame[channel::slide]
        return stack.reshape(self._shape).copy()

    def current(self) -> np.ndarray:
        return self._stretch().reshape(self._shape).copy()

    def _stretch(self) -> np.ndarray:
        return self._buffer[self._start : self._start + self._size]

    def _padded(self, frame: np.ndarray) -> np.ndarray:
        frame = frame.reshape(self._frame_shape)
        padding = np.zeros_like(frame) if self._zero_padded else frame
        return np.concatenate([padding] * (self._k - 1) + [frame], axis=self._axis)

    def _frame(self, observation: Any) -> np.ndarray:
        frame = np.asarray(self._leaf.pick(observation), dtype=np.uint8)
        if frame.shape != self._leaf.shape:
            raise InputError(
                f"{self._leaf.name} has shape {frame.shape}, not {self._leaf.shape}. "
                "Make the values match their declared space."
            )
        return frame
