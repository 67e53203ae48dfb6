"""Fixed functions that memories are built from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markov_gym.history.graph import Graph, Tensor
from markov_gym.state.arrays import read_array


@dataclass(frozen=True, eq=False)
class Affine:
    """``values @ weights + offset``, for the last ``n_inputs`` entries of ``values``.

    A window ends with its newest step, so this reads a window of any greater length alike.

    >>> Affine(np.array([[2.0]]), np.array([1.0]))(np.array([9.0, 3.0])).tolist()
    [7.0]
    """

    weights: np.ndarray
    offset: np.ndarray

    @property
    def n_inputs(self) -> int:
        return len(self.weights)

    @property
    def size(self) -> int:
        return len(self.offset)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """For one vector, or for a row of values at each step."""
        return values[..., -len(self.weights) :].dot(self.weights) + self.offset

    def export(self, values: Tensor) -> Tensor:
        return values[-self.n_inputs :] @ self.weights + self.offset

    def to_dict(self) -> dict[str, Any]:
        return {"weights": self.weights.tolist(), "offset": self.offset.tolist()}

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "Affine":
        size = len(entry["offset"])
        weights = read_array(entry["weights"], len(entry["weights"]), size)
        if not len(weights):
            raise ValueError("a function has no inputs")
        return cls(weights, read_array(entry["offset"], size))


@dataclass(frozen=True, eq=False)
class Perceptron:
    """A linear forecast, plus a small network for what that leaves.

    A hidden unit is ``v + sqrt(v**2 + rounding**2)``: twice a ReLU, with its kink rounded off.
    """

    slopes: np.ndarray
    hidden: tuple[Affine, ...]
    output: Affine
    rounding: float

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """For one vector, or for a row of inputs at each step."""
        units = inputs
        for layer in self.hidden:
            values = units.dot(layer.weights) + layer.offset
            units = values + np.hypot(values, self.rounding)
        return inputs.dot(self.slopes) + units.dot(self.output.weights) + self.output.offset

    def export(self, graph: Graph, inputs: Tensor) -> Tensor:
        units = inputs
        for layer in self.hidden:
            values = layer.export(units)
            units = values + graph.apply("sqrt", values * values + self.rounding**2)
        return inputs @ self.slopes + self.output.export(units)

    def to_dict(self) -> dict[str, Any]:
        layers = [layer.to_dict() for layer in (*self.hidden, self.output)]
        return {"slopes": self.slopes.tolist(), "layers": layers, "rounding": self.rounding}

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "Perceptron":
        *hidden, output = map(Affine.from_dict, entry["layers"])
        slopes = read_array(entry["slopes"], hidden[0].n_inputs, output.size)
        return cls(slopes, tuple(hidden), output, float(read_array(entry["rounding"])))
