"""The arithmetic of the state: a linear filter from each window to a short vector."""

from dataclasses import dataclass

import numpy as np

# A number is linear up to this many standard deviations, and grows like a logarithm beyond. So a
# state that the fitting data never came near stays small, and distinct from its neighbours.
LINEAR_RANGE = 5.0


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


class LinearFilter:
    """Runs the weights through one episode. Live and offline states both come from here."""

    def __init__(self, weights: FilterWeights) -> None:
        self._weights = weights
        n_observed, n_sums = len(weights.center), len(weights.decays)
        n_window = weights.from_window.shape[1] - 1
        self._at_reset = _one_product(weights, weights.start, np.zeros(n_sums))
        self._at_step = _one_product(weights, weights.drive, weights.decays)
        # A step is a few NumPy calls on these buffers, through views that are made once.
        self._inputs = np.ones(n_window + 1 + n_sums)
        self._outputs = np.zeros(weights.size + n_sums)
        self._window, self._old_sums = self._inputs[:n_window], self._inputs[n_window + 1 :]
        self._observation = self._window[-n_observed:]
        self._scaled, self._product = self._outputs[:n_observed], self._outputs[n_observed:]
        self._state, self._new_sums = self._outputs[: weights.size], self._outputs[weights.size :]
        self._has_memory, self._has_sums = bool(len(self._product)), bool(n_sums)
        self._center, self._scale = weights.center, weights.scale
        self._high = np.full(weights.size, LINEAR_RANGE)
        self._low = -self._high

    def __reduce__(self) -> tuple[object, ...]:
        # A plain copy would part the views from their buffers.
        return type(self), (self._weights,), self._outputs.copy()

    def __setstate__(self, outputs: np.ndarray) -> None:
        self._outputs[:] = outputs
        self._old_sums[:] = self._new_sums

    def reset(self, window: np.ndarray) -> np.ndarray:
        self._old_sums[:] = 0
        return self.step(window, self._at_reset)

    def step(self, window: np.ndarray, matrix: np.ndarray | None = None) -> np.ndarray:
        self._window[...] = window
        np.divide(self._observation - self._center, self._scale, self._scaled)
        if self._has_memory:
            (self._at_step if matrix is None else matrix).dot(self._inputs, self._product)
            if self._has_sums:
                self._old_sums[...] = self._new_sums
        return self.current()

    def current(self) -> np.ndarray:
        state = self._state
        if state.dot(state) > LINEAR_RANGE**2:
            inside = np.minimum(np.maximum(state, self._low), self._high)
            state = inside + np.arcsinh(state - inside)
        return state.astype(np.float32)

    def run(self, windows: np.ndarray) -> np.ndarray:
        """The state at each of one episode's windows."""
        return np.array([self.reset(windows[0]), *map(self.step, windows[1:])])


def _one_product(weights: FilterWeights, drive: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """The matrix from the window, a 1 and the old sums to the memory and the new sums."""
    sums = np.hstack([drive, np.diag(decays)])
    memory = np.hstack([weights.from_window, np.zeros_like(weights.from_sums)])
    return np.ascontiguousarray(np.vstack([memory + weights.from_sums @ sums, sums]))
