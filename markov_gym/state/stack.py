"""The live state of one environment."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from markov_gym.history.codec import Leaf
from markov_gym.history.live.flat_stack import FlatStack

if TYPE_CHECKING:
    from markov_gym.state.fitted import FittedState


class StateStack:
    """Builds, step by step, what ``FittedState.states`` gives for a whole episode.

    The leaves are as ``FlatStack`` takes them.
    """

    def __init__(
        self,
        state: "FittedState",
        observation_leaves: Sequence[Leaf] | None,
        action_leaves: Sequence[Leaf] | None,
    ) -> None:
        self.state = state
        self.flat = FlatStack(state.layout, observation_leaves, action_leaves)
        self.space = state.space()
        self.names = state.names
        self.uses_actions = self.flat.uses_actions
        self.uses_rewards = self.flat.uses_rewards
        self._runner = state.runner()

    def reset(self, observation: Any) -> np.ndarray:
        return self._runner.reset(self.flat.reset(observation))

    def record_action(self, action: Any) -> None:
        self.flat.record_action(action)

    def push(self, observation: Any, reward: Any) -> np.ndarray:
        return self._runner.step(self.flat.push(observation, reward))

    def current(self) -> np.ndarray:
        return self._runner.current()
