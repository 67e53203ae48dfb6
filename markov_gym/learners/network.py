"""A small neural network for the second stage.

Scikit-learn's has no decaying step size for Adam. Without one, the final error varies from run to
run by more than the differences that the second stage measures.
"""

from itertools import pairwise

import numpy as np

WIDTH = 96
BATCH = 128
EPOCHS = 30
MAX_STEPS = 4000
MIN_STEPS = 300
PEAK_RATE = 6e-3
WEIGHT_DECAY = 0.1


class Network:
    """Two hidden ReLU layers trained with AdamW on a Huber loss."""

    def __init__(self, n_inputs: int, n_outputs: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._shapes = list(pairwise((n_inputs, WIDTH, WIDTH, n_outputs)))
        self._parameters = np.zeros(sum((a + 1) * b for a, b in self._shapes), dtype=np.float32)
        self._layers = self._views(self._parameters)
        for weights, _ in self._layers[:-1]:
            weights[:] = rng.normal(0, np.sqrt(1 / max(len(weights), 1)), weights.shape)

    def fit(self, inputs: np.ndarray, outputs: np.ndarray, limits: np.ndarray) -> "Network":
        """``limits`` holds, for each output, the error at which the loss turns linear."""
        n_steps = int(np.clip(EPOCHS * len(inputs) / BATCH, MIN_STEPS, MAX_STEPS))
        gradient, mean, square = np.zeros((3, len(self._parameters)), dtype=np.float32)
        slopes = self._views(gradient)
        passes = -(-n_steps * BATCH // len(inputs))
        order = np.concatenate([self._rng.permutation(len(inputs)) for _ in range(passes)])
        for step in range(n_steps):
            batch = order[step * BATCH : (step + 1) * BATCH]
            *activations, predicted = self._activations(inputs[batch])
            error = np.clip(predicted - outputs[batch], -limits, limits) / BATCH
            for layer in (2, 1, 0):
                np.matmul(activations[layer].T, error, out=slopes[layer][0])
                error.sum(axis=0, out=slopes[layer][1])
                if layer:
                    error = error @ self._layers[layer][0].T
                    error *= activations[layer] > 0
            gradient += 1e-12  # keeps dead units out of slow subnormal arithmetic
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            done = (step + 1) / n_steps
            rate = PEAK_RATE * min(10 * done, (1 - done) / 0.9)
            self._parameters -= rate * (
                mean / (np.sqrt(square) + 1e-8) + WEIGHT_DECAY * self._parameters
            )
        return self

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        return self._activations(inputs)[-1]

    def _activations(self, inputs: np.ndarray) -> list[np.ndarray]:
        activations = [inputs]
        for layer, (weights, bias) in enumerate(self._layers):
            values = activations[-1] @ weights
            values += bias
            activations.append(np.maximum(values, 0, out=values) if layer < 2 else values)
        return activations

    def _views(self, flat: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        ends = np.cumsum([(a + 1) * b for a, b in self._shapes])
        blocks = [
            part.reshape(-1, b)
            for part, (_, b) in zip(np.split(flat, ends[:-1]), self._shapes, strict=True)
        ]
        return [(block[:-1], block[-1]) for block in blocks]
