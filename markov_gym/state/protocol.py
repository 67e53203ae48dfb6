"""What a kind of memory must do to join the state, and the loop that runs them all.

A kind has two halves. Its module in ``memories/`` steps, saves and exports a fitted memory. Its
module in ``search/`` has ``propose(contest)``, which fits one and says how it would forecast.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from markov_gym.history.graph import Graph, Tensor
from markov_gym.state.linear.filter import FilterWeights, LinearFilter


class Memory(Protocol):
    """Numbers that follow the linear memory in the state.

    A memory reads the newest columns of the flat window, and the state's numbers before its own.
    All that it keeps between steps is one array of fixed size: its carry.
    """

    kind: ClassVar[str]

    @property
    def size(self) -> int:
        """How many numbers it adds."""

    @property
    def n_columns(self) -> int:
        """How many of the window's last columns it reads."""

    def initial(self) -> np.ndarray:
        """A new carry, for the start of an episode."""

    def step(
        self, carry: np.ndarray, window: np.ndarray, state: np.ndarray, is_first: bool
    ) -> np.ndarray:
        """Update ``carry`` in place, and return the numbers."""

    def export(self, graph: Graph, window: Tensor, state: Tensor) -> Tensor:
        """Write the same step into ``graph``."""

    def to_dict(self) -> dict[str, Any]: ...

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "Memory":
        """It raises ``ValueError``, ``TypeError`` or ``LookupError`` on a damaged entry."""


class StateRunner:
    """Runs the linear filter and then each memory, through one episode after another."""

    def __init__(self, weights: FilterWeights, memories: Sequence[Memory]) -> None:
        self._filter = LinearFilter(weights)
        self._memories = memories
        self._carries = [memory.initial() for memory in memories]
        size = weights.size + sum(memory.size for memory in memories)
        self._state = np.zeros(size, dtype=np.float32)

    def reset(self, window: np.ndarray, at_reset: bool = True) -> np.ndarray:
        self._carries = [memory.initial() for memory in self._memories]
        return self._extended(self._filter.reset(window, at_reset), window, is_first=True)

    def step(self, window: np.ndarray) -> np.ndarray:
        return self._extended(self._filter.step(window), window, is_first=False)

    def current(self) -> np.ndarray:
        return self._state.copy()

    def _extended(self, linear: np.ndarray, window: np.ndarray, is_first: bool) -> np.ndarray:
        state = self._state
        end = len(linear)
        state[:end] = linear
        for memory, carry in zip(self._memories, self._carries, strict=True):
            numbers = memory.step(carry, window, state[:end], is_first)
            state[end : end + len(numbers)] = numbers
            end += len(numbers)
        return state.copy()
