"""A small neural network that gives the same forecasts on any processor.

Scikit-learn's has no decaying step size for Adam, so it needs several times as many updates.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

WIDTH = 64
BATCH = 128
PEAK_RATE = 1e-2
WEIGHT_DECAY = 0.1
# Beyond this many standard deviations an error's loss turns linear.
HUBER_LIMIT = 3.0
# A unit bends over about this range of its input.
KINK_ROUNDING = 0.2

# Weights, with a row for each input, and biases.
Layer = tuple[np.ndarray, np.ndarray]


class Network:
    """Two hidden layers trained with AdamW, on inputs and outputs near unit scale.

    Its units are rounded-off ReLUs: at a kink, rounding errors would grow into different fits.
    """

    def __init__(self, n_inputs: int, n_outputs: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._shapes = list(pairwise((n_inputs, WIDTH, WIDTH, n_outputs)))
        n_parameters = sum((n_in + 1) * n_out for n_in, n_out in self._shapes)
        # One flat array, so that Adam updates all layers in a few calls.
        self._parameters = np.zeros(n_parameters, dtype=np.float32)
        self.layers = self._as_layers(self._parameters)
        for weights, _ in self.layers[:-1]:
            weights[:] = rng.normal(0, np.sqrt(1 / max(len(weights), 1)), weights.shape)

    def fit(self, inputs: np.ndarray, outputs: np.ndarray, n_updates: int) -> "Network":
        for _ in self.training(inputs, outputs, n_updates):
            pass
        return self

    def training(self, inputs: np.ndarray, outputs: np.ndarray, n_updates: int) -> Iterator[int]:
        """Make one update at a time and yield their count, so that the caller can stop early.

        The rate rises over the first tenth of the updates, and then falls to zero.
        """
        gradient = np.zeros_like(self._parameters)
        layer_gradients = self._as_layers(gradient)
        mean = np.zeros_like(gradient)
        mean_square = np.zeros_like(gradient)
        n_passes = n_updates * BATCH // len(inputs) + 1
        shuffled = np.concatenate([self._rng.permutation(len(inputs)) for _ in range(n_passes)])
        for count in range(1, n_updates + 1):
            batch = shuffled[(count - 1) * BATCH : count * BATCH]
            self._backpropagate(inputs[batch], outputs[batch], layer_gradients)
            gradient += 1e-12  # keeps idle weights out of slow subnormal arithmetic
            mean += 0.1 * (gradient - mean)
            mean_square += 0.01 * (gradient * gradient - mean_square)
            direction = mean / (np.sqrt(mean_square) + 1e-5)
            progress = count / n_updates
            rate = PEAK_RATE * min(10 * progress, (1 - progress) / 0.9)
            self._parameters -= rate * (direction + WEIGHT_DECAY * self._parameters)
            yield count

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        activations, _ = self._forward(inputs)
        return activations[-1]

    def _forward(self, inputs: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The values from the inputs to the outputs, and each hidden layer's derivatives."""
        activations = [inputs]
        derivatives = []
        for weights, bias in self.layers[:-1]:
            values = activations[-1] @ weights + bias
            rounded = np.sqrt(values * values + KINK_ROUNDING**2)
            activations.append(0.5 * (values + rounded))
            derivatives.append(activations[-1] / rounded)
        weights, bias = self.layers[-1]
        activations.append(activations[-1] @ weights + bias)
        return activations, derivatives

    def _backpropagate(self, inputs: np.ndarray, outputs: np.ndarray, out: list[Layer]) -> None:
        """Write the gradient of the batch's mean Huber loss to ``out``."""
        activations, derivatives = self._forward(inputs)
        error = np.clip(activations[-1] - outputs, -HUBER_LIMIT, HUBER_LIMIT) / BATCH
        for depth in reversed(range(len(self.layers))):
            weight_gradient, bias_gradient = out[depth]
            np.matmul(activations[depth].T, error, out=weight_gradient)
            error.sum(axis=0, out=bias_gradient)
            if depth > 0:
                weights, _ = self.layers[depth]
                error = error @ weights.T
                error *= derivatives[depth - 1]

    def _as_layers(self, flat: np.ndarray) -> list[Layer]:
        """Views of ``flat``."""
        layers = []
        start = 0
        for n_in, n_out in self._shapes:
            end = start + (n_in + 1) * n_out
            block = flat[start:end].reshape(n_in + 1, n_out)
            layers.append((block[:-1], block[-1]))
            start = end
        return layers
