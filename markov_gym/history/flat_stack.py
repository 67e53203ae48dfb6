"""The live window of one environment, as a flat vector."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from markov_gym.history.codec import Leaf
from markov_gym.history.layout import WindowLayout
from markov_gym.history.writers import make_writer


class FlatStack:
    """Builds, step by step, the windows that ``WindowLayout.windows`` gives for a whole episode."""

    def __init__(
        self,
        k: int,
        observation_leaves: Sequence[Leaf],
        action_leaves: Sequence[Leaf],
        include_rewards: bool,
        padding: str,
    ) -> None:
        self.layout = layout = WindowLayout(
            k,
            tuple(variable for leaf in observation_leaves for variable in leaf.variables()),
            tuple(variable for leaf in action_leaves for variable in leaf.variables()),
            include_rewards,
            padding,
        )
        self.space = layout.space()
        # The current window, followed by the action, reward and observation of the coming step.
        self._buffer = np.zeros(layout.size + layout.stride, dtype=np.float32)
        self._current, self._next = slice(0, layout.size), slice(layout.stride, None)
        self._newest = len(self._buffer) - layout.observation_size
        self._reward = self._newest - 1 if include_rewards else None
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
