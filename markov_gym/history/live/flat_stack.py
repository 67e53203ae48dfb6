"""The live window of one environment, as a flat vector."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from markov_gym.history.codec import Leaf
from markov_gym.history.layout import WindowLayout
from markov_gym.history.live.reading import Reading
from markov_gym.history.live.writers import SpacelessWriter, Writer, make_writer
from markov_gym.history.spacing import SpacedWindow


class FlatStack:
    """Builds, step by step, the windows that ``WindowLayout.windows`` gives for a whole episode.

    The leaves are matched with the layout's variables by name. Where there is no environment they
    are None, and the values themselves are matched. Actions are clipped to the layout's bounds.

    Attributes:
        observed, acted: The result of matching the leaves; None without them.
    """

    def __init__(
        self,
        layout: WindowLayout,
        observation_leaves: Sequence[Leaf] | None,
        action_leaves: Sequence[Leaf] | None,
    ) -> None:
        self.layout = layout
        self.space = layout.space()
        self.uses_actions = layout.holds_actions
        self.uses_rewards = layout.holds_rewards
        # The current window, followed by the action, reward and observation of the coming step.
        self._buffer = np.zeros(layout.size + layout.stride, dtype=np.float32)
        self._current = slice(0, layout.size)
        self._next = slice(layout.stride, None)
        self._newest = len(self._buffer) - layout.observation_size
        self._reward = self._newest - 1
        self.observed: Reading | None = None
        self.acted: Reading | None = None
        self._observations: Writer
        self._actions: Writer
        observed = layout.observation_variables
        acted = layout.action_variables
        if observation_leaves is None or action_leaves is None:
            self._observations = SpacelessWriter(observed, "observation", self._newest, clip=False)
            self._actions = SpacelessWriter(acted, "action", layout.size, clip=True)
        else:
            self.observed = Reading.of_leaves(observation_leaves, observed, "observation")
            self.acted = Reading.of_leaves(action_leaves if acted else [], acted, "action")
            self._observations = make_writer(self.observed, self._newest, clip=False)
            self._actions = make_writer(self.acted, layout.size, clip=True)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(SpacedWindow.whole(self.layout).names())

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
        if self.uses_rewards:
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
        observation_leaves: Sequence[Leaf] | None,
        action_leaves: Sequence[Leaf] | None,
    ) -> None:
        super().__init__(window.dense, observation_leaves, action_leaves)
        self.space = window.space()
        self.columns = window.columns
        self._window = window

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self._window.names())

    def push(self, observation: Any, reward: Any) -> np.ndarray:
        return super().push(observation, reward)[self.columns]

    def current(self) -> np.ndarray:
        return self._buffer[self.columns]
