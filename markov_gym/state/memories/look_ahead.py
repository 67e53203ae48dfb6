"""A learned forecast of a later observation, from the state so far and a part of the window."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from markov_gym.history.graph import Graph, Tensor
from markov_gym.state.arrays import export_softened, read_count, softened
from markov_gym.state.memories.functions import Affine, Perceptron


@dataclass(frozen=True, eq=False)
class LookAhead:
    """Under a delay, this is a Smith predictor; under sensor noise, a filter. It carries nothing.

    Attributes:
        recent: Reads from the window, such as the actions whose effect has not shown yet.
        n_state: How many of the state's first numbers the forecast uses.
        forecast: From those numbers, followed by what ``recent`` reads.
    """

    kind: ClassVar[str] = "look-ahead"

    recent: Affine
    n_state: int
    forecast: Perceptron

    @property
    def size(self) -> int:
        return self.forecast.output.size

    @property
    def n_columns(self) -> int:
        return self.recent.n_inputs

    def initial(self) -> np.ndarray:
        return np.zeros(0)

    def step(
        self, carry: np.ndarray, window: np.ndarray, state: np.ndarray, is_first: bool
    ) -> np.ndarray:
        inputs = np.concatenate([state[: self.n_state], self.recent(window)])
        return softened(self.forecast(inputs))

    def export(self, graph: Graph, window: Tensor, state: Tensor) -> Tensor:
        inputs = graph.concatenate([state[: self.n_state], self.recent.export(window)])
        return export_softened(graph, self.forecast.export(graph, inputs))

    def to_dict(self) -> dict[str, Any]:
        return {
            "recent": self.recent.to_dict(),
            "n_state": self.n_state,
            "forecast": self.forecast.to_dict(),
        }

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "LookAhead":
        recent = Affine.from_dict(entry["recent"])
        return cls(recent, read_count(entry["n_state"]), Perceptron.from_dict(entry["forecast"]))
