"""Held-out errors of any learner, and how sure a gain between two forecasts is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from markov_gym.forecasting.group_means import group_sums
from markov_gym.forecasting.network import Network
from markov_gym.forecasting.trees import BoostedTrees

Predict = Callable[[np.ndarray], np.ndarray]
# Fits a matrix of outputs to a matrix of inputs, both centred and near unit scale.
Learner = Callable[[np.ndarray, np.ndarray, np.random.Generator], Predict]

NETWORK_UPDATES = 800


def fit_network(inputs: np.ndarray, outputs: np.ndarray, rng: np.random.Generator) -> Predict:
    network = Network(inputs.shape[1], outputs.shape[1], rng)
    network.fit(inputs.astype(np.float32), outputs.astype(np.float32), NETWORK_UPDATES)
    return lambda new: network.predict(new.astype(np.float32))


def fit_trees(inputs: np.ndarray, outputs: np.ndarray, rng: np.random.Generator) -> Predict:
    """One model for each output, so keep the outputs few."""
    # Rounded, so that the splits do not turn on the last bits of a sum.
    models = [
        BoostedTrees(inputs, output.round(3), max_iter=20, max_leaf_nodes=16, early_stopping=False)
        for output in outputs.T
    ]
    return lambda new: np.column_stack([model.predict(new) for model in models])


def held_out_errors(
    learner: Learner,
    inputs: np.ndarray,
    outputs: np.ndarray,
    folds: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each fold's errors under the learner's fit to the other folds."""
    errors = np.zeros_like(outputs)
    for fold in np.unique(folds):
        is_held_out = folds == fold
        predict = learner(inputs[~is_held_out], outputs[~is_held_out], rng)
        errors[is_held_out] = outputs[is_held_out] - predict(inputs[is_held_out])
    return errors


def best_errors(*rivals: np.ndarray) -> np.ndarray:
    """For each output, the errors of the forecast with the least squared error."""
    losses = [np.einsum("ij,ij->j", errors, errors) for errors in rivals]
    winners = np.argmin(losses, axis=0)
    best = rivals[0].copy()
    for rival in set(winners) - {0}:
        best[:, winners == rival] = rivals[rival][:, winners == rival]
    return best


class Gain(NamedTuple):
    """A fall in mean squared error, for each output.

    Attributes:
        standard_error: Over stretches of steps, since the errors within one are alike.
        n_stretches: How many there were.
    """

    mean: np.ndarray
    standard_error: np.ndarray
    n_stretches: int

    def pvalues(self) -> np.ndarray:
        """Student's one-sided test that there is no gain."""
        t = self.mean / np.maximum(self.standard_error, 1e-30)
        return stdtr(max(self.n_stretches - 1, 1), -t)


def gain(loss_before: np.ndarray, loss_after: np.ndarray, stretches: np.ndarray) -> Gain:
    """Compare two forecasts by their squared errors at the same steps (Diebold and Mariano, 1995).

    Args:
        stretches: Each step's stretch, numbered from 0.
    """
    sums = group_sums(stretches, (loss_before - loss_after).astype(np.float64))
    sizes = np.bincount(stretches)
    mean = sums.sum(axis=0) / len(stretches)
    deviations = sums - np.outer(sizes, mean)
    variance = np.square(deviations).sum(axis=0) * len(sizes) / max(len(sizes) - 1, 1)
    return Gain(mean, np.sqrt(variance) / len(stretches), len(sizes))
