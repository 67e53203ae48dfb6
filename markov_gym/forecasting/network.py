"""A small neural network that gives the same forecasts on any processor.

Scikit-learn's has no decaying step size for Adam, so it needs several times as many updates.
"""

from itertools import pairwise

import numpy as np

WIDTH = 64
BATCH = 128
PEAK_RATE = 1e-2
WEIGHT_DECAY = 0.1
# Beyond this many standard deviations an error's loss turns linear.
HUBER_LIMIT = 3.0


class Network:
    """Two hidden layers trained with AdamW, on inputs and outputs near unit scale.

    Its units are rounded-off ReLUs: at a kink, rounding errors would grow into different fits.
    """

    def __init__(self, n_inputs: int, n_outputs: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._shapes = list(pairwise((n_inputs, WIDTH, WIDTH, n_outputs)))
        self._parameters = np.zeros(sum((a + 1) * b for a, b in self._shapes), dtype=np.float32)
        self._layers = self._views(self._parameters)
        for weights, _ in self._layers[:-1]:
            weights[:] = rng.normal(0, np.sqrt(1 / max(len(weights), 1)), weights.shape)

    def fit(self, inputs: np.ndarray, outputs: np.ndarray, n_steps: int) -> "Network":
        gradient, mean, square = np.zeros((3, len(self._parameters)), dtype=np.float32)
        slopes = self._views(gradient)
        passes = n_steps * BATCH // len(inputs) + 1
        order = np.concatenate([self._rng.permutation(len(inputs)) for _ in range(passes)])
        for step in range(n_steps):
            batch = order[step * BATCH : (step + 1) * BATCH]
            (*activations, predicted), derivatives = self._forward(inputs[batch])
            error = np.clip(predicted - outputs[batch], -HUBER_LIMIT, HUBER_LIMIT) / BATCH
            for layer in (2, 1, 0):
                np.matmul(activations[layer].T, error, out=slopes[layer][0])
                error.sum(axis=0, out=slopes[layer][1])
                if layer:
                    error = error @ self._layers[layer][0].T
                    error *= derivatives[layer - 1]
            gradient += 1e-12  # keeps idle weights out of slow subnormal arithmetic
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            done = (step + 1) / n_steps
            rate = PEAK_RATE * min(10 * done, (1 - done) / 0.9)
            self._parameters -= rate * (
                mean / (np.sqrt(square) + 1e-5) + WEIGHT_DECAY * self._parameters
            )
        return self

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        return self._forward(inputs)[0][-1]

    def _forward(self, inputs: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each layer's values, and each hidden layer's derivatives."""
        activations, derivatives = [inputs], []
        for weights, bias in self._layers[:-1]:
            values = activations[-1] @ weights + bias
            rounded = np.sqrt(values * values + 0.04)
            activations.append(0.5 * (values + rounded))
            derivatives.append(activations[-1] / rounded)
        weights, bias = self._layers[-1]
        return [*activations, activations[-1] @ weights + bias], derivatives

    def _views(self, flat: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        ends = np.cumsum([(a + 1) * b for a, b in self._shapes])
        blocks = [
            part.reshape(-1, b)
            for part, (_, b) in zip(np.split(flat, ends[:-1]), self._shapes, strict=True)
        ]
        return [(block[:-1], block[-1]) for block in blocks]
