"""A smooth regression that stays linear, and so extrapolates, unless the data shows a curve."""

import numpy as np

from markov_gym.forecasting.ridge import RidgePath
from markov_gym.offline.scaling import column_scales

N_WAVES = 192
PENALTIES = np.logspace(-8, 3, 23)
# The waves must remove this share of the linear fit's leave-one-out error.
MIN_GAIN = 0.02


class SmoothRegression:
    """Ridge on whitened inputs, plus ridge on random cosines, each tuned for every output."""

    def __init__(
        self, inputs: np.ndarray, outputs: np.ndarray, random: np.random.Generator
    ) -> None:
        n_rows, n_inputs = inputs.shape
        self._centre, scale = inputs.mean(axis=0), column_scales(inputs)
        scaled = (inputs - self._centre) / scale
        variances, axes = np.linalg.eigh(scaled.T @ scaled / n_rows)
        axes, variances = axes[:, variances > 1e-9], variances[variances > 1e-9]
        # Rotating back cancels the eigenvectors' signs, which are up to the processor.
        whitening = axes / np.sqrt(variances) @ axes.T
        white = scaled @ whitening
        self._offset = outputs.mean(axis=0)
        slopes, linear_error = _tuned_ridge(white, outputs - self._offset, np.zeros(n_rows))
        errors = outputs - self._offset - white @ slopes

        # Lagged copies are nearly collinear, and only whitened waves see their differences.
        plain = random.standard_normal((n_inputs, N_WAVES // 2))
        whitened = whitening @ random.standard_normal((n_inputs, N_WAVES // 2))
        lengths = random.choice([0.5, 1.0, 2.0], N_WAVES) / np.sqrt(n_inputs)
        self._frequencies = np.hstack([plain, whitened]) * lengths / scale[:, None]
        self._phases = random.uniform(0, 2 * np.pi, N_WAVES)
        waves = self._waves(inputs)
        wave_means, wave_slopes = waves.mean(axis=0), white.T @ waves / n_rows
        curves = waves - wave_means - white @ wave_slopes
        weights, error_left = _tuned_ridge(
            curves, errors, leverages=np.square(white).sum(axis=1) / n_rows
        )
        self._weights = weights * (error_left < (1 - MIN_GAIN) * linear_error)
        self._curve_offset = wave_means @ self._weights
        self._curve_slopes = whitening @ wave_slopes @ self._weights / scale[:, None]
        fitted = curves @ self._weights
        self._curve_range = fitted.min(axis=0), fitted.max(axis=0)
        self._slopes = whitening @ slopes / scale[:, None]

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        centred = inputs - self._centre
        linear = self._offset + centred @ self._slopes
        if not self._weights.any():
            return linear
        curve = (
            self._waves(inputs) @ self._weights - self._curve_offset - centred @ self._curve_slopes
        )
        # Its large terms cancel only near the data.
        return linear + np.clip(curve, *self._curve_range)

    def _waves(self, inputs: np.ndarray) -> np.ndarray:
        angles = (inputs - self._centre) @ self._frequencies + self._phases
        return np.cos(angles)


def _tuned_ridge(
    inputs: np.ndarray, outputs: np.ndarray, leverages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients with the penalty that best predicts each row from the others, and that error.

    Args:
        leverages: Each row's pull on what was already fitted and taken out of ``outputs``.
    """
    path, penalties = RidgePath(inputs.T @ inputs), len(inputs) * PENALTIES
    errors = path.leave_one_out(inputs, outputs, penalties, leverages)
    return path.solve(inputs.T @ outputs, penalties[errors.argmin(axis=1)]), errors.min(axis=1)
