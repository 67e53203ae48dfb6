"""The learners that a memory must beat, in the form that ``forecasting.held_out`` takes."""

from functools import partial

import numpy as np

from markov_gym.forecasting.held_out import NETWORK_UPDATES, Predict
from markov_gym.forecasting.network import KINK_ROUNDING, Network
from markov_gym.forecasting.partialling import LightRidge
from markov_gym.forecasting.scaling import NEGLIGIBLE_VARIANCE
from markov_gym.state.memories.functions import Affine, Perceptron

# A network that goes into the state is fitted once, so it can afford more updates than a rival.
FINAL_UPDATES = 4 * NETWORK_UPDATES


def fit_ridge(inputs: np.ndarray, outputs: np.ndarray, rng: np.random.Generator) -> Predict:
    return partial(LightRidge(inputs).predict, outputs)


def fit_perceptron(
    inputs: np.ndarray,
    outputs: np.ndarray,
    rng: np.random.Generator,
    n_updates: int = NETWORK_UPDATES,
) -> Perceptron:
    """A ridge, and a network on its residuals. The inputs must be near unit scale."""
    slopes = LightRidge(inputs).slopes(outputs - outputs.mean(axis=0))
    residuals = outputs - inputs @ slopes
    center = residuals.mean(axis=0)
    scale = np.sqrt(residuals.var(axis=0) + NEGLIGIBLE_VARIANCE)
    network = Network(inputs.shape[1], outputs.shape[1], rng)
    scaled = (residuals - center) / scale
    network.fit(inputs.astype(np.float32), scaled.astype(np.float32), n_updates)

    # A Perceptron's units are twice the network's, so the weights that follow them are halved.
    first, second, last = (Affine(w.astype(float), b.astype(float)) for w, b in network.layers)
    hidden = (first, Affine(second.weights / 2, second.offset))
    output = Affine(last.weights / 2 * scale, last.offset * scale + center)
    return Perceptron(slopes, hidden, output, KINK_ROUNDING)
