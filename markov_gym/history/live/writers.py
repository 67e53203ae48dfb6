"""Write live values into a float32 vector, exactly as the offline windows encode them.

The common cases skip the general conversion through rows, since they run on every step.
"""

from collections.abc import Mapping, Sequence
from operator import index
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf
from markov_gym.history.live.reading import LabelledLeaf, Reading, named_keys
from markov_gym.history.matching import is_placeholder, listed, match_names, names_of
from markov_gym.history.variables import Variable, rows_to_vectors, vector_bounds, vector_size
from markov_gym.support.errors import InputError

# Up to this many numbers, checking the bounds in Python is quicker than clipping with NumPy.
_LONGEST_PYTHON_LOOP = 24


class Writer(Protocol):
    def write(self, vector: np.ndarray, value: Any) -> None:
        """Put one observation or action into its columns of ``vector``."""


class _LeafWriter:
    """Writes one leaf of a space to the columns of ``variables``, which start at ``offset``."""

    def __init__(self, leaf: Leaf, variables: Sequence[Variable], offset: int) -> None:
        self.leaf = leaf
        self.variables = variables
        self.columns = slice(offset, offset + vector_size(self.variables))
        self._given_keys: list[Any] | None = None
        self._matched_keys: list[Any] = []

    def write(self, vector: np.ndarray, value: Any) -> None:
        vector[self.columns] = rows_to_vectors(self.rows(value), self.variables)[0]

    def rows(self, value: Any) -> np.ndarray:
        """One row. Named entries may stand for the array, and are matched by name."""
        keys = named_keys(value)
        if keys:
            if list(keys.items()) != self._given_keys:
                self._matched_keys = self._matched(keys, isinstance(value, Mapping))
                self._given_keys = list(keys.items())
            value = [value[key] for key in self._matched_keys]
        return self.leaf.to_rows(value, 1)

    def _matched(self, keys: dict[Any, str], is_unordered: bool) -> list[Any]:
        names = names_of(self.variables)
        given = list(keys.values())
        if is_unordered and any(is_placeholder(name) and name not in given for name in names):
            raise InputError(
                f"{self.leaf.name} is a dict with the keys {listed(given)}, but its variables are "
                f"only numbered: {listed(names)}. Pass an array in that order."
            )
        as_given = list(keys)
        return [as_given[position] for position in match_names(names, given, kind=self.leaf.name)]


class _NumberWriter(_LeafWriter):
    def write(self, vector: np.ndarray, value: Any) -> None:
        if type(value) is not np.ndarray or value.shape != self.leaf.shape:
            value = self.rows(value)
        vector[self.columns] = value if value.ndim == 1 else value.ravel()


class _ClippedWriter(_NumberWriter):
    def __init__(self, leaf: Leaf, variables: Sequence[Variable], offset: int) -> None:
        super().__init__(leaf, variables, offset)
        self._low, self._high = vector_bounds(self.variables)
        self._short_shape = (leaf.size,) if 0 < leaf.size <= _LONGEST_PYTHON_LOOP else None
        self._safe_low = float(self._low.max(initial=-np.inf))
        self._safe_high = float(self._high.min(initial=np.inf))

    def write(self, vector: np.ndarray, value: Any) -> None:
        if type(value) is np.ndarray and value.shape == self._short_shape:
            for number in value.tolist():
                if not self._safe_low <= number <= self._safe_high:
                    break
            else:
                vector[self.columns] = value
                return
        super().write(vector, value)
        part = vector[self.columns]
        np.minimum(np.maximum(part, self._low), self._high, out=part)


class _OneHotWriter(_LeafWriter):
    def __init__(self, leaf: Leaf, variables: Sequence[Variable], offset: int) -> None:
        super().__init__(leaf, variables, offset)
        self._zeros = np.zeros(vector_size(self.variables), dtype=np.float32)
        # For each variable: its values run from low up to high, and value + shift is the column.
        self._blocks = []
        for low, variable in zip(leaf.starts.tolist(), self.variables, strict=True):
            self._blocks.append((low, low + variable.width, offset - low))
            offset += variable.width


