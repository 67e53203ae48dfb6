"""Arithmetic and reading that all kinds of memory share."""

from typing import Any

import numpy as np

from markov_gym.history.graph import Graph, Tensor

# A number is linear up to this many standard deviations, and grows like a logarithm beyond. So a
# state that the fitting data never came near stays small, and distinct from its neighbours.
LINEAR_RANGE = 5.0


def softened(values: np.ndarray) -> np.ndarray:
    """A vector, with each entry beyond ``LINEAR_RANGE`` drawn in.

    >>> softened(np.array([2.0, -1000.0])).round(1).tolist()
    [2.0, -12.6]
    """
    if values.dot(values) <= LINEAR_RANGE**2:
        return values
    inside = np.minimum(np.maximum(values, -LINEAR_RANGE), LINEAR_RANGE)
    return inside + np.arcsinh(values - inside)


def export_softened(graph: Graph, values: Tensor) -> Tensor:
    inside = values.clip(-LINEAR_RANGE, LINEAR_RANGE)
    return inside + graph.apply("arcsinh", values - inside)


def read_array(saved: Any, *shape: int) -> np.ndarray:
    """A saved array. It raises ``ValueError`` unless it is finite and has that shape."""
    array = np.array(saved, dtype=float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a weight is missing or not finite")
    return array


def read_count(saved: Any, minimum: int = 0) -> int:
    """A saved size. It raises ``ValueError`` unless that is a whole number, and large enough."""
    if type(saved) is not int or saved < minimum:
        raise ValueError(f"{saved!r:.40} stands where a whole number from {minimum} belongs")
    return saved
