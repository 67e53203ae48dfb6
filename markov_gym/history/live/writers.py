"""Write live values into a float32 vector, exactly as the offline windows encode them.

The common cases skip the general conversion through rows, since they run on every step.
"""

from collections.abc import Sequence
from operator import index
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf
from markov_gym.history.variables import rows_to_vectors, vector_bounds, vector_size

# Up to this many numbers, checking the bounds in Python is quicker than clipping with NumPy.
_SHORT = 24


class Writer:
    """Writes one leaf of a space to its columns, which start at ``offset``."""

    def __init__(self, leaf: Leaf, offset: int) -> None:
        self.leaf, self.variables = leaf, tuple(leaf.variables())
        self.columns = slice(offset, offset + vector_size(self.variables))

    def write(self, vector: np.ndarray, value: Any) -> None:
        vector[self.columns] = self.encode(value)

    def encode(self, value: Any) -> np.ndarray:
        return rows_to_vectors(self.leaf.to_rows(value, 1), self.variables)[0]


class _NumberWriter(Writer):
    def write(self, vector: np.ndarray, value: Any) -> None:
        if type(value) is not np.ndarray or value.shape != self.leaf.shape:
            value = self.leaf.to_rows(value, 1)
        vector[self.columns] = value if value.ndim == 1 else value.ravel()


class _ClippedWriter(_NumberWriter):
    def __init__(self, leaf: Leaf, offset: int) -> None:
        super().__init__(leaf, offset)
        self._low, self._high = vector_bounds(self.variables)
        self._short_shape = (leaf.size,) if 0 < leaf.size <= _SHORT else None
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


class _OneHotWriter(Writer):
    def __init__(self, leaf: Leaf, offset: int) -> None:
        super().__init__(leaf, offset)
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
            if type(number := numbers[position]) is not int or not low <= number < high:
                return super().write(vector, value)
            vector[number + shift] = 1.0


class PartsWriter:
    """Writes the leaves of a Tuple or Dict space side by side."""

    def __init__(self, parts: list[Writer]) -> None:
        self.parts = parts

    def write(self, vector: np.ndarray, value: Any) -> None:
        for part in self.parts:
            part.write(vector, part.leaf.pick(value))


def make_writer(leaves: Sequence[Leaf], offset: int, *, clip: bool = False) -> Writer | PartsWriter:
    parts: list[Writer] = []
    for leaf in leaves:
        if isinstance(leaf.space, spaces.Discrete):
            parts.append(_DiscreteWriter(leaf, offset))
        elif isinstance(leaf.space, spaces.MultiDiscrete):
            parts.append(_MultiDiscreteWriter(leaf, offset))
        else:
            parts.append((_ClippedWriter if clip else _NumberWriter)(leaf, offset))
        offset = parts[-1].columns.stop
    return parts[0] if len(parts) == 1 and not leaves[0].path else PartsWriter(parts)
