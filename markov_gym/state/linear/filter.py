"""The arithmetic of the linear memory: a filter from each window to a short vector."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markov_gym.history.graph import Graph, Tensor
from markov_gym.history.layout import WindowLayout
from markov_gym.state.arrays import export_softened, read_array, softened

# In columns, to bound the time of a fit. Fading sums stand in for the lags beyond it.
WIDEST_WINDOW = 1024


@dataclass(frozen=True, eq=False)
class FilterWeights:
    """With ``w`` the flat window followed by a 1, the state is the scaled observation and::

        sums = start @ w                    # at a reset
        sums = decays * sums + drive @ w    # at each step
        memory = from_window @ w + from_sums @ sums

    Saved states hold these arrays, so their meaning must never change.
    """

    center: np.ndarray
    scale: np.ndarray
    decays: np.ndarray
    start: np.ndarray
    drive: np.ndarray
    from_window: np.ndarray
    from_sums: np.ndarray

    @property
    def size(self) -> int:
        return len(self.center) + len(self.from_window)

    def for_longer_window(self, window_size: int) -> "FilterWeights":
        """The same filter, with zero weights on older steps."""
        padding = ((0, 0), (window_size + 1 - self.from_window.shape[1], 0))
        return replace(
            self,
            start=np.pad(self.start, padding),
            drive=np.pad(self.drive, padding),
            from_window=np.pad(self.from_window, padding),
        )

    def export(self, graph: Graph, window: Tensor) -> Tensor:
        """Write the filter's step into ``graph``, and return its numbers."""
        parts = [(window[-len(self.center) :] - self.center) / self.scale]
        if len(self.from_window):
            inputs = graph.concatenate([window, np.ones(1)])
            memory = self.from_window @ inputs
            if len(self.decays):
                old_sums = graph.recall(np.zeros(len(self.decays)))
                driven = self.decays * old_sums + self.drive @ inputs
                sums = graph.where(graph.is_first, self.start @ inputs, driven)
                graph.remember(old_sums, sums)
                memory = memory + self.from_sums @ sums
            parts.append(memory)
        return export_softened(graph, graph.concatenate(parts))

    def to_dict(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in vars(self).items()}

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any], layout: WindowLayout) -> "FilterWeights":
        n_memory = len(entry["from_window"])
        n_sums = len(entry["decays"])
        n_inputs = layout.size + 1
        weights = cls(
            center=read_array(entry["center"], layout.observation_size),
            scale=read_array(entry["scale"], layout.observation_size),
            decays=read_array(entry["decays"], n_sums),
            start=read_array(entry["start"], n_sums, n_inputs),
            drive=read_array(entry["drive"], n_sums, n_inputs),
            from_window=read_array(entry["from_window"], n_memory, n_inputs),
            from_sums=read_array(entry["from_sums"], n_memory, n_sums),
        )
        if not weights.scale.all():
            raise ValueError("a scale is zero")
        return weights


class LinearFilter:
    """Runs the weights through one episode. Live and offline states both come from here."""

    def __init__(self, weights: FilterWeights) -> None:
        self._weights = weights
        n_observed = len(weights.center)
        n_sums = len(weights.decays)
        n_window = weights.from_window.shape[1] - 1
        self._at_reset = _one_product(weights, weights.start, np.zeros(n_sums))
        self._at_step = _one_product(weights, weights.drive, weights.decays)
        self._has_memory = len(self._at_step) > 0
        self._has_sums = n_sums > 0

        # A step is a few NumPy calls on two buffers, through views that are made once.
        self._inputs = np.ones(n_window + 1 + n_sums)
        self._window = self._inputs[:n_window]
        self._observation = self._window[-n_observed:]
        self._old_sums = self._inputs[n_window + 1 :]
        self._outputs = np.zeros(weights.size + n_sums)
        self._scaled = self._outputs[:n_observed]
        self._product = self._outputs[n_observed:]
        self._state = self._outputs[: weights.size]
        self._new_sums = self._outputs[weights.size :]

    def __reduce__(self) -> tuple[object, ...]:
        # A plain copy would part the views from their buffers.
        return type(self), (self._weights,), self._outputs.copy()

    def __setstate__(self, outputs: np.ndarray) -> None:
        self._outputs[:] = outputs
        self._old_sums[:] = self._new_sums

    def reset(self, window: np.ndarray, at_reset: bool = True) -> np.ndarray:
        """Start an episode. A fragment, which is not ``at_reset``, has no first values to keep."""
        self._old_sums[:] = 0
        return self.step(window, self._at_reset if at_reset else self._at_step)

    def step(self, window: np.ndarray, matrix: np.ndarray | None = None) -> np.ndarray:
        self._window[...] = window
        np.divide(self._observation - self._weights.center, self._weights.scale, self._scaled)
        if self._has_memory:
            if matrix is None:
                matrix = self._at_step
            matrix.dot(self._inputs, self._product)
            if self._has_sums:
                self._old_sums[...] = self._new_sums
        return self.current()

    def current(self) -> np.ndarray:
        return softened(self._state).astype(np.float32)


def _one_product(weights: FilterWeights, drive: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """The matrix from the window, a 1 and the old sums to the memory and the new sums."""
    sums = np.hstack([drive, np.diag(decays)])
    memory = np.hstack([weights.from_window, np.zeros_like(weights.from_sums)])
    return np.ascontiguousarray(np.vstack([memory + weights.from_sums @ sums, sums]))
