"""The one design matrix on which every target and every past feature is regressed."""

import numpy as np

from markov_gym.forecasting.chunks import Chunk
from markov_gym.forecasting.scaling import Whitener
from markov_gym.inference.residuals.columns import Variables
from markov_gym.inference.residuals.targets import Targets
from markov_gym.inference.residuals.window import Narrower, Window
from markov_gym.inference.series import spread_sample

KNOT_QUANTILES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)


class Design:
    """An intercept and the whitened window, then smooth nonlinear features of the window.

    Attributes:
        n_linear: The number of leading columns, which the ridge leaves almost unpenalised.
        forecasts: Map those columns to forecasts of the next numeric observations.
    """

    def __init__(
        self,
        variables: Variables,
        order: int,
        rows: np.ndarray,
        targets: Targets,
        rng: np.random.Generator,
    ) -> None:
        series, settings = variables.series, variables.settings
        self.window = Window(series, variables.inputs, order)
        self._levels = Window(series, variables.levels, 1)
        self._sizes = Window(series, variables.sizes, order)
        self._size_columns = slice(settings.n_size_features)
        self._narrow = Narrower(self.window.size, settings.max_window_columns, rng)

        sample = rows[spread_sample(len(rows), settings.max_sampled_steps, rng)]
        raw = self._narrow(self.window(sample))
        self._whiten = Whitener(raw)
        self.n_linear = 1 + self._whiten.size
        numbers = [s for s in targets.signals if s.role == "observation" and not s.categorical]
        stepped = numbers[: settings.n_stepped_forecasts]
        following = [i for i, s in enumerate(variables.history.signals) if s in stepped]
        upcoming = variables.history.values[np.ix_(sample + series.has_next[sample], following)]
        linear = self._linear(raw)
        # The columns are orthonormal, so least squares is a product.
        self.forecasts = linear.T.astype(np.float64) @ upcoming / len(linear)
        self._projection = np.hstack(
            [
                self._random_projection(settings.n_random_features, rng),
                self._forecast_projection(linear),
            ]
        ).astype(np.float32)

    def __call__(self, chunk: Chunk) -> np.ndarray:
        raw = self._narrow(self.window(chunk.rows))
        linear = self._linear(raw)
        smooth = np.tanh(np.hstack([linear, raw]) @ self._projection)
        sizes = self._sizes(chunk.rows, self._size_columns)
        return np.hstack([linear, smooth, sizes, self._levels(chunk.rows)])

    def _linear(self, raw: np.ndarray) -> np.ndarray:
        return np.hstack([np.ones((len(raw), 1), np.float32), self._whiten(raw)])

    def _random_projection(self, n_features: int, rng: np.random.Generator) -> np.ndarray:
        """Half the features see whitened inputs and half raw ones; half of each see only a few."""
        n_raw, n = self._narrow.size, n_features // 2
        projection = np.zeros((self.n_linear + n_raw, 2 * n))
        if not self._whiten.size:
            return projection[:, :0]
        whitened = np.arange(1, self.n_linear), np.ones(self._whiten.size)
        raw = self.n_linear + np.arange(n_raw), 1 / (1 + self.window.lags[:n_raw])
        for part, (inputs, preference) in enumerate((whitened, raw)):
            weights = rng.normal(size=(len(inputs), n))
            rank = np.argsort(
                np.argsort(rng.exponential(size=weights.shape) / preference[:, None], 0), 0
            )
            weights *= rank < np.where(np.arange(n) % 2, len(inputs), rng.integers(1, 4, n))
            weights *= rng.uniform(0.3, 1.2, n) / np.linalg.norm(weights, axis=0)
            projection[inputs, part * n : (part + 1) * n] = weights
        projection[0] = rng.normal(0, 0.8, 2 * n)
        return projection

    def _forecast_projection(self, linear: np.ndarray) -> np.ndarray:
        """Soft steps along each linear forecast: rewards and ends often follow the next state."""
        steps, height = [], self.n_linear + self._narrow.size
        for direction in self.forecasts.T:
            forecast = linear @ direction
            for knot in np.quantile(forecast, KNOT_QUANTILES):
                step = np.zeros(height)
                step[: self.n_linear] = direction
                step[0] -= knot
                steps.append(step * 2 / np.hypot(forecast.std(), 0.1))
        return np.reshape(steps, (len(steps), height)).T
