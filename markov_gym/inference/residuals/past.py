"""Features of the history before the window: what should tell us nothing more."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from markov_gym.forecasting.chunks import Chunk
from markov_gym.forecasting.scaling import standardized
from markov_gym.inference.residuals.echoes import Echoes
from markov_gym.inference.residuals.fit import Fit, Steps
from markov_gym.inference.residuals.forward import Forward
from markov_gym.inference.series import CAUSES, Role, Signal

MATCHED_ROLES: tuple[tuple[Role, ...], ...] = (
    ("action",),
    ("observation",),
    ("observation", "action"),
)


class PastKind(IntEnum):
    LAG = 0
    SUM = 1
    SIZE = 2
    PAIR = 3
    ECHO = 4
    FIRST = 5
    MATCH = 6
    TIME = 7


class PastFeature(NamedTuple):
    """``echoed`` is the forward feature whose own past this is, or -1."""

    kind: PastKind
    signal: Signal
    first_lag: int
    last_lag: int
    echoed: int = -1


class Past:
    """Builds the features that ``features`` describes, in that order.

    A lag that reaches before the start of its episode repeats the first step; sums leave it out.
    """

    def __init__(
        self, steps: Steps, fit: Fit, forward: Forward, lookback: int, rng: np.random.Generator
    ) -> None:
        self._variables, self._series = steps.variables, steps.series
        settings, order, history = steps.settings, steps.order, steps.variables.history.signals
        self._lags = np.arange(order, lookback + 1)
        self._near = self._lags[: settings.min_depth]
        features = [
            PastFeature(PastKind.LAG, s, lag, lag) for lag in self._lags.tolist() for s in history
        ]

        # Rewards inside the window's span are history too, unless the window stacks them.
        self._rewards = [i for i, signal in enumerate(history) if signal.role == "reward"]
        self._recent = np.arange(1, 1 if steps.series.include_rewards else order)
        features += [
            PastFeature(PastKind.LAG, history[i], lag, lag)
            for lag in self._recent.tolist()
            for i in self._rewards
        ]
        features += [PastFeature(PastKind.SUM, s, order, lookback) for s in history]
        features += [
            PastFeature(PastKind.SIZE, s, lag, lag)
            for lag in self._near.tolist()
            for s in steps.variables.sizes.signals
        ]

        first, second = np.triu_indices(min(len(history) * len(self._near), 256), 1)
        # Products of nearer values come first.
        chosen = np.argsort(rng.exponential(size=len(first)) * (1 + second // len(history)) ** 2)
        self._pairs = first[chosen[: settings.n_pairs]], second[chosen[: settings.n_pairs]]
        features += [features[i]._replace(kind=PastKind.PAIR) for i in self._pairs[1]]

        self._echoes = Echoes(steps, fit, forward)
        features += [
            PastFeature(PastKind.ECHO, steps.targets.signals[forward.owners[i]], order, last, i)
            for last in (order, lookback)
            for i in self._echoes.features
        ]

        observed = [i for i, s in enumerate(history) if s.role == "observation"]
        self._first = observed[: settings.n_pairs * settings.landmarks]
        features += [PastFeature(PastKind.FIRST, history[i], order, lookback) for i in self._first]
        landmarks = []
        for roles in MATCHED_ROLES if settings.landmarks else ():
            matched = (steps.series.last_occurrence(order, *roles) >= 0).astype(np.float32)
            if matched[steps.rows].any() and any(s.role == roles[-1] for s in history):
                signal = Signal(" and ".join(roles), roles[-1], matched)
                landmarks.append(PastFeature(PastKind.MATCH, signal, order, lookback))
        for cause in CAUSES if settings.landmarks else ():
            signal = Signal(cause, "context", standardized(steps.series.time(cause)[:, None]))
            landmarks.append(PastFeature(PastKind.TIME, signal, order, lookback))
        self._landmarks = [feature.signal.values for feature in landmarks]
        features += landmarks

        self.features = features
        self.kinds, self.first_lags, self.last_lags, self.echoed = np.array(
            [(f.kind, f.first_lag, f.last_lag, f.echoed) for f in features], dtype=np.intp
        ).T

    def __call__(self, chunk: Chunk) -> np.ndarray:
        rows, history = chunk.rows, self._variables.history.values
        start, wanted = self._series.start[rows, None], rows[:, None] - self._lags
        steps, real = np.maximum(wanted, start), (wanted >= start).astype(np.float32)
        lagged = history.take(steps, axis=0)
        flat = lagged.reshape(len(rows), -1)
        reached, places = np.unique(steps, return_inverse=True)
        places = places.reshape(steps.shape)
        summing = csr_array(
            (real.ravel(), places.ravel(), np.arange(0, real.size + 1, len(real.T)))
        )
        echoes = self._echoes(reached)
        parts = [
            flat,
            history[(rows[:, None] - self._recent)[..., None], self._rewards],
            real[:, None] @ lagged,
            self._variables.sizes.values.take(steps[:, : len(self._near)], axis=0),
            np.tanh(flat[:, self._pairs[0]]) * np.tanh(flat[:, self._pairs[1]]),
            echoes[places[:, 0]],
            summing @ echoes,
            history[start, self._first],
            *(values[rows] for values in self._landmarks),
        ]
        return np.hstack([part.reshape(len(rows), -1) for part in parts])
