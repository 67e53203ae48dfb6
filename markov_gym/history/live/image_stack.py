"""The last k frames of a picture, stacked along its channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.live.frames import Frames
from markov_gym.history.spacing import lagged_name
from markov_gym.support.errors import InputError

# Room to slide in, as a multiple of the stack. With more, the stack is moved back less often.
SPARE_STACKS = 3


class ImageStack:
    """The stack is a stretch of a longer buffer, so that a step writes only the new frame.

    Sliding the stretch forward ages every frame at once: by a whole frame if the channels come
    first, and by one pixel's channels if they come last. With a stride, that many buffers take
    turns.
    """

    uses_actions = False
    uses_rewards = False

    def __init__(self, frames: Frames, k: int, padding: str, stride: int = 1) -> None:
        self.frames = frames
        self.k = k
        self.padding = padding
        self.stride = stride
        self._axis = frames.axis
        self._frame_shape = frames.low.shape
        high = np.concatenate([frames.high] * k, axis=self._axis)
        self.space = spaces.Box(self._padded(frames.low), high, dtype=np.uint8)
        self._shape = high.shape
        # The buffer's first axis counts planes if the channels come first, and otherwise values.
        self._slide = self._frame_shape[self._axis]
        self._unit = high.shape[1:] if self._axis == 0 else ()
        self._size = len(high) if self._axis == 0 else high.size
        room = ((1 + SPARE_STACKS) * self._size, *self._unit)
        self._buffers = [np.zeros(room, np.uint8) for _ in range(stride)]
        self._starts = [0] * stride
        self._turn = 0

    @property
    def names(self) -> tuple[str, ...]:
        """A name for each channel."""
        name = self.frames.leaf.name
        channels = [f"{name}[{i}]" for i in range(self._slide)] if self._slide > 1 else [name]
        lags = range((self.k - 1) * self.stride, -1, -self.stride)
        return tuple(lagged_name(channel, lag) for lag in lags for channel in channels)

    def reset(self, observation: Any) -> np.ndarray:
        stack = self._padded(self.frames.read_first(observation).astype(np.uint8))
        self._starts = [0] * self.stride
        self._turn = 0
        for turn, buffer in enumerate(self._buffers):
            is_blank = turn > 0 and self.padding == "zero"
            buffer[: self._size] = 0 if is_blank else stack.reshape(self._size, *self._unit)
        return self.current()

    def record_action(self, action: Any) -> None:
        """Frames alone are kept."""

    def push(self, observation: Any, reward: Any = None) -> np.ndarray:
        frame = self.frames.read(observation)
        slide = self._slide
        size = self._size
        self._turn = (self._turn + 1) % self.stride
        buffer = self._buffers[self._turn]
        start = self._starts[self._turn] + slide
        if start > SPARE_STACKS * size:
            buffer[: size - slide] = buffer[start : start + size - slide]
            start = 0
        self._starts[self._turn] = start
        end = start + size
        if self._axis == 0:
            buffer[end - slide : end] = frame
            return buffer[start:end].copy()
        # A channel at a time: NumPy is slow when its innermost loop is this short.
        depth = self.k * slide
        values = frame.ravel()
        for channel in range(slide):
            buffer[start + depth - slide + channel : end : depth] = values[channel::slide]
        return buffer[start:end].reshape(self._shape).copy()

    def current(self) -> np.ndarray:
        start = self._starts[self._turn]
        return self._buffers[self._turn][start : start + self._size].reshape(self._shape).copy()

    def _padded(self, frame: np.ndarray) -> np.ndarray:
        frame = frame.reshape(self._frame_shape)
        padding = np.zeros_like(frame) if self.padding == "zero" else frame
        return np.concatenate([padding] * (self.k - 1) + [frame], axis=self._axis)


class JoinedImages:
    """The channel-first stacks of several pictures, one after another along the channels."""

    uses_actions = False
    uses_rewards = False

    def __init__(self, stacks: Sequence[ImageStack]) -> None:
        sizes = {stack.space.shape[1:] for stack in stacks}
        if len(sizes) > 1:
            raise InputError(
                f"output='image' cannot join pictures of the sizes {sorted(sizes)}. Use "
                "output='dict' with convert_images=True."
            )
        self.stacks = stacks
        channels = sum(stack.space.shape[0] for stack in stacks)
        self.space = spaces.Box(0, 255, (channels, *sizes.pop()), np.uint8)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for stack in self.stacks for name in stack.names)

    def reset(self, observation: Any) -> np.ndarray:
        return np.concatenate([stack.reset(observation) for stack in self.stacks])

    def record_action(self, action: Any) -> None:
        """Frames alone are kept."""

    def push(self, observation: Any, reward: Any) -> np.ndarray:
        return np.concatenate([stack.push(observation) for stack in self.stacks])

    def current(self) -> np.ndarray:
        return np.concatenate([stack.current() for stack in self.stacks])
