"""The one design matrix on which every target and every past feature is regressed."""

import numpy as np

from markov_gym.inference.moments.prepared import Prepared
from markov_gym.inference.moments.targets import Targets
from markov_gym.inference.moments.window import SAMPLE_ROWS, Whitener, Window, spread_sample

N_RANDOM_FEATURES = 192
MAX_SIZE_FEATURES = 48
MAX_STEPPED_FORECASTS = 12
KNOT_QUANTILES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)


class Design:
    """An intercept and the whitened window, then smooth nonlinear features of the window.

    Attributes:
        n_linear: The number of leading columns, which the ridge leaves almost unpenalised.
        coefficients: Map the linear columns to a forecast of the targets.
        forecasts: Map them to a forecast of each numeric observation's next level.
    """

    def __init__(
        self,
        prepared: Prepared,
        order: int,
        rows: np.ndarray,
        targets: Targets,
        rng: np.random.Generator,
    ) -> None:
        series = prepared.series
        self.window = Window(series, prepared.inputs, order)
        self._current_levels = Window(series, prepared.few_valued, 1)
        self._sizes = Window(series, prepared.sizes, order)
        # An observation's second size column is its coming change, not yet known at lag 0.
        unknown = prepared.sizes.repeats[self._sizes.sources] & (self._sizes.lags == 0)
        self._size_columns = np.flatnonzero(~unknown)[:MAX_SIZE_FEATURES]

        sample = spread_sample(rows, SAMPLE_ROWS, rng)
        raw = self.window(rows[sample])
        self._whiten = Whitener(raw)
        self.n_linear = 1 + self._whiten.size
        linear = self.linear(raw)
        self.coefficients = _linear_fit(linear, targets.values[sample], targets.known[sample])
        self.forecasts = _forecasts(prepared, rows[sample], linear, targets)
        projections = self._random_projection(rng), self._forecast_projection(linear)
        self._projection = np.hstack(projections).astype(np.float32)

    def linear(self, raw: np.ndarray) -> np.ndarray:
        return np.hstack([np.ones((len(raw), 1), np.float32), self._whiten(raw)])

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        raw = self.window(rows)
        linear = self.linear(raw)
        smooth = np.tanh(np.hstack([linear, raw]) @ self._projection)
        sizes = self._sizes(rows, self._size_columns)
        return np.hstack([linear, smooth, sizes, self._current_levels(rows)])

    def _random_projection(self, rng: np.random.Generator) -> np.ndarray:
        """Half the features see whitened inputs and half raw ones; half of each see only a few."""
        projection = np.zeros((self.n_linear + self.window.size, N_RANDOM_FEATURES))
        if not self._whiten.size:
            return projection[:, :0]
        whitened = np.arange(1, self.n_linear), np.ones(self._whiten.size)
        raw = self.n_linear + np.arange(self.window.size), 1 / (1 + self.window.lags)
        for part, (inputs, preference) in enumerate((whitened, raw)):
            n = N_RANDOM_FEATURES // 2
            weights = rng.normal(size=(len(inputs), n))
            rank = np.argsort(
                np.argsort(rng.exponential(size=weights.shape) / preference[:, None], 0), 0
            )
            weights *= rank < np.where(np.arange(n) % 2, len(inputs), rng.integers(1, 4, n))
            weights *= rng.uniform(0.3, 1.2, n) / np.linalg.norm(weights, axis=0)
            projection[inputs, part * n : (part + 1) * n] = weights
        projection[0] = rng.normal(0, 0.8, N_RANDOM_FEATURES)
        return projection

    def _forecast_projection(self, linear: np.ndarray) -> np.ndarray:
        """Soft steps along each linear forecast: rewards and ends often follow the next state."""
        steps = []
        for direction in self.forecasts.T[:MAX_STEPPED_FORECASTS]:
            forecast = linear @ direction
            if forecast.std() < 0.1:
                continue
            for knot in np.unique(np.quantile(forecast, KNOT_QUANTILES)):
                step = np.zeros(self.n_linear + self.window.size)
                step[: self.n_linear] = direction
                step[0] -= knot
                steps.append(step * 2 / forecast.std())
        return np.reshape(steps, (len(steps), self.n_linear + self.window.size)).T


def _forecasts(
    prepared: Prepared, rows: np.ndarray, linear: np.ndarray, targets: Targets
) -> np.ndarray:
    recorded = prepared.series.has_next[rows]
    observed = [s for s in targets.signals if s.role == "observation" and not s.categorical]
    following = [i for i, s in enumerate(prepared.history.signals) if s in observed]
    upcoming = prepared.history.values[rows + recorded][:, following]
    return _linear_fit(linear, upcoming, np.broadcast_to(recorded[:, None], upcoming.shape))


def _linear_fit(linear: np.ndarray, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Least squares for each column on the rows where it is known."""
    coefficients = np.zeros((linear.shape[1], values.shape[1]), dtype=np.float32)
    groups: dict[bytes, list[int]] = {}
    for column in range(values.shape[1]):
        groups.setdefault(known[:, column].tobytes(), []).append(column)
    for columns in groups.values():
        rows = known[:, columns[0]]
        inputs = linear[rows].astype(np.float64)
        gram = inputs.T @ inputs + 1e-6 * np.eye(linear.shape[1])
        coefficients[:, columns] = np.linalg.solve(gram, inputs.T @ values[rows][:, columns])
    return coefficients
