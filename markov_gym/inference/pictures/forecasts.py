"""Forecasts of one target from longer and longer pasts, scored on the same held-out steps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import stdtr

from markov_gym.inference.pictures.lags import Inputs, Source

_MOST_ROWS_TO_ATTRIBUTE = 4000
_BLENDS = (0, 0.25, 0.5, 0.75, 1)


class Past(NamedTuple):
    """A window of ``order`` in detail, and the lags from there to ``reach`` in outline."""

    order: int
    reach: int = 0


class Samples(Protocol):
    """Things to forecast, each of which belongs to one step."""

    @property
    def rows(self) -> np.ndarray: ...

    @property
    def outcomes(self) -> np.ndarray: ...

    def inputs(self, lag: int, in_detail: bool) -> Inputs: ...

    def twin_inputs(self, order: int) -> np.ndarray: ...

    def wider_inputs(self) -> np.ndarray:
        """More of the current observation than the trees can afford."""


Predict = Callable[[np.ndarray], np.ndarray]
Learner = Callable[[np.ndarray, np.ndarray], Predict]


@dataclass(frozen=True)
class Comparison:
    """A window against a longer past. Errors are shares of the variance of the target's change."""

    past: Past
    error: float
    gain: float
    standard_error: float
    n_blocks: int

    def pvalue(self, margin: float) -> float:
        """Of a one-sided t-test that the gain is no more than ``margin``."""
        if self.n_blocks < 2:
            return 1.0
        return float(
            stdtr(self.n_blocks - 1, (margin - self.gain) / max(self.standard_error, 1e-9))
        )


class Forecasts:
    """Each forecast is fitted when it is first asked for, and kept.

    Args:
        blocks: For each row of the series, its block of consecutive steps.
        held_out: For each row of the series, whether it is kept from the learner.
        age: For each row of the series, the steps before it in its episode.
    """

    def __init__(
        self,
        samples: Samples,
        learner: Learner,
        challenger: Learner,
        blocks: np.ndarray,
        held_out: np.ndarray,
        age: np.ndarray,
    ) -> None:
        self.samples, self._learner, self._challenger = samples, learner, challenger
        known = ~np.isnan(samples.outcomes)
        self._train = np.flatnonzero(known & ~held_out[samples.rows])
        self.tested = np.flatnonzero(known & held_out[samples.rows] & (age[samples.rows] > 0))
        rows = samples.rows[self.tested]
        self._blocks, self._age = blocks[rows], age[rows]
        is_usable = len(self._train) and len(self.tested) and np.ptp(samples.outcomes[self._train])
        self.variance = float(samples.outcomes[known].var()) if is_usable else 0.0
        self._inputs = cache(samples.inputs)
        self.fitted: dict[Past, Predict] = {}
        self._forecast, self._challenged = cache(self._fit), cache(self._challenge)

    def losses(self, past: Past) -> np.ndarray:
        return self._losses(self._forecast(past))

    def error(self, order: int) -> float:
        return float(self.losses(Past(order)).mean())

    def compare(self, order: int, past: Past, *, challenged: bool = False) -> Comparison:
        """On the steps that have something before the window. Blocks give the standard error.

        Args:
            challenged: A second learner tries the window too. Each side then takes the blend with
                that forecast which suits it best, so that neither gains from averaging alone.
        """
        kept = self._age >= order
        without, with_past = (
            (self._blended(side, order) if challenged else self.losses(side))[kept]
            for side in (Past(order), past)
        )
        gains = without - with_past
        blocks = np.unique(self._blocks[kept], return_inverse=True)[1]
        if (n_blocks := int(blocks.max(initial=-1)) + 1) < 2:
            return Comparison(past, self.error(order), 0.0, np.inf, n_blocks)
        deviations = np.bincount(blocks, gains - gains.mean())
        spread = np.sqrt(np.square(deviations).sum() * n_blocks / (n_blocks - 1)) / len(gains)
        return Comparison(past, float(without.mean()), float(gains.mean()), spread, n_blocks)

    def most_useful(self, order: int, past: Past, rng: np.random.Generator) -> list[Source]:
        """The sources before the window that the forecast misses most when they are shuffled."""
        chosen = rng.permutation(self.tested)[:_MOST_ROWS_TO_ATTRIBUTE]
        inputs = _matrix(self.samples, self._inputs, past, chosen)
        outcomes, predict = self.samples.outcomes[chosen], self.fitted[past]
        losses, start, unshuffled = {}, 0, np.square(predict(inputs) - outcomes).sum()
        for source, block in _blocks(self._inputs, past).items():
            span = slice(start, start := start + block.shape[1])
            if source.lag >= order:
                shuffled = inputs.copy()
                shuffled[:, span] = np.roll(inputs[:, span], 1, axis=0)
                losses[source] = np.square(predict(shuffled) - outcomes).sum() - unshuffled
        first, *others = sorted(losses, key=losses.__getitem__, reverse=True)
        return [first, *(source for source in others if losses[source] > losses[first] / 4)]

    def squared_errors(self, others: Samples, past: Past) -> np.ndarray:
        """Of a forecast that was fitted already, on other samples of the same kind."""
        inputs = _matrix(others, others.inputs, past, np.arange(len(others.rows)))
        return np.square(self.fitted[past](inputs) - others.outcomes) / self.variance

    def _fit(self, past: Past) -> np.ndarray:
        train, tested = (
            _matrix(self.samples, self._inputs, past, part) for part in (self._train, self.tested)
        )
        predict = self.fitted[past] = self._learner(train, self.samples.outcomes[self._train])
        return predict(tested)

    def _challenge(self, order: int) -> np.ndarray:
        samples, wider = self.samples, self.samples.wider_inputs()
        train, tested = (
            np.hstack([_matrix(samples, self._inputs, Past(order), part), wider[part]])
            for part in (self._train, self.tested)
        )
        return self._challenger(train, samples.outcomes[self._train])(tested)

    def _blended(self, past: Past, order: int) -> np.ndarray:
        own, rival = self._forecast(past), self._challenged(order)
        return min((self._losses(own + share * (rival - own)) for share in _BLENDS), key=np.mean)

    def _losses(self, forecast: np.ndarray) -> np.ndarray:
        return np.square(forecast - self.samples.outcomes[self.tested]) / self.variance


def _blocks(inputs: Callable[[int, bool], Inputs], past: Past) -> Inputs:
    lags = range(max(past.order, past.reach + 1))
    return {source: x for lag in lags for source, x in inputs(lag, lag < past.order).items()}


def _matrix(
    samples: Samples, inputs: Callable[[int, bool], Inputs], past: Past, chosen: np.ndarray
) -> np.ndarray:
    twins = [samples.twin_inputs(order) for order in {1, past.order}]
    return np.hstack([x[chosen] for x in (*_blocks(inputs, past).values(), *twins)], dtype=float)
