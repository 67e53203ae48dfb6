"""The live window of one environment, as a Dict that keeps images as images."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf
from markov_gym.history.flat_stack import FlatStack
from markov_gym.history.variables import vector_size

ACTIONS_KEY, REWARDS_KEY = "past_actions", "past_rewards"


class DictStack:
    """One entry for each part of the observation, and one each for past actions and rewards."""

    def __init__(
        self,
        k: int,
        observation_leaves: Sequence[Leaf],
        action_leaves: Sequence[Leaf],
        include_rewards: bool,
        padding: str,
    ) -> None:
        vectors = [leaf for leaf in observation_leaves if not _is_image(leaf)]
        self._flat = FlatStack(k, vectors, action_leaves, include_rewards, padding)
        layout = self._flat.layout
        # Each entry that is not an image is a choice of the flat window's columns.
        blocks = [(_key(leaf), vector_size(tuple(leaf.variables())), k) for leaf in vectors]
        blocks += [(ACTIONS_KEY, layout.action_size, k - 1), (REWARDS_KEY, include_rewards, k - 1)]
        columns, offset = [], 0
        for key, width, count in blocks:
            if width and count:
                starts = offset + layout.stride * np.arange(count)
                columns.append((key, np.add.outer(starts, np.arange(width)).ravel()))
            offset += width
        images = [
            (_key(leaf), _ImageStack(leaf, k, padding))
            for leaf in observation_leaves
            if _is_image(leaf)
        ]
        keys = [key for key, _ in columns + images]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise ValueError(
                f"output='dict' would hold two entries named {repeated[0]!r}. "
                "Rename that key of the observation, or use output='flat'."
            )
        self._columns, self._images = dict(columns), dict(images)
        low, high = self._flat.space.low, self._flat.space.high
        self.space = spaces.Dict(
            {key: spaces.Box(low[part], high[part]) for key, part in columns}
            | {key: image.space for key, image in images}
        )

    def reset(self, observation: Any) -> dict[str, np.ndarray]:
        self._flat.reset(observation)
        for image in self._images.values():
            image.reset(observation)
        return self.current()

    def record_action(self, action: Any) -> None:
        self._flat.record_action(action)

    def push(self, observation: Any, reward: Any) -> dict[str, np.ndarray]:
        self._flat.push(observation, reward)
        for image in self._images.values():
            image.push(observation)
        return self.current()

    def current(self) -> dict[str, np.ndarray]:
        window = self._flat.current()
        vectors = {key: window[part] for key, part in self._columns.items()}
        return vectors | {key: image.current() for key, image in self._images.items()}


class _ImageStack:
    def __init__(self, leaf: Leaf, k: int, padding: str) -> None:
        assert isinstance(leaf.space, spaces.Box)
        self._leaf, self._k, self._zero_padded = leaf, k, padding == "zero"
        self._shape = leaf.shape if len(leaf.shape) == 3 else (1, *leaf.shape)
        # Stable-Baselines3's rule: the channels come first if that axis is the shortest.
        self._axis = 0 if np.argmin(self._shape) == 0 else 2
        low, high = leaf.space.low.reshape(self._shape), leaf.space.high.reshape(self._shape)
        self.space = spaces.Box(
            np.concatenate(self._padded(low), axis=self._axis),
            np.concatenate([high] * k, axis=self._axis),
            dtype=np.uint8,
        )
        self._frames = self._padded(low)

    def reset(self, observation: Any) -> None:
        self._frames = self._padded(self._frame(observation))

    def push(self, observation: Any) -> None:
        self._frames = [*self._frames[1:], self._frame(observation)]

    def current(self) -> np.ndarray:
        return np.concatenate(self._frames, axis=self._axis)

    def _padded(self, frame: np.ndarray) -> list[np.ndarray]:
        return [np.zeros_like(frame) if self._zero_padded else frame] * (self._k - 1) + [frame]

    def _frame(self, observation: Any) -> np.ndarray:
        frame = np.array(self._leaf.pick(observation), dtype=np.uint8)
        if frame.shape != self._leaf.shape:
            raise ValueError(
                f"{self._leaf.name} has shape {frame.shape}, not {self._leaf.shape}. "
                "Make the values match their declared space."
            )
        return frame.reshape(self._shape)


def _is_image(leaf: Leaf) -> bool:
    space = leaf.space
    return isinstance(space, spaces.Box) and space.dtype == np.uint8 and len(leaf.shape) in (2, 3)


def _key(leaf: Leaf) -> str:
    # PyTorch refuses a dot in a module's name, and Stable-Baselines3 names modules after keys.
    return leaf.name.replace(".", "/")
