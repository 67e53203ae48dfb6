"""A running estimate of what is fixed within an episode and differs between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from markov_gym.history.graph import Graph, Tensor
from markov_gym.state.arrays import export_softened, read_array, read_count, softened
from markov_gym.state.memories.functions import Affine, Perceptron


@dataclass(frozen=True, eq=False)
class ParameterEstimate:
    """The posterior mean of an episode's parameters ``theta``, in a random-effects model::

        y = average(x) + B(x)' theta + noise,    theta ~ N(0, I),    noise ~ N(0, I / weight)
        theta_hat = solve(I + sum(weight B B'), sum(weight B (y - average(x))))

    ``x`` is where a step began and what was done, and ``y`` is what followed, in units of its
    noise. ``B`` is linear in ``x``. The weight is ``min(1, trusted / x'x) ** 2``, so that steps far
    from the fitting data, where the model is wrong, count little.

    Attributes:
        step_values: Reads ``x`` and then ``y`` from the window.
        effects: Gives ``B``, a row for each parameter, flattened.
        warm_up: So many windows at an episode's start lack a part of ``x``, and are skipped.
    """

    kind: ClassVar[str] = "estimate"

    step_values: Affine
    average: Perceptron
    effects: Affine
    trusted: float
    warm_up: int

    @property
    def size(self) -> int:
        return self.effects.size // self.average.output.size

    @property
    def n_columns(self) -> int:
        return self.step_values.n_inputs

    def initial(self) -> np.ndarray:
        """The precision matrix, then the right-hand side, then a column that counts windows."""
        return np.hstack([np.eye(self.size), np.zeros((self.size, 2))])

    def step(
        self, carry: np.ndarray, window: np.ndarray, state: np.ndarray, is_first: bool
    ) -> np.ndarray:
        n_parameters = len(carry)
        if carry[0, -1] < self.warm_up:
            carry[0, -1] += 1
            return np.zeros(n_parameters)
        values = self.step_values(window)
        n_inputs = len(self.effects.weights)
        inputs = values[:n_inputs]
        errors = values[n_inputs:] - self.average(inputs)
        effects = self.effects(inputs).reshape(n_parameters, -1)
        weighted = effects
        distance = inputs.dot(inputs)
        if distance > self.trusted:
            weighted = effects * (self.trusted / distance) ** 2
        precision = carry[:, :n_parameters]
        evidence = carry[:, n_parameters]
        precision += weighted.dot(effects.T)
        evidence += weighted.dot(errors)
        return softened(np.linalg.solve(precision, evidence))

    def export(self, graph: Graph, window: Tensor, state: Tensor) -> Tensor:
        old_age = graph.recall(np.zeros(1))
        graph.remember(old_age, graph.minimum(old_age + 1, self.warm_up))
        values = self.step_values.export(window)
        inputs = values[: self.effects.n_inputs]
        errors = values[self.effects.n_inputs :] - self.average.export(graph, inputs)
        effects = self.effects.export(inputs).reshape(self.size, self.average.output.size)
        distance = graph.maximum((inputs * inputs).sum(), self.trusted)
        weighted = effects * ((old_age >= self.warm_up) * (self.trusted / distance) ** 2)

        old_precision = graph.recall(np.eye(self.size))
        precision = old_precision + weighted @ effects.transpose(1, 0)
        graph.remember(old_precision, precision)
        old_evidence = graph.recall(np.zeros(self.size))
        evidence = old_evidence + weighted @ errors
        graph.remember(old_evidence, evidence)
        return export_softened(graph, graph.solve(precision, evidence))

    def to_dict(self) -> dict[str, Any]:
        return {
            "step_values": self.step_values.to_dict(),
            "average": self.average.to_dict(),
            "effects": self.effects.to_dict(),
            "trusted": self.trusted,
            "warm_up": self.warm_up,
        }

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "ParameterEstimate":
        return cls(
            step_values=Affine.from_dict(entry["step_values"]),
            average=Perceptron.from_dict(entry["average"]),
            effects=Affine.from_dict(entry["effects"]),
            trusted=float(read_array(entry["trusted"])),
            warm_up=read_count(entry["warm_up"]),
        )