class _DiscreteWriter(_OneHotWriter):
    def write(self, vector: np.ndarray, value: Any) -> None:
        low, high, shift = self._blocks[0]
        try:
            number = index(value)
        except TypeError:
            return super().write(vector, value)
        if not low <= number < high:
            return super().write(vector, value)
        vector[self.columns] = self._zeros
        vector[number + shift] = 1.0


class _MultiDiscreteWriter(_OneHotWriter):
    def write(self, vector: np.ndarray, value: Any) -> None:
        if type(value) is not np.ndarray or value.shape != self.leaf.shape:
            return super().write(vector, value)
        vector[self.columns] = self._zeros
        numbers = (value if value.ndim == 1 else value.ravel()).tolist()
        for position, (low, high, shift) in enumerate(self._blocks):
            number = numbers[position]
            if type(number) is not int or not low <= number < high:
                return super().write(vector, value)
            vector[number + shift] = 1.0


class _LabelWriter(_OneHotWriter):
    leaf: LabelledLeaf

    def write(self, vector: np.ndarray, value: Any) -> None:
        column = self.columns.start + self.leaf.index(value)
        vector[self.columns] = self._zeros
        vector[column] = 1.0


class _PartsWriter:
    """Writes the leaves of a Tuple or Dict space side by side."""

    def __init__(self, parts: list[_LeafWriter]) -> None:
        self._parts = parts

    def write(self, vector: np.ndarray, value: Any) -> None:
        for part in self._parts:
            part.write(vector, part.leaf.pick(value))


class _ReorderingWriter:
    """Writes the leaves side by side out of the way, and then moves each column to its place."""

    def __init__(self, writer: Writer, columns: np.ndarray, offset: int) -> None:
        self._writer = writer
        self._as_given = np.zeros(len(columns), dtype=np.float32)
        self._sources = columns
        self._targets = slice(offset, offset + len(columns))

    def write(self, vector: np.ndarray, value: Any) -> None:
        self._writer.write(self._as_given, value)
        vector[self._targets] = self._as_given[self._sources]


class SpacelessWriter:
    """Takes the structure from the values themselves, again whenever their type changes."""

    def __init__(self, variables: Sequence[Variable], kind: str, offset: int, clip: bool) -> None:
        self._variables = variables
        self._kind = kind
        self._offset = offset
        self._clip = clip
        self._type: type | None = None
        self._writer: Writer = _PartsWriter([])

    def write(self, vector: np.ndarray, value: Any) -> None:
        if type(value) is not self._type and self._variables:
            reading = Reading.of_value(value, self._variables, self._kind)
            self._writer = make_writer(reading, self._offset, self._clip)
            self._type = type(value)
        self._writer.write(vector, value)


def make_writer(reading: Reading, offset: int, clip: bool) -> Writer:
    """The writer for the columns from ``offset`` on. ``clip`` keeps numbers within their bounds."""
    if reading.columns is None:
        return _side_by_side(reading, offset, clip)
    return _ReorderingWriter(_side_by_side(reading, 0, clip), reading.columns, offset)


def _side_by_side(reading: Reading, offset: int, clip: bool) -> Writer:
    parts = []
    for leaf, variables in reading.parts:
        parts.append(_writer_class(leaf, clip)(leaf, variables, offset))
        offset = parts[-1].columns.stop
    is_one_array = len(parts) == 1 and not parts[0].leaf.path
    return parts[0] if is_one_array else _PartsWriter(parts)


def _writer_class(leaf: Leaf, clip: bool) -> type[_LeafWriter]:
    if isinstance(leaf, LabelledLeaf):
        return _LabelWriter
    if isinstance(leaf.space, spaces.Discrete):
        return _DiscreteWriter
    if isinstance(leaf.space, spaces.MultiDiscrete):
        return _MultiDiscreteWriter
    return _ClippedWriter if clip else _NumberWriter
