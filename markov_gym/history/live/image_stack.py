"""The last k frames of a picture, stacked along its channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.live.frames import Frames
from markov_gym.support.errors import InputError

# Room to slide in, as a multiple of the stack. With more, the stack is moved back less often.
SPARE_STACKS = 3


class ImageStack:
    """The stack is a stretch of a longer buffer, so that a step writes only the new frame.

    Sliding the stretch forward ages every frame at once: by a whole frame if the channels come
    first, and by one pixel's channels if they come last. With a stride, that many buffers take
    turns.
    """

    def __init__(self, frames: Frames, k: int, padding: str, stride: int = 1) -> None:
        self._frames, self._k, self._zero_padded = frames, k, padding == "zero"
        self._axis, self._frame_shape = frames.axis, frames.low.shape
        high = np.concatenate([frames.high] * k, axis=self._axis)
        self.space = spaces.Box(self._padded(frames.low), high, dtype=np.uint8)
        self._shape, self._turn = high.shape, 0
        # The buffer's first axis counts planes if the channels come first, and otherwise values.
        self._slide = self._frame_shape[self._axis]
        self._unit = high.shape[1:] if self._axis == 0 else ()
        self._size = len(high) if self._axis == 0 else high.size
        room = ((1 + SPARE_STACKS) * self._size, *self._unit)
        self._buffers = [np.zeros(room, np.uint8) for _ in range(stride)]
        self._starts = [0] * stride

    def reset(self, observation: Any) -> np.ndarray:
        stack = self._padded(self._frames.read(observation).astype(np.uint8))
        self._starts, self._turn = [0] * len(self._buffers), 0
        for turn, buffer in enumerate(self._buffers):
            is_blank = turn and self._zero_padded
            buffer[: self._size] = 0 if is_blank else stack.reshape(self._size, *self._unit)
        return self.current()

    def record_action(self, action: Any) -> None:
        """Frames alone are kept."""

    def push(self, observation: Any, reward: Any = None) -> np.ndarray:
        frame, slide, size = self._frames.read(observation), self._slide, self._size
        turn = self._turn = (self._turn + 1) % len(self._buffers)
        buffer, start = self._buffers[turn], self._starts[turn] + slide
        if start > SPARE_STACKS * size:
            buffer[: size - slide], start = buffer[start : start + size - slide], 0
        self._starts[turn], end = start, start + size
        if self._axis == 0:
            buffer[end - slide : end] = frame
            return buffer[start:end].copy()
        # A channel at a time: NumPy is slow when its innermost loop is this short.
        depth, values = self._k * slide, frame.ravel()
        for channel in range(slide):
            buffer[start + depth - slide + channel : end : depth] = values[channel::slide]
        return buffer[start:end].reshape(self._shape).copy()

    def current(self) -> np.ndarray:
        start = self._starts[self._turn]
        return self._buffers[self._turn][start : start + self._size].reshape(self._shape).copy()

    def _padded(self, frame: np.ndarray) -> np.ndarray:
        frame = frame.reshape(self._frame_shape)
        padding = np.zeros_like(frame) if self._zero_padded else frame
        return np.concatenate([padding] * (self._k - 1) + [frame], axis=self._axis)


class JoinedImages:
    """The channel-first stacks of several pictures, one after another along the channels."""

    def __init__(self, stacks: Sequence[ImageStack]) -> None:
        if len(sizes := {stack.space.shape[1:] for stack in stacks}) > 1:
            raise InputError(
                f"output='image' cannot join pictures of the sizes {sorted(sizes)}. Use "
                "output='dict' with convert_images=True."
            )
        self._stacks = stacks
        channels = sum(stack.space.shape[0] for stack in stacks)
        self.space = spaces.Box(0, 255, (channels, *sizes.pop()), np.uint8)

    def reset(self, observation: Any) -> np.ndarray:
        return np.concatenate([stack.reset(observation) for stack in self._stacks])

    def record_action(self, action: Any) -> None:
        """Frames alone are kept."""

    def push(self, observation: Any, reward: Any) -> np.ndarray:
        return np.concatenate([stack.push(observation) for stack in self._stacks])

    def current(self) -> np.ndarray:
        return np.concatenate([stack.current() for stack in self._stacks])
