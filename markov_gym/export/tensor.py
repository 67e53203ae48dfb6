"""NumPy's operators on the values of an ONNX graph, with the batch axis hidden."""

from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from onnx import TensorProto

if TYPE_CHECKING:
    from markov_gym.export.builder import OnnxGraph


class OnnxTensor:
    """The ``Tensor`` of ``history/graph.py``: a float64 value of the shape ``(batch, *shape)``.

    A tensor with no entries is in no node, since runtimes disagree on empty arrays.
    """

    __array_ufunc__ = None  # so that ``array * tensor`` comes here

    def __init__(self, graph: "OnnxGraph", name: str, shape: tuple[int, ...]) -> None:
        self.graph = graph
        self.name = name
        self.shape = shape
        self.size = prod(shape)

    def __bool__(self) -> bool:
        raise TypeError("A tensor has no value until the graph runs. Use graph.where.")

    def __getitem__(self, index: Any) -> "OnnxTensor":
        positions = np.arange(self.size).reshape(self.shape)[index]
        return self.reshape(self.size).take(positions.ravel(), 0).reshape(*positions.shape)

    def take(self, positions: np.ndarray, axis: int) -> "OnnxTensor":
        """``np.take``, for a vector of positions."""
        graph = self.graph
        shape = (*self.shape[:axis], len(positions), *self.shape[axis + 1 :])
        if not len(positions):
            return graph.empty(shape)
        if (np.diff(positions) != 1).any():
            return graph.tensor(
                "Gather", [self.name, graph.integers(positions)], shape, axis=axis + 1
            )
        if shape == self.shape:
            return self
        limits = [graph.integers([n]) for n in (positions[0], positions[-1] + 1, axis + 1)]
        return graph.tensor("Slice", [self.name, *limits], shape)

    def reshape(self, *shape: int) -> "OnnxTensor":
        shape = self._blank().reshape(shape).shape
        if shape == self.shape:
            return self
        # To ONNX, a length of 0 means "as it is", which keeps the batch.
        return self.graph.tensor("Reshape", [self.name, self.graph.integers([0, *shape])], shape)

    def transpose(self, *axes: int) -> "OnnxTensor":
        rank = len(self.shape)
        order = [axis % rank for axis in axes] or list(reversed(range(rank)))
        shape = tuple(self.shape[axis] for axis in order)
        with_batch = [0, *(axis + 1 for axis in order)]
        return self.graph.tensor("Transpose", [self.name], shape, perm=with_batch)

    def sum(self, axis: int | None = None) -> "OnnxTensor":
        values, onnx_axis, shape = self._reduction(axis)
        if not self.size:
            return self.graph.constant(np.zeros(shape))
        axes = self.graph.integers([onnx_axis])
        return self.graph.tensor("ReduceSum", [values, axes], shape, keepdims=0)

    def max(self, axis: int | None = None) -> "OnnxTensor":
        values, onnx_axis, shape = self._reduction(axis)
        return self.graph.tensor("ReduceMax", [values], shape, axes=[onnx_axis], keepdims=0)

    def argmax(self, axis: int = -1) -> "OnnxTensor":
        values, onnx_axis, shape = self._reduction(axis)
        positions = self.graph.node("ArgMax", [values], axis=onnx_axis, keepdims=0)
        return self.graph.tensor("Cast", [positions], shape, to=TensorProto.DOUBLE)

    def clip(self, low: Any, high: Any) -> "OnnxTensor":
        return self.graph.minimum(self.graph.maximum(self, low), high)

    def rounded_to(self, dtype: Any) -> "OnnxTensor":
        """The values that are left after ``astype(dtype)``."""
        if np.dtype(dtype) == np.float64 or not self.size:
            return self
        narrowed = self.graph.cast(self.name, dtype)
        return OnnxTensor(self.graph, self.graph.cast(narrowed, np.float64), self.shape)

    def __neg__(self) -> "OnnxTensor":
        return self.graph.elementwise("Neg", self)

    def __add__(self, other: Any) -> "OnnxTensor":
        return self.graph.elementwise("Add", self, other)

    def __radd__(self, other: Any) -> "OnnxTensor":
        return self.graph.elementwise("Add", other, self)

    def __sub__(self, other: Any) -> "OnnxTensor":
        return self.graph.elementwise("Sub", self, other)

    def __rsub__(self, other: Any) -> "OnnxTensor":
        return self.graph.elementwise("Sub", other, self)

    def __mul__(self, other: Any) -> "OnnxTensor":
        return self.graph.elementwise("Mul", self, other)

    def __rmul__(self, other: Any) -> "OnnxTensor":
        return self.graph.elementwise("Mul", other, self)

    def __truediv__(self, other: Any) -> "OnnxTensor":
        return self.graph.elementwise("Div", self, other)

    def __rtruediv__(self, other: Any) -> "OnnxTensor":
        return self.graph.elementwise("Div", other, self)

    def __pow__(self, other: Any) -> "OnnxTensor":
        return self.graph.elementwise("Pow", self, other)

    def __matmul__(self, other: Any) -> "OnnxTensor":
        return self.graph.matmul(self, other)

    def __rmatmul__(self, other: Any) -> "OnnxTensor":
        return self.graph.matmul(other, self)

    def __lt__(self, other: Any) -> "OnnxTensor":
        return self.graph.compare("Less", self, other)

    def __le__(self, other: Any) -> "OnnxTensor":
        return self.graph.compare("LessOrEqual", self, other)

    def __gt__(self, other: Any) -> "OnnxTensor":
        return self.graph.compare("Greater", self, other)

    def __ge__(self, other: Any) -> "OnnxTensor":
        return self.graph.compare("GreaterOrEqual", self, other)

    def _blank(self) -> np.ndarray:
        """An array of this shape, so that NumPy works out the shape of a result."""
        return np.empty(self.shape, dtype=bool)

    def _reduction(self, axis: int | None) -> tuple[str, int, tuple[int, ...]]:
        """The value to reduce, its axis when the batch is counted, and the result's shape."""
        if axis is None:
            return self.reshape(self.size).name, 1, ()
        return self.name, axis % len(self.shape) + 1, self._blank().any(axis).shape
