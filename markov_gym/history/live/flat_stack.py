"""The live window of one environment, as a flat vector."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from markov_gym.history.codec import Leaf
from markov_gym.history.layout import WindowLayout
from markov_gym.history.live.writers import make_writer
from markov_gym.history.spacing import SpacedWindow


class FlatStack:
    """Builds, step by step, the windows that ``WindowLayout.windows`` gives for a whole episode."""

    def __init__(
        self,
        layout: WindowLayout,
        observation_leaves: Sequence[Leaf],
        action_leaves: Sequence[Leaf],
    ) -> None:
        self.layout = layout
        self.space = layout.space()
        # The current window, followed by the action, reward and observation of the coming step.
        self._buffer = np.zeros(layout.size + layout.stride, dtype=np.float32)
        self._current, self._next = slice(0, layout.size), slice(layout.stride, None)
        self._newest = len(self._buffer) - layout.observation_size
        self._reward = self._newest - 1 if layout.include_rewards else None
        self._actions = make_writer(action_leaves, layout.size, clip=True)
        self._observations = make_writer(observation_leaves, self._newest)

    def reset(self, observation: Any) -> np.ndarray:
        self._buffer[:] = 0
        self._observations.write(self._buffer, observation)
        if self.layout.padding == "reset":
            first = self._buffer[self._newest :]
            for step in range(self.layout.k):
                self._buffer[step * self.layout.stride :][: len(first)] = first
        return self.push(observation, 0.0)

    def record_action(self, action: Any) -> None:
        self._actions.write(self._buffer, action)

    def push(self, observation: Any, reward: Any) -> np.ndarray:
        buffer = self._buffer
        self._observations.write(buffer, observation)
        if self._reward is not None:
            buffer[self._reward] = np.asarray(reward).item()
        window = buffer[self._next].copy()
        buffer[self._current] = window
        return window

    def current(self) -> np.ndarray:
        return self._buffer[self._current].copy()


class SpacedStack(FlatStack):
    """Builds the windows that ``SpacedWindow.windows`` gives."""

    def __init__(
        self,
        window: SpacedWindow,
        observation_leaves: Sequence[Leaf],
        action_leaves: Sequence[Leaf],
    ) -> None:
        super().__init__(window.dense, observation_leaves, action_leaves)
        self.space, self._columns = window.space(), window.columns

    def push(self, observation: Any, reward: Any) -> np.ndarray:
        return super().push(observation, reward)[self._columns]

    def current(self) -> np.ndarray:
        return self._buffer[self._columns]
