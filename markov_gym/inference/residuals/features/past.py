"""Features of the history before the window: what should tell us nothing more."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from markov_gym.forecasting.chunks import Chunk
from markov_gym.forecasting.scaling import standardized
from markov_gym.inference.residuals.features.forward import ForwardFeatures
from markov_gym.inference.residuals.features.lagged_residuals import LaggedResiduals
from markov_gym.inference.residuals.regression.fit import WindowFit
from markov_gym.inference.residuals.regression.sample import StepSample
from markov_gym.inference.series import CAUSES, Role, Signal


class PastKind(IntEnum):
    LAG = 0  # a value at one lag
    SUM = 1  # its sum over all lags
    SIZE = 2  # its distance from the median
    PRODUCT = 3  # of two past values
    RESIDUAL = 4  # a forward feature at an earlier step, or summed over them
    FIRST = 5  # a value at the episode's start
    REVISIT = 6  # whether the current action or observation came up before the window
    TIME = 7


class PastFeature(NamedTuple):
    """``forward_feature`` is the one whose own past this is, or -1."""

    kind: PastKind
    signal: Signal
    first_lag: int
    last_lag: int
    forward_feature: int = -1


class PastFeatures:
    """Call it with a chunk, for the columns that ``features`` describes.

    A lag that reaches before the start of its episode repeats the first step; sums leave it out.
    """

    def __init__(
        self,
        steps: StepSample,
        fit: WindowFit,
        forward: ForwardFeatures,
        lookback: int,
        rng: np.random.Generator,
    ) -> None:
        settings = steps.settings
        self._steps = steps
        self._history = steps.variables.history
        self._lags = np.arange(steps.order, lookback + 1)
        self._near_lags = self._lags[: settings.min_depth]

        # Rewards inside the window's span are history too, unless the window stacks them.
        self._reward_columns = self._columns_of("reward")
        self._reward_lags = np.arange(1, 1 if steps.series.include_rewards else steps.order)
        self._factors = _product_pairs(steps, len(self._near_lags), rng)
        self._residuals = LaggedResiduals(steps, fit, forward)
        self._first_columns = []
        self._episode_features = []
        if settings.episode_features:
            self._first_columns = self._columns_of("observation")[: settings.n_past_products]
            self._episode_features = _revisits(steps, lookback) + _times(steps, lookback)

        self.features = self._describe(forward)
        self.kinds = np.array([feature.kind for feature in self.features])
        self.first_lags = np.array([feature.first_lag for feature in self.features])
        self.last_lags = np.array([feature.last_lag for feature in self.features])
        self.forward_features = np.array([feature.forward_feature for feature in self.features])

    def __call__(self, chunk: Chunk) -> np.ndarray:
        rows = chunk.rows
        history = self._history.values
        start = self._steps.series.start[rows, None]
        wanted_rows = rows[:, None] - self._lags
        lag_rows = np.maximum(wanted_rows, start)
        in_episode = (wanted_rows >= start).astype(np.float32)

        by_lag = history.take(lag_rows, axis=0)
        lagged = by_lag.reshape(len(rows), -1)
        reward_rows = rows[:, None] - self._reward_lags
        near_rows = lag_rows[:, : len(self._near_lags)]
        first_factors, second_factors = self._factors
        parts = [
            lagged,
            history[reward_rows[..., None], self._reward_columns],
            in_episode[:, None] @ by_lag,
            self._steps.variables.sizes.values.take(near_rows, axis=0),
            np.tanh(lagged[:, first_factors]) * np.tanh(lagged[:, second_factors]),
            *self._newest_and_summed_residuals(lag_rows, in_episode),
            history[start, self._first_columns],
            *(feature.signal.values[rows] for feature in self._episode_features),
        ]
        return np.hstack([part.reshape(len(rows), -1) for part in parts])

    def _describe(self, forward: ForwardFeatures) -> list[PastFeature]:
        """In the order in which ``__call__`` builds them."""
        signals = self._history.signals
        order = self._steps.order
        lookback = int(self._lags[-1])
        rewards = [signals[column] for column in self._reward_columns]
        lagged = _at_each_lag(PastKind.LAG, signals, self._lags)
        _, older_factors = self._factors

        features = lagged + _at_each_lag(PastKind.LAG, rewards, self._reward_lags)
        features += [PastFeature(PastKind.SUM, signal, order, lookback) for signal in signals]
        sized = self._steps.variables.sizes.signals
        features += _at_each_lag(PastKind.SIZE, sized, self._near_lags)
        features += [lagged[i]._replace(kind=PastKind.PRODUCT) for i in older_factors]
        for last_lag in (order, lookback):
            for number in self._residuals.features:
                target = self._steps.targets.signals[forward.owners[number]]
                features.append(PastFeature(PastKind.RESIDUAL, target, order, last_lag, number))
        for column in self._first_columns:
            features.append(PastFeature(PastKind.FIRST, signals[column], order, lookback))
        return features + self._episode_features

    def _newest_and_summed_residuals(
        self, lag_rows: np.ndarray, in_episode: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Neighbouring steps share most of their past, so each past row is built only once."""
        distinct_rows, places = np.unique(lag_rows, return_inverse=True)
        places = places.reshape(lag_rows.shape)
        residuals = self._residuals(distinct_rows)
        row_starts = np.arange(0, places.size + 1, len(self._lags))
        summing = csr_array((in_episode.ravel(), places.ravel(), row_starts))
        return residuals[places[:, 0]], summing @ residuals

    def _columns_of(self, role: Role) -> list[int]:
        return [i for i, signal in enumerate(self._history.signals) if signal.role == role]


def _at_each_lag(kind: PastKind, signals: list[Signal], lags: np.ndarray) -> list[PastFeature]:
    return [PastFeature(kind, signal, lag, lag) for lag in lags.tolist() for signal in signals]


def _product_pairs(
    steps: StepSample, n_lags: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A random sample of pairs of lagged columns, which favours the nearer lags."""
    n_per_lag = len(steps.variables.history.signals)
    newer, older = np.triu_indices(min(n_per_lag * n_lags, 256), 1)
    distance = 1 + older // n_per_lag
    keys = rng.exponential(size=len(older)) * distance**2
    chosen = np.argsort(keys)[: steps.settings.n_past_products]
    return newer[chosen], older[chosen]


def _revisits(steps: StepSample, lookback: int) -> list[PastFeature]:
    """Whether the action, the observation or both came up earlier in the episode."""
    searched_roles = {signal.role for signal in steps.variables.history.signals}
    role_sets: list[tuple[Role, ...]] = [("action",), ("observation",), ("observation", "action")]
    features = []
    for roles in role_sets:
        is_revisit = steps.series.last_occurrence(steps.order, *roles) >= 0
        if is_revisit[steps.rows].any() and roles[-1] in searched_roles:
            signal = Signal(" and ".join(roles), roles[-1], is_revisit.astype(np.float32))
            features.append(PastFeature(PastKind.REVISIT, signal, steps.order, lookback))
    return features


def _times(steps: StepSample, lookback: int) -> list[PastFeature]:
    features = []
    for cause in CAUSES:
        signal = Signal(cause, "context", standardized(steps.series.time(cause)[:, None]))
        features.append(PastFeature(PastKind.TIME, signal, steps.order, lookback))
    return features
