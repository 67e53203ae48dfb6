"""Counts and running means, filed under an action or a category."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from markov_gym.history.graph import Graph, Tensor
from markov_gym.state.arrays import export_softened, read_array, read_count, softened
from markov_gym.state.memories.functions import Affine

# The rollouts could not fill a larger table.
MAX_CELLS = 1024
# In standard deviations of the value. A cell this far behind the best is marked 1/e as much.
LEAD_SCALE = 0.2


@dataclass(frozen=True, eq=False)
class Key:
    """Numbers the joint value of some discrete variables of the window, from 0.

    Attributes:
        parts: Gives each variable's value, as a whole number from 0.
        sizes: How many values each has. One out of range counts as the nearest.
    """

    parts: Affine
    sizes: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.sizes)

    def __call__(self, window: np.ndarray) -> int:
        index = 0
        for value, size in zip(self.parts(window).tolist(), self.sizes, strict=True):
            # In this order, a NaN counts as 0.
            index = index * size + round(min(max(0, value), size - 1))
        return index

    def of_rows(self, windows: np.ndarray) -> np.ndarray:
        values = np.rint(self.parts(windows)).astype(int)
        return np.ravel_multi_index(tuple(values.T), self.sizes, mode="clip")

    def export_one_hot(self, graph: Graph, window: Tensor, size: int) -> Tensor:
        sizes = np.array(self.sizes)
        values = graph.apply("rint", self.parts.export(window).clip(0, sizes - 1))
        strides = self.size / np.cumprod(sizes)
        return graph.one_hot((values * strides).sum(), size)

    def to_dict(self) -> dict[str, Any]:
        return {"parts": self.parts.to_dict(), "sizes": list(self.sizes)}

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "Key":
        parts = Affine.from_dict(entry["parts"])
        sizes = tuple(read_count(size, minimum=1) for size in entry["sizes"])
        if len(sizes) != parts.size or math.prod(sizes) > MAX_CELLS:
            raise ValueError(f"a table's key has the sizes {sizes}")
        return cls(parts, sizes)


@dataclass(frozen=True, eq=False)
class MemoryTable:
    """A cell for each value of ``key``, and a last one that stays empty. At each step::

        count[key] += 1
        mean[key] += (value - mean[key]) * max(1 / (count[key] + 1), least_rate)

    So a mean starts at 0, the value's average, which counts as one observation. The state shows
    the count's code and the mean of each cell in ``shown[query]``.

    Attributes:
        writes_first: The first observation is filed too, as no action or reward is needed.
        value: What is averaged. None in a table that only counts.
        least_rate: 0 keeps a plain mean, and 1 only the last value.
        count_codes: A row for each count. The last one serves all greater counts.
        query: Chooses the row of ``shown``. None if there is just one.
        marks_best: ``exp((x - max(x)) / LEAD_SCALE)`` follows, for each cell's last number ``x``.
            An agent is slow to learn which of many inputs is the greatest.
    """

    kind: ClassVar[str] = "table"

    key: Key
    writes_first: bool
    value: Affine | None
    least_rate: float
    count_codes: np.ndarray
    query: Key | None
    shown: np.ndarray
    marks_best: bool

    @property
    def size(self) -> int:
        per_cell = self.count_codes.shape[1] + self._n_means
        if self.marks_best:
            per_cell += 1
        return self.shown.shape[1] * per_cell

    @property
    def n_columns(self) -> int:
        functions = [self.key.parts, self.value, self.query.parts if self.query else None]
        return max(function.n_inputs for function in functions if function)

    @property
    def _n_means(self) -> int:
        return self.value.size if self.value else 0

    def initial(self) -> np.ndarray:
        """A row for each cell: its count, the count's code, and its means."""
        empty = np.concatenate([[0], self.count_codes[0], np.zeros(self._n_means)])
        return np.tile(empty, (self.key.size + 1, 1))

    def step(
        self, carry: np.ndarray, window: np.ndarray, state: np.ndarray, is_first: bool
    ) -> np.ndarray:
        if self.writes_first or not is_first:
            self._write(carry[self.key(window)], window)
        cells = self.shown[self.query(window) if self.query else 0]
        numbers = carry.take(cells, axis=0)[:, 1:]
        if not self.marks_best:
            return numbers.ravel()
        last = numbers[:, -1]
        marks = np.exp((last - max(last.tolist())) / LEAD_SCALE)
        return np.concatenate([numbers.ravel(), marks])

    def _write(self, cell: np.ndarray, window: np.ndarray) -> None:
        count = int(cell[0]) + 1
        n_codes, code_size = self.count_codes.shape
        cell[0] = count
        cell[1 : 1 + code_size] = self.count_codes[min(count, n_codes - 1)]
        if self.value:
            means = cell[1 + code_size :]
            means += (softened(self.value(window)) - means) * max(1 / (count + 1), self.least_rate)

    def export(self, graph: Graph, window: Tensor, state: Tensor) -> Tensor:
        n_cells = self.key.size + 1
        is_written = self.key.export_one_hot(graph, window, n_cells)
        if not self.writes_first:
            is_written = is_written * (1 - graph.is_first)
        old_counts = graph.recall(np.zeros(n_cells))
        counts = old_counts + is_written
        graph.remember(old_counts, counts)

        if self.query:
            is_queried = self.query.export_one_hot(graph, window, self.query.size)
            cells = is_queried @ self.shown.astype(float)
        else:
            cells = graph.constant(self.shown[0].astype(float))
        selection = graph.one_hot(cells, n_cells)
        n_codes = len(self.count_codes)
        shown_counts = graph.minimum(selection @ counts, n_codes - 1)
        parts = [graph.one_hot(shown_counts, n_codes) @ self.count_codes]

        if self.value:
            value = export_softened(graph, self.value.export(window))
            rates = is_written * graph.maximum(1 / (counts + 1), self.least_rate)
            old_means = graph.recall(np.zeros((n_cells, self.value.size)))
            means = old_means + (value[None] - old_means) * rates[:, None]
            graph.remember(old_means, means)
            parts.append(selection @ means)
        numbers = graph.concatenate(parts, axis=1)
        flat = numbers.reshape(math.prod(numbers.shape))
        if not self.marks_best:
            return flat
        last = numbers[:, -1]
        return graph.concatenate([flat, graph.apply("exp", (last - last.max()) / LEAD_SCALE)])

    def to_dict(self) -> dict[str, Any]:
        return {
            "key": self.key.to_dict(),
            "writes_first": self.writes_first,
            "value": self.value.to_dict() if self.value else None,
            "least_rate": self.least_rate,
            "count_codes": self.count_codes.tolist(),
            "query": self.query.to_dict() if self.query else None,
            "shown": self.shown.tolist(),
            "marks_best": self.marks_best,
        }

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "MemoryTable":
        key = Key.from_dict(entry["key"])
        query = Key.from_dict(entry["query"]) if entry["query"] else None
        shown = read_array(entry["shown"], query.size if query else 1, -1).astype(int)
        if shown.min() < 0 or shown.max() > key.size:
            raise ValueError("a table shows a cell that it does not have")
        return cls(
            key=key,
            writes_first=bool(entry["writes_first"]),
            value=Affine.from_dict(entry["value"]) if entry["value"] else None,
            least_rate=float(read_array(entry["least_rate"])),
            count_codes=read_array(entry["count_codes"], len(entry["count_codes"]), -1),
            query=query,
            shown=shown,
            marks_best=bool(entry["marks_best"]),
        )
