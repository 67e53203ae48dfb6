"""Forecasts of one target from longer and longer pasts, scored on the same held-out steps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import stdtr

from markov_gym.forecasting.held_out import Predict, gain
from markov_gym.inference.pictures.lagged_signals import InputBlocks, Source

# Enough rows to rank the inputs by their use.
MAX_SHUFFLED_ROWS = 4000

# Fits one outcome to a matrix of inputs in their own units.
FitOutcome = Callable[[np.ndarray, np.ndarray], Predict]


class InputSpan(NamedTuple):
    """A window of ``order`` in detail, and the lags from there to ``reach`` in outline."""

    order: int
    reach: int = 0


class HeldOutSplit(NamedTuple):
    """Each field has an entry for every row of the series.

    Attributes:
        blocks: Its block of consecutive steps.
        is_held_out: Whether it is kept from the learner.
        age: The steps before it in its episode.
    """

    blocks: np.ndarray
    is_held_out: np.ndarray
    age: np.ndarray


class Examples(Protocol):
    """Things to forecast, each of which belongs to one step."""

    @property
    def rows(self) -> np.ndarray:
        """Each example's row in the series."""

    @property
    def outcomes(self) -> np.ndarray:
        """NaN where that was not recorded."""

    def inputs(self, lag: int, in_detail: bool) -> InputBlocks:
        """What the step ``lag`` back adds."""

    def match_inputs(self, order: int) -> np.ndarray:
        """The mean outcome of earlier steps with the very same window, and their number."""

    def wider_inputs(self) -> np.ndarray:
        """More of the current observation than the trees can afford."""


@dataclass(frozen=True)
class HistoryGain:
    """A window against a longer span. Errors are shares of the variance of the target's change.

    Attributes:
        span: The longer one.
        error: The window's.
        gain: How much lower the longer span's is.
    """

    span: InputSpan
    error: float
    gain: float
    standard_error: float
    n_blocks: int

    def pvalue(self, margin: float) -> float:
        """Of a one-sided t-test that the gain is no more than ``margin``."""
        if self.n_blocks < 2:
            return 1.0
        return float(stdtr(self.n_blocks - 1, -self.t_statistic(margin)))

    def t_statistic(self, margin: float = 0.0) -> float:
        return (self.gain - margin) / max(self.standard_error, 1e-9)


