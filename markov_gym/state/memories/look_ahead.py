"""Under a delay, a forecast of the observation on which the next action will act."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from markov_gym.history.graph import Graph, Tensor
from markov_gym.state.arrays import export_softened, read_count, softened
from markov_gym.state.memories.functions import Affine, Perceptron


@dataclass(frozen=True, eq=False)
class LookAhead:
    """The Smith predictor of control engineering, with a learned model. It carries nothing.

    Attributes:
        waiting: Reads the actions whose effect has not shown yet from the window.
        n_state: How many of the state's first numbers the forecast uses.
        forecast: From those numbers, followed by the waiting actions.
    """

    kind: ClassVar[str] = "look-ahead"

    waiting: Affine
    n_state: int
    forecast: Perceptron

    @property
    def size(self) -> int:
        return self.forecast.output.size

    @property
    def n_columns(self) -> int:
        return self.waiting.n_inputs

    def initial(self) -> np.ndarray:
        return np.zeros(0)

    def step(
        self, carry: np.ndarray, window: np.ndarray, state: np.ndarray, is_first: bool
    ) -> np.ndarray:
        inputs = np.concatenate([state[: self.n_state], self.waiting(window)])
        return softened(self.forecast(inputs))

    def export(self, graph: Graph, window: Tensor, state: Tensor) -> Tensor:
        inputs = graph.concatenate([state[: self.n_state], self.waiting.export(window)])
        return export_softened(graph, self.forecast.export(graph, inputs))

    def to_dict(self) -> dict[str, Any]:
        return {
            "waiting": self.waiting.to_dict(),
            "n_state": self.n_state,
            "forecast": self.forecast.to_dict(),
        }

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "LookAhead":
        waiting = Affine.from_dict(entry["waiting"])
        return cls(waiting, read_count(entry["n_state"]), Perceptron.from_dict(entry["forecast"]))
