"""A smooth regression that stays linear, and so extrapolates, unless the data shows a curve."""

import numpy as np

from markov_gym.forecasting.features import RandomCosines
from markov_gym.forecasting.ridge import RidgePath
from markov_gym.forecasting.scaling import Scaler

N_WAVES = 192
# For each row, from next to no penalty to one that leaves only the mean.
PENALTIES = np.logspace(-8, 3, 23)
# The waves must remove this share of the linear fit's leave-one-out error.
MIN_GAIN = 0.02


class SmoothRegression:
    """Ridge on whitened inputs, plus ridge on random cosines for what that leaves.

    The prediction is ``mean + slopes @ x + weights @ r(x)``, where ``r`` is the part of the
    cosines that no linear function of ``x`` explains. Each output gets its own two penalties, by
    leave-one-out error.

    >>> x = np.linspace(-1, 1, 200)[:, None]
    >>> fit = SmoothRegression(x, np.hstack([2 * x, x**2]), np.random.default_rng(0))
    >>> fit.predict(np.array([[0.5]])).round(2).tolist()
    [[1.0, 0.25]]
    """

    def __init__(
        self, inputs: np.ndarray, outputs: np.ndarray, random: np.random.Generator
    ) -> None:
        n_rows = len(inputs)
        scaler = Scaler(inputs)
        whitening = _symmetric_whitening(scaler(inputs))
        white = scaler(inputs) @ whitening
        self._center = scaler.center

        self._mean = outputs.mean(axis=0)
        slopes, linear_error = _tuned_ridge(white, outputs - self._mean, np.zeros(n_rows))
        self._slopes = whitening @ slopes / scaler.scale[:, None]
        residuals = outputs - self._mean - white @ slopes

        self._cosines = _cosines(whitening, scaler.scale, random)
        waves = self._cosines(inputs - self._center)
        wave_means = waves.mean(axis=0)
        wave_slopes = white.T @ waves / n_rows
        curves = waves - wave_means - white @ wave_slopes

        linear_leverages = np.square(white).sum(axis=1) / n_rows
        weights, curved_error = _tuned_ridge(curves, residuals, linear_leverages)
        is_curved = curved_error < (1 - MIN_GAIN) * linear_error
        self._weights = np.where(is_curved, weights, 0.0)
        self._curve_offset = wave_means @ self._weights
        self._curve_slopes = whitening @ wave_slopes @ self._weights / scaler.scale[:, None]
        fitted_curve = curves @ self._weights
        self._curve_range = fitted_curve.min(axis=0), fitted_curve.max(axis=0)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        centred = inputs - self._center
        linear = self._mean + centred @ self._slopes
        if not self._weights.any():
            return linear
        waves = self._cosines(centred) @ self._weights
        curve = waves - self._curve_offset - centred @ self._curve_slopes
        # Its large terms cancel only near the data.
        return linear + np.clip(curve, *self._curve_range)


def _symmetric_whitening(scaled: np.ndarray) -> np.ndarray:
    """The inverse square root of the covariance, without the directions that do not vary."""
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    varies = variances > 1e-9
    # Rotating back cancels the eigenvectors' signs, which are up to the processor.
    return axes[:, varies] / np.sqrt(variances[varies]) @ axes[:, varies].T


def _cosines(
    whitening: np.ndarray, scales: np.ndarray, random: np.random.Generator
) -> RandomCosines:
    """Waves of three lengths, over centred inputs in their own units."""
    n_inputs = len(scales)
    plain = random.standard_normal((n_inputs, N_WAVES // 2))
    # Lagged copies are nearly collinear, and only whitened waves see their differences.
    whitened = whitening @ random.standard_normal((n_inputs, N_WAVES // 2))
    bandwidths = random.choice([0.5, 1.0, 2.0], N_WAVES) / np.sqrt(n_inputs)
    frequencies = np.hstack([plain, whitened]) * bandwidths / scales[:, None]
    return RandomCosines(n_inputs, N_WAVES, random, frequencies)


def _tuned_ridge(
    inputs: np.ndarray, outputs: np.ndarray, leverages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients with the penalty that best predicts each row from the others, and that error.

    Args:
        leverages: Each row's pull on what was already fitted and taken out of ``outputs``.
    """
    path = RidgePath(inputs.T @ inputs)
    penalties = len(inputs) * PENALTIES
    errors = path.leave_one_out(inputs, outputs, penalties, leverages)
    best_penalties = penalties[errors.argmin(axis=1)]
    return path.solve(inputs.T @ outputs, best_penalties), errors.min(axis=1)
