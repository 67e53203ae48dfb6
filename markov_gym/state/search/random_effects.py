"""Fit the random-effects model behind ``ParameterEstimate``, by expectation maximisation.

With ``phi`` the inputs and a 1, and ``theta`` an episode's parameters::

    outputs = average(inputs) + sum_j theta[j] * phi @ loadings[j] + noise,    theta ~ N(0, I)

This is a linear mixed model (Laird and Ware, 1982) whose random slopes have low rank.
"""

from typing import NamedTuple

import numpy as np

from markov_gym.forecasting.group_means import group_sums
from markov_gym.forecasting.partialling import PENALTY_PER_ROW, LightRidge
from markov_gym.state.steps import ERROR_FLOOR, sums_before

# The start is near the answer, and more rounds no longer move the held-out error.
N_ROUNDS = 6


class RandomEffects(NamedTuple):
    """A fitted model.

    Attributes:
        loadings: Of shape (parameters, inputs and a 1, outputs).
        noise: Each output's standard deviation, given the parameters.
        shared: The fitted outputs less their episode's own part: what ``average`` should give.
    """

    loadings: np.ndarray
    noise: np.ndarray
    shared: np.ndarray

    def own_forecasts(
        self, inputs: np.ndarray, residuals: np.ndarray, episodes: np.ndarray
    ) -> np.ndarray:
        """Forecast each of the average's residuals from the earlier ones of its episode."""
        effects = np.tensordot(_with_ones(inputs), self.loadings / self.noise, axes=(1, 1))
        information = effects @ effects.transpose(0, 2, 1)
        evidence = effects @ (residuals / self.noise)[:, :, None]
        precisions = np.eye(len(self.loadings)) + sums_before(information, episodes)
        parameters = np.linalg.solve(precisions, sums_before(evidence, episodes))
        return np.sum(parameters * effects, axis=1) * self.noise


class RandomEffectsFitter:
    """Fits models of any rank to one set of steps.

    Args:
        features: Those of the inputs, on which the average is a ridge.
        outputs: At unit spread.
    """

    def __init__(
        self, inputs: np.ndarray, features: np.ndarray, outputs: np.ndarray, episodes: np.ndarray
    ) -> None:
        self.average = LightRidge(features)
        self._phi = _with_ones(inputs)
        self._outputs = outputs
        _, starts, self._episodes = np.unique(episodes, return_index=True, return_inverse=True)
        self._grams = np.array([part.T @ part for part in np.split(self._phi, starts[1:])])

    def fit(self, rank: int) -> RandomEffects:
        residuals = self.average.residuals(self._outputs)
        noise = np.sqrt(residuals.var(axis=0) + ERROR_FLOOR)
        products = self._products(residuals)
        parameters = self._principal_slopes(products / noise, rank)
        moments = parameters[:, :, None] * parameters[:, None]
        for _ in range(N_ROUNDS):
            loadings = self._loadings(parameters, moments, products)
            effects = np.tensordot(self._phi, loadings, axes=(1, 1))
            own = np.sum(parameters[self._episodes, :, None] * effects, axis=1)
            errors = self.average.residuals(self._outputs - own)
            noise = np.sqrt(errors.var(axis=0) + ERROR_FLOOR)
            products = self._products(errors + own)
            parameters, moments = self._posteriors(loadings / noise, products / noise)
        return RandomEffects(self._strongest_first(loadings, noise), noise, self._outputs - own)

    def _products(self, residuals: np.ndarray) -> np.ndarray:
        """Each episode's ``phi' residuals``."""
        each_step = self._phi[:, :, None] * residuals[:, None]
        sums = group_sums(self._episodes, each_step.reshape(len(residuals), -1))
        return sums.reshape(len(sums), *each_step.shape[1:])

    def _principal_slopes(self, products: np.ndarray, rank: int) -> np.ndarray:
        """The start: principal components of each episode's own ridge slopes, at unit spread."""
        n_inputs = self._phi.shape[1]
        slopes = np.linalg.solve(self._grams + n_inputs * np.eye(n_inputs), products)
        slopes = slopes.reshape(len(slopes), -1)
        scores = np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)[0]
        return scores[:, :rank] * np.sqrt(len(scores))

    def _loadings(
        self, parameters: np.ndarray, moments: np.ndarray, products: np.ndarray
    ) -> np.ndarray:
        """The M step: least squares on ``theta`` times ``phi``, in expectation."""
        size = parameters.shape[1] * self._phi.shape[1]
        gram = np.tensordot(moments, self._grams, axes=(0, 0)).transpose(0, 2, 1, 3)
        gram = gram.reshape(size, size) + PENALTY_PER_ROW * len(self._phi) * np.eye(size)
        right = np.tensordot(parameters, products, axes=(0, 0))
        return np.linalg.solve(gram, right.reshape(size, -1)).reshape(right.shape)

    def _posteriors(
        self, loadings: np.ndarray, products: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The E step: each episode's mean and second moment of ``theta``, under unit noise.

        They are then centred and whitened over the episodes, which speeds up the convergence.
        """
        pairs = np.einsum("jpm,kqm->pqjk", loadings, loadings)
        covariances = np.linalg.inv(np.eye(len(loadings)) + np.tensordot(self._grams, pairs))
        evidence = np.tensordot(products, loadings, axes=((1, 2), (1, 2)))
        means = np.einsum("ejk,ek->ej", covariances, evidence)
        means -= means.mean(axis=0)
        moments = covariances + means[:, :, None] * means[:, None]
        whitening = np.linalg.inv(np.linalg.cholesky(moments.mean(axis=0)))
        return means @ whitening.T, whitening @ moments @ whitening.T

    def _strongest_first(self, loadings: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Any rotation of ``theta`` fits alike. Take one that is the same on every processor."""
        scaled = (loadings / noise).reshape(len(loadings), -1)
        rotation = np.linalg.svd(scaled, full_matrices=False)[0].T
        rotated = rotation @ scaled
        largest = rotated[np.arange(len(rotated)), np.abs(rotated).argmax(axis=1)]
        return np.tensordot(np.sign(largest)[:, None] * rotation, loadings, axes=1)


def _with_ones(inputs: np.ndarray) -> np.ndarray:
    return np.column_stack([inputs, np.ones(len(inputs))])