class TargetForecasts:
    """Each forecast is fitted when it is first asked for, and kept.

    Args:
        challenger: A second learner, which tries the window before it is rejected.

    Attributes:
        tested: The held-out examples.
        variance: That of the outcomes; 0 if there is nothing to train or to test on.
        fitted: The forecasts so far.
    """

    def __init__(
        self, examples: Examples, learner: FitOutcome, challenger: FitOutcome, split: HeldOutSplit
    ) -> None:
        self.examples = examples
        self._learner = learner
        self._challenger = challenger

        is_known = ~np.isnan(examples.outcomes)
        is_held_out = split.is_held_out[examples.rows]
        has_past = split.age[examples.rows] > 0
        self._training = np.flatnonzero(is_known & ~is_held_out)
        self.tested = np.flatnonzero(is_known & is_held_out & has_past)
        self._blocks = split.blocks[examples.rows[self.tested]]
        self._age = split.age[examples.rows[self.tested]]

        self.variance = 0.0
        if len(self._training) and len(self.tested) and np.ptp(examples.outcomes[self._training]):
            self.variance = float(examples.outcomes[is_known].var())

        self.fitted: dict[InputSpan, Predict] = {}
        self._inputs = _InputMatrices(examples)
        self._forecasts = cache(self._fit_learner)
        self._challenger_forecasts = cache(self._fit_challenger)

    def losses(self, span: InputSpan) -> np.ndarray:
        """The squared error on each held-out example."""
        return self._losses(self._forecasts(span))

    def error(self, order: int) -> float:
        return float(self.losses(InputSpan(order)).mean())

    def compare(self, order: int, span: InputSpan, *, challenged: bool = False) -> HistoryGain:
        """On the steps that have something before the window. Blocks give the standard error.

        Args:
            challenged: The challenger tries the window too. Each side then takes the blend with
                that forecast which suits it best, so that neither gains from averaging alone.
        """
        if challenged:
            short = self._blended_losses(InputSpan(order), order)
            long = self._blended_losses(span, order)
        else:
            short = self.losses(InputSpan(order))
            long = self.losses(span)
        kept = self._age >= order
        distinct_blocks, blocks = np.unique(self._blocks[kept], return_inverse=True)
        n_blocks = len(distinct_blocks)
        if n_blocks < 2:
            return HistoryGain(span, self.error(order), 0.0, np.inf, n_blocks)
        found = gain(short[kept, None], long[kept, None], blocks)
        error = float(short[kept].mean())
        return HistoryGain(span, error, found.mean.item(), found.standard_error.item(), n_blocks)

    def most_useful(self, order: int, span: InputSpan, rng: np.random.Generator) -> list[Source]:
        """The sources before the window with the most permutation importance, best first."""
        chosen = rng.permutation(self.tested)[:MAX_SHUFFLED_ROWS]
        inputs = self._inputs.matrix(span, chosen)

        def total_loss(values: np.ndarray) -> float:
            return np.square(self.fitted[span](values) - self.examples.outcomes[chosen]).sum()

        unshuffled_loss = total_loss(inputs)
        importances = {}
        start = 0
        for source, block in self._inputs.blocks(span).items():
            columns = slice(start, start + block.shape[1])
            start = columns.stop
            if source.lag >= order:
                shuffled = inputs.copy()
                shuffled[:, columns] = np.roll(inputs[:, columns], 1, axis=0)
                importances[source] = total_loss(shuffled) - unshuffled_loss
        best, *others = sorted(importances, key=lambda source: -importances[source])
        return [best, *(other for other in others if importances[other] > importances[best] / 4)]

    def losses_on(self, others: Examples, span: InputSpan) -> np.ndarray:
        """The squared errors of a forecast that was fitted already, on other examples."""
        inputs = _InputMatrices(others).matrix(span, np.arange(len(others.rows)))
        return np.square(self.fitted[span](inputs) - others.outcomes) / self.variance

    def _fit_learner(self, span: InputSpan) -> np.ndarray:
        inputs = self._inputs.matrix(span, self._training)
        self.fitted[span] = self._learner(inputs, self.examples.outcomes[self._training])
        return self.fitted[span](self._inputs.matrix(span, self.tested))

    def _fit_challenger(self, order: int) -> np.ndarray:
        wider = self.examples.wider_inputs()

        def inputs(chosen: np.ndarray) -> np.ndarray:
            return np.hstack([self._inputs.matrix(InputSpan(order), chosen), wider[chosen]])

        predict = self._challenger(inputs(self._training), self.examples.outcomes[self._training])
        return predict(inputs(self.tested))

    def _blended_losses(self, span: InputSpan, order: int) -> np.ndarray:
        own = self._forecasts(span)
        difference = self._challenger_forecasts(order) - own
        blends = (own + share * difference for share in np.linspace(0, 1, 5))
        return min(map(self._losses, blends), key=np.mean)

    def _losses(self, forecasts: np.ndarray) -> np.ndarray:
        return np.square(forecasts - self.examples.outcomes[self.tested]) / self.variance


class _InputMatrices:
    """Builds each lag's inputs once, and joins those of any span."""

    def __init__(self, examples: Examples) -> None:
        self._examples = examples
        self._inputs_at = cache(examples.inputs)

    def blocks(self, span: InputSpan) -> InputBlocks:
        blocks: InputBlocks = {}
        for lag in range(max(span.order, span.reach + 1)):
            in_detail = lag < span.order
            blocks |= self._inputs_at(lag, in_detail)
        return blocks

    def matrix(self, span: InputSpan, chosen: np.ndarray) -> np.ndarray:
        """The blocks in their order, and then what earlier matches led to."""
        parts = list(self.blocks(span).values())
        parts += [self._examples.match_inputs(order) for order in sorted({1, span.order})]
        return np.hstack([part[chosen] for part in parts], dtype=float)
