"""The one design matrix on which every target and every past feature is regressed."""

import numpy as np

from markov_gym.forecasting.chunks import Chunk
from markov_gym.forecasting.scaling import Whitener
from markov_gym.inference.residuals.regression.sample import StepSample
from markov_gym.inference.residuals.regression.window import CountSketch, WindowColumns
from markov_gym.inference.series import spread_sample

# Where the soft steps along a forecast lie. Ends and penalties sit mostly in the tails.
KNOT_QUANTILES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)


class DesignMatrix:
    """Call it with a chunk, for these columns in order:

    1. an intercept and the whitened window;
    2. tanh of random projections of the window;
    3. tanh steps along each linear forecast of the next observation;
    4. the sizes of the window's numbers, and the levels of those with few values.

    Attributes:
        n_linear: The number of columns in the first part, which the ridge hardly penalises.
        forecast_slopes: Map those columns to forecasts of the next numeric observations.
    """

    def __init__(self, steps: StepSample, rng: np.random.Generator) -> None:
        settings = steps.settings
        self._window = steps.window
        self._levels = WindowColumns(steps.series, steps.variables.levels, 1)
        self._sizes = WindowColumns(steps.series, steps.variables.sizes, steps.order)
        self._size_columns = slice(settings.n_size_features)
        self._sketch = CountSketch(self._window.size, settings.max_window_columns, rng)

        rows = steps.rows[spread_sample(len(steps.rows), settings.max_sampled_steps, rng)]
        raw = self._sketch(self._window(rows))
        self._whiten = Whitener(raw)
        self.n_linear = 1 + self._whiten.size
        following = _next_numbers(steps, rows)
        intercepts = following.mean(axis=0, dtype=np.float64)
        slopes, centred_forecasts = self._whiten.regress(raw, following)
        self.forecast_slopes = np.vstack([intercepts, slopes])

        random = self._random_projections(settings.n_random_features, rng)
        stepped = self._step_projections(intercepts + centred_forecasts)
        self._projections = np.hstack([random, stepped]).astype(np.float32)

    def __call__(self, chunk: Chunk) -> np.ndarray:
        raw = self._sketch(self._window(chunk.rows))
        linear = self._linear(raw)
        smooth = np.tanh(np.hstack([linear, raw]) @ self._projections)
        sizes = self._sizes(chunk.rows, self._size_columns)
        return np.hstack([linear, smooth, sizes, self._levels(chunk.rows)])

    def _linear(self, raw: np.ndarray) -> np.ndarray:
        intercept = np.ones((len(raw), 1), np.float32)
        return np.hstack([intercept, self._whiten(raw)])

    def _random_projections(self, n_features: int, rng: np.random.Generator) -> np.ndarray:
        """Half the features see the whitened window, and half the raw one with its newest first."""
        n_raw = self._sketch.size
        half = n_features // 2
        projections = np.zeros((self.n_linear + n_raw, 2 * half))
        if not self._whiten.size:
            return projections[:, :0]
        recency = 1 / (1 + self._window.lags[:n_raw])
        projections[1 : self.n_linear, :half] = _directions(np.ones(self._whiten.size), half, rng)
        projections[self.n_linear :, half:] = _directions(recency, half, rng)
        projections[0] = rng.normal(0, 0.8, 2 * half)  # the offsets
        return projections

    def _step_projections(self, forecasts: np.ndarray) -> np.ndarray:
        """Soft steps along each linear forecast: rewards and ends often follow the next state."""
        n_inputs = self.n_linear + self._sketch.size
        projections = []
        for slopes, forecast in zip(self.forecast_slopes.T, forecasts.T, strict=True):
            spread = np.hypot(forecast.std(), 0.1)
            for knot in np.quantile(forecast, KNOT_QUANTILES):
                projection = np.zeros(n_inputs)
                projection[: self.n_linear] = slopes
                projection[0] -= knot
                projections.append(projection * 2 / spread)
        return np.reshape(projections, (len(projections), n_inputs)).T


def _next_numbers(steps: StepSample, rows: np.ndarray) -> np.ndarray:
    """The next values of the leading numeric observations."""
    history = steps.variables.history
    numbers = [
        signal
        for signal in steps.targets.signals
        if signal.role == "observation" and signal in steps.variables.graded
    ]
    chosen = numbers[: steps.settings.n_stepped_forecasts]
    columns = [i for i, signal in enumerate(history.signals) if signal in chosen]
    return history.values[steps.series.next_rows(rows)[:, None], columns]


def _directions(preference: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random directions of varied length. Every other one uses only 1 to 3 preferred inputs."""
    n_inputs = len(preference)
    weights = rng.normal(size=(n_inputs, count))
    # Sorting exponential draws over the preferences samples without replacement in proportion.
    keys = rng.exponential(size=weights.shape) / preference[:, None]
    ranks = keys.argsort(axis=0).argsort(axis=0)
    is_dense = np.arange(count) % 2 == 1
    n_used = np.where(is_dense, n_inputs, rng.integers(1, 4, count))
    weights[ranks >= n_used] = 0
    lengths = rng.uniform(0.3, 1.2, count)
    return weights * (lengths / np.linalg.norm(weights, axis=0))
