"""The live state of one environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from markov_gym.history.codec import Leaf, variables_of
from markov_gym.history.live.flat_stack import FlatStack
from markov_gym.state.filter import LinearFilter
from markov_gym.state.fitted import FittedState


class StateStack:
    """Builds, step by step, what ``FittedState.states`` gives for a whole episode."""

    def __init__(
        self, state: FittedState, observation_leaves: Sequence[Leaf], action_leaves: Sequence[Leaf]
    ) -> None:
        state.check_variables(variables_of(observation_leaves), variables_of(action_leaves))
        self._flat = FlatStack(state.layout, observation_leaves, action_leaves)
        self._filter, self.space = LinearFilter(state.weights), state.space()

    def reset(self, observation: Any) -> np.ndarray:
        return self._filter.reset(self._flat.reset(observation))

    def record_action(self, action: Any) -> None:
        self._flat.record_action(action)

    def push(self, observation: Any, reward: Any) -> np.ndarray:
        return self._filter.step(self._flat.push(observation, reward))

    def current(self) -> np.ndarray:
        return self._filter.current()
