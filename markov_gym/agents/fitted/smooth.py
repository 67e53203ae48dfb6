"""A smooth regression that stays linear, and so extrapolates, unless the data shows a curve."""

import numpy as np

from markov_gym.agents.fitted.projection import column_scales

N_WAVES = 192
# The waves must remove this share of the linear fit's error, beyond what chance would.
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
        whitening = axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])
        white = scaled @ whitening
        self._offset = outputs.mean(axis=0)
        slopes, _ = _ridge(white, outputs - self._offset)
        errors = outputs - self._offset - white @ slopes

        # Lagged copies are nearly collinear, and only whitened waves see their differences.
        plain = random.standard_normal((n_inputs, N_WAVES // 2))
        whitened = whitening @ random.standard_normal((whitening.shape[1], N_WAVES // 2))
        lengths = random.choice([0.5, 1.0, 2.0], N_WAVES) / np.sqrt(n_inputs)
        self._frequencies = np.hstack([plain, whitened]) * lengths / scale[:, None]
        self._phases = random.uniform(0, 2 * np.pi, N_WAVES)
        waves = self._waves(inputs)
        wave_means, wave_slopes = waves.mean(axis=0), white.T @ waves / n_rows
        weights, error_left = _ridge(waves - wave_means - white @ wave_slopes, errors)
        self._weights = weights * (error_left < (1 - MIN_GAIN) * np.square(errors).mean(axis=0))
        self._offset = self._offset - wave_means @ self._weights
        self._slopes = whitening @ (slopes - wave_slopes @ self._weights) / scale[:, None]

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        linear = self._offset + (inputs - self._centre) @ self._slopes
        return linear + self._waves(inputs) @ self._weights if self._weights.any() else linear

    def _waves(self, inputs: np.ndarray) -> np.ndarray:
        angles = (inputs - self._centre) @ self._frequencies + self._phases
        return np.cos(angles.astype(np.float32)).astype(np.float64)


def _ridge(inputs: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients tuned by generalised cross-validation, and the error that it expects."""
    n_rows = len(inputs)
    variances, axes = np.linalg.eigh(inputs.T @ inputs)
    variances = np.maximum(variances, 0)
    loadings = axes.T @ (inputs.T @ outputs)
    penalties = n_rows * np.logspace(-9, 4, 27)[:, None]
    kept = variances / (variances + penalties)
    explained = ((2 - kept) / (variances + penalties)) @ np.square(loadings)
    squares = np.maximum(np.square(outputs).sum(axis=0) - explained, 0)
    # Counting each degree of freedom 1.5 times curbs this criterion's habit of overfitting.
    freedom = np.maximum(n_rows - 1.5 * kept.sum(axis=1), 1e-6)
    errors = n_rows * squares / freedom[:, None] ** 2
    best = penalties[errors.argmin(axis=0), 0]
    return axes @ (loadings / (variances[:, None] + best)), errors.min(axis=0)
