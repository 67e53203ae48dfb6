"""Build an ONNX graph through the ``Graph`` protocol of ``history/graph.py``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from markov_gym.export.tensor import OnnxTensor

# Those of ONNX 1.12, from 2022, so that the runtimes on older robots read the file.
OPSET = 17
IR_VERSION = 8

BATCH = "batch"
IS_FIRST = "is_first"
MEMORY = "memory"
NEXT_MEMORY = "next_memory"

_OPERATORS = {
    "abs": "Abs",
    "exp": "Exp",
    "floor": "Floor",
    "log": "Log",
    "rint": "Round",
    "sign": "Sign",
    "sin": "Sin",
    "sqrt": "Sqrt",
    "tanh": "Tanh",
}


@dataclass
class _Slot:
    """A stretch of the memory vector: what it held, and what it will hold."""

    recalled: OnnxTensor
    is_float32: bool
    new: OnnxTensor | None = None


class OnnxGraph:
    """A graph that computes in float64, and keeps its memory in one float32 vector.

    A float64 is remembered as two float32 numbers, its nearest and the remainder. That keeps about
    14 digits, so sums over a long episode do not drift from the wrapper's.
    """

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []
        self._slots: list[_Slot] = []
        self._memory_size = 0
        self.is_first = OnnxTensor(self, self.cast(IS_FIRST, np.float64), ())

    # What a memory uses.

    def recall(self, initial: Any, *, is_float32: bool = False) -> OnnxTensor:
        """As the protocol says. With ``is_float32``, the values need only half the room."""
        shape = _shape(initial)
        held = self._next_stretch(prod(shape))
        if not is_float32:
            held = held + self._next_stretch(prod(shape))
        recalled = self.where(self.is_first, initial, held.reshape(*shape))
        self._slots.append(_Slot(recalled, is_float32))
        return recalled

    def remember(self, recalled: Any, new: Any) -> None:
        (slot,) = (slot for slot in self._slots if slot.recalled is recalled)
        if _shape(new) != recalled.shape:
            raise ValueError(f"Cannot remember the shape {_shape(new)} in {recalled.shape}.")
        slot.new = self.constant(new)

    def constant(self, value: Any) -> OnnxTensor:
        if isinstance(value, OnnxTensor):
            return value
        return self.is_first * 0.0 + value  # which gives it the batch's length

    def apply(self, function: str, values: Any) -> OnnxTensor:
        # Runtimes have these two for float32 only.
        if function == "cos":
            return self.apply("sin", values + np.pi / 2)
        if function == "arcsinh":
            root = self.apply("sqrt", values * values + 1.0)
            return self.apply("sign", values) * self.apply("log", self.apply("abs", values) + root)
        return self.elementwise(_OPERATORS[function], values)

    def concatenate(self, parts: Sequence[Any], axis: int = 0) -> OnnxTensor:
        blanks = [np.empty(_shape(part), dtype=bool) for part in parts]
        shape = np.concatenate(blanks, axis).shape
        names = [self.constant(part).name for part in parts if prod(_shape(part))]
        return self.tensor("Concat", names, shape, axis=axis % len(shape) + 1)

    def where(self, condition: Any, if_true: Any, if_false: Any) -> OnnxTensor:
        (flags, *branches), shape = self._broadcast(condition, if_true, if_false)
        if not prod(shape):
            return self.empty(shape)
        return self.tensor("Where", [self.cast(flags, bool), *branches], shape)

    def maximum(self, left: Any, right: Any) -> OnnxTensor:
        return self.elementwise("Max", left, right)

    def minimum(self, left: Any, right: Any) -> OnnxTensor:
        return self.elementwise("Min", left, right)

    def equal(self, left: Any, right: Any) -> OnnxTensor:
        return self.compare("Equal", left, right)

    def one_hot(self, index: Any, size: int) -> OnnxTensor:
        return self.equal(index.reshape(*index.shape, 1), np.arange(size))

    def solve(self, matrix: Any, right: Any) -> OnnxTensor:
        """Gauss-Jordan elimination, which a positive definite matrix allows without pivoting."""
        n = matrix.shape[0]
        rows = self.concatenate([matrix, right.reshape(n, -1)], axis=1)
        for i, unit in enumerate(np.eye(n)):
            pivot_row = rows[i] / rows[i, i]
            rows = rows - (rows[:, i] - unit).reshape(n, 1) * pivot_row
        return rows[:, n:].reshape(*right.shape)

    # What tensors use.

    def elementwise(self, operator: str, *operands: Any) -> OnnxTensor:
        names, shape = self._broadcast(*operands)
        return self.tensor(operator, names, shape)

    def compare(self, operator: str, left: Any, right: Any) -> OnnxTensor:
        flags = self.elementwise(operator, left, right)
        return self.tensor("Cast", [flags.name], flags.shape, to=TensorProto.DOUBLE)

    def matmul(self, left: Any, right: Any) -> OnnxTensor:
        shape = np.matmul(np.zeros(_shape(left)), np.zeros(_shape(right))).shape
        if not (prod(_shape(left)) and prod(_shape(right))):
            return self.constant(np.zeros(shape))
        if len(left.shape) == 1:
            left = left.reshape(1, -1)
        if len(right.shape) == 1:
            right = right.reshape(-1, 1)
        names = self._of_one_rank(left, right)
        product = self.node("MatMul", names)
        return self.tensor("Reshape", [product, self.integers([0, *shape])], shape)

    def tensor(
        self, operator: str, inputs: Sequence[str], shape: tuple[int, ...], **attributes: Any
    ) -> OnnxTensor:
        if not prod(shape):
            return self.empty(shape)
        return OnnxTensor(self, self.node(operator, inputs, **attributes), shape)

    def empty(self, shape: tuple[int, ...]) -> OnnxTensor:
        return OnnxTensor(self, "", shape)

    def node(self, operator: str, inputs: Sequence[str], **attributes: Any) -> str:
        """Add a node, and return the name of its result."""
        name = f"{operator}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, inputs, [name], **attributes))
        return name

    def cast(self, name: str, dtype: Any) -> str:
        return self.node("Cast", [name], to=_onnx_type(dtype))

    def integers(self, values: Any) -> str:
        return self._stored(np.asarray(values, dtype=np.int64))

    # What the exporter uses.

    def input(self, name: str, shape: tuple[int, ...], dtype: Any) -> OnnxTensor:
        self._inputs.append(_port(name, shape, dtype))
        return self.tensor("Cast", [name], shape, to=TensorProto.DOUBLE)

    def output(self, name: str, values: OnnxTensor, dtype: Any) -> None:
        self._nodes.append(helper.make_node("Cast", [values.name], [name], to=_onnx_type(dtype)))
        self._outputs.append(_port(name, values.shape, dtype))

    def embed(
        self, model: bytes, inputs: Mapping[str, OnnxTensor], shape: tuple[int, ...]
    ) -> OnnxTensor:
        """Run another ONNX model, which has float32 inputs and one output of this shape."""
        inner = onnx.compose.add_prefix(onnx.load_from_string(model), "policy/").graph
        for port in inner.input:  # an input that the model ignores is not among them
            values = inputs[port.name.removeprefix("policy/")]
            cast = helper.make_node("Cast", [values.name], [port.name], to=TensorProto.FLOAT)
            self._nodes.append(cast)
        self._nodes.extend(inner.node)
        self._constants.extend(inner.initializer)
        result = self.cast(inner.output[0].name, np.float64)
        return self.tensor("Reshape", [result, self.integers([-1, *shape])], shape)

    def close_memory(self) -> None:
        """Add ``is_first``, ``memory`` and ``next_memory``, once all has been remembered."""
        parts: list[Any] = []
        for slot in self._slots:
            if slot.new is None:
                raise ValueError("Something was recalled, and nothing remembered in its place.")
            values = slot.new.reshape(slot.new.size)
            parts.append(values)
            if not slot.is_float32:
                parts.append(values - values.rounded_to(np.float32))
        if not self._memory_size:
            parts = [np.zeros(1)]  # runtimes disagree on empty arrays
        memory = self.concatenate(parts)
        self._inputs.append(_port(IS_FIRST, (), bool))
        self._inputs.append(_port(MEMORY, memory.shape, np.float32))
        self.output(NEXT_MEMORY, memory, np.float32)

    def serialized(self, metadata: Mapping[str, str]) -> bytes:
        """The contents of the ONNX file."""
        nodes, used = _needed(self._nodes, {port.name for port in self._outputs})
        constants = [constant for constant in self._constants if constant.name in used]
        graph = helper.make_graph(nodes, "markov_gym", self._inputs, self._outputs, constants)
        model = helper.make_model(
            graph,
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="markov_gym",
        )
        helper.set_model_props(model, dict(metadata))
        onnx.checker.check_model(model)
        return model.SerializeToString()

    def _next_stretch(self, size: int) -> OnnxTensor:
        start = self._memory_size
        self._memory_size += size
        limits = [self.integers([n]) for n in (start, start + size, 1)]
        stretch = self.node("Slice", [MEMORY, *limits])
        return self.tensor("Cast", [stretch], (size,), to=TensorProto.DOUBLE)

    def _broadcast(self, *operands: Any) -> tuple[list[str], tuple[int, ...]]:
        shape = np.broadcast_shapes(*map(_shape, operands))
        if not any(isinstance(operand, OnnxTensor) for operand in operands):
            operands = (self.constant(operands[0]), *operands[1:])
        return self._of_one_rank(*operands), shape

    def _of_one_rank(self, *operands: Any) -> list[str]:
        """Their names, with axes of length 1 put in so that the batch axes line up."""
        rank = max(len(_shape(operand)) for operand in operands)
        names = []
        for operand in operands:
            if isinstance(operand, OnnxTensor):
                new_axes = (1,) * (rank - len(operand.shape))
                names.append(operand.reshape(*new_axes, *operand.shape).name)
            else:
                names.append(self._stored(np.asarray(operand, dtype=np.float64)))
        return names

    def _stored(self, array: np.ndarray) -> str:
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(array, name))
        return name


def _shape(operand: Any) -> tuple[int, ...]:
    return operand.shape if isinstance(operand, OnnxTensor) else np.shape(operand)


def _onnx_type(dtype: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


def _port(name: str, shape: tuple[int, ...], dtype: Any) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, _onnx_type(dtype), [BATCH, *map(int, shape)])


def _needed(
    nodes: Sequence[onnx.NodeProto], outputs: set[str]
) -> tuple[list[onnx.NodeProto], set[str]]:
    """The nodes that the outputs depend on, and the names of all values that they use."""
    used = set(outputs)
    needed = []
    for node in reversed(nodes):
        if used.intersection(node.output):
            needed.append(node)
            used.update(node.input)
    return needed[::-1], used
