"""The forecast test of one order, for observations that hold pictures.

No forecast from a longer past can beat the best one from the window, if the window is enough. So
history can gain no more than the window's own forecast falls short of that best one. The test asks
whether the held-out gain is larger than a margin which allows for that.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markov_gym.forecasting.chunks import Threads
from markov_gym.inference.pictures.forecasts import (
    HeldOutSplit,
    HistoryGain,
    InputSpan,
    TargetForecasts,
)
from markov_gym.inference.pictures.lagged_signals import LaggedSignals
from markov_gym.inference.pictures.learners import fit_challenger, fit_pixels, fit_steps
from markov_gym.inference.pictures.marked_frame import marked_frame
from markov_gym.inference.pictures.pixels import PixelExamples
from markov_gym.inference.pictures.planes import Planes
from markov_gym.inference.pictures.sampling import changing_steps, sampled_pixels
from markov_gym.inference.pictures.step_targets import StepFeatures, step_targets
from markov_gym.inference.series import Series, spread_sample
from markov_gym.inference.settings import DECISIVE_LEVEL, SUGGESTIVE_LEVEL, Settings
from markov_gym.inference.subtest_result import SubtestResult
from markov_gym.verdict.records import Finding, MarkedFrame

# One more frame, the outline of all older ones, and such an outline from a lower order.
N_COMPARISONS = 3
# A gain this many standard errors past the margin is found about 7 times in 10.
DETECTABLE_Z = 3.5
# The pixels of one step are so alike that more would add time and no evidence.
MAX_PIXELS_PER_STEP = 24
# A standard error from fewer blocks is too uncertain for a pass.
MIN_BLOCKS = 10
# A learner that leaves more of a pixel's change could not have seen memory in it.
MAX_PIXEL_ERROR = 0.9


@dataclass(frozen=True, eq=False)
class _TargetResult:
    """One target's comparisons at one order.

    Attributes:
        strongest: The comparison that gave the p-value.
        hidden_change: The share of the target's change that memory could explain unseen.
    """

    name: str
    forecasts: TargetForecasts
    strongest: HistoryGain
    pvalue: float
    hidden_change: float

    @property
    def is_picture(self) -> bool:
        return isinstance(self.forecasts.examples, PixelExamples)

    @property
    def is_suspect(self) -> bool:
        return self.pvalue < 0.5

    @property
    def is_excused(self) -> bool:
        """History clearly helped, but by less than the learner's margin."""
        return self.pvalue > 0.5 and self.strongest.gain > 3 * self.strongest.standard_error

    @property
    def n_events(self) -> int:
        outcomes = self.forecasts.examples.outcomes
        return int(np.sum(np.abs(outcomes - np.nanmedian(outcomes)) > 0))


class PictureTest:
    """Keeps each target's forecasts: the longer past of one order is the next one's window."""

    def __init__(
        self,
        series: Series,
        frames: Mapping[str, Sequence[np.ndarray]],
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        self.series = series
        self.settings = settings
        series.rows(1)  # raises if there are too few steps
        pictures = {name: Planes(name, episodes, rng) for name, episodes in frames.items()}
        lagged = LaggedSignals(series, pictures)
        split = _held_out_split(series, rng)
        forecasts = {}

        drawn = [s for s in series.targets if s.role == "observation" and s.name in pictures]
        for signal in drawn:
            planes = pictures[signal.name]
            steps = changing_steps(planes, series.has_next)
            n_pixels = min(settings.n_pixels // len(drawn), MAX_PIXELS_PER_STEP * len(steps))
            if n_pixels > 0:
                rows, y, x = sampled_pixels(planes, steps, n_pixels, rng)
                pixels = PixelExamples(planes, lagged, rows, y, x)
                forecasts[signal.name] = TargetForecasts(pixels, fit_pixels, fit_challenger, split)

        rows = np.flatnonzero(series.has_step)
        rows = rows[spread_sample(len(rows), settings.max_sampled_steps, rng)]
        inputs = StepFeatures(list(pictures.values()), lagged, rows)
        others = [signal for signal in series.targets if signal not in drawn]
        targets = step_targets(inputs, others, ~split.is_held_out, settings.n_vector_targets)
        for name, examples in targets.items():
            forecasts[name] = TargetForecasts(examples, fit_steps, fit_challenger, split)
        self.forecasts = {name: own for name, own in forecasts.items() if own.variance > 0}

    def default_lookback(self, order: int) -> int:
        return order - 1 + self.settings.outline_depth

    def is_costly(self, order: int) -> bool:
        return True

    def measure(self, order: int, rng: np.random.Generator, threads: Threads) -> SubtestResult:
        return self.test(order, order, rng, threads)

    def test(
        self, order: int, lookback: int, rng: np.random.Generator, threads: Threads
    ) -> SubtestResult:
        self.series.rows(order)  # raises if the episodes are too short
        results = []
        for name in self.forecasts:
            results.append(self._test_target(name, order, lookback, threads.tick))
            if results[-1].pvalue < DECISIVE_LEVEL:
                lookback = order  # the other targets need only their errors
        if not results:  # nothing varies, or too few steps do to train and to test
            return SubtestResult(1.0, enough_data=not self.series.targets)
        return self._combined(results, order, rng)

    def _combined(
        self, results: list[_TargetResult], order: int, rng: np.random.Generator
    ) -> SubtestResult:
        pvalue = min(result.pvalue for result in results)
        suspects = [result for result in results if result.is_suspect]
        suspects.sort(key=lambda result: -result.strongest.gain)

        # A pass rests on the pictures if there are any; an event too rare to judge is left out.
        rare = [result for result in results if result.n_events < self.settings.min_events]
        judged = [result for result in results if result not in rare] or results
        deciding = [result for result in judged if result.is_picture] or judged
        worst = max(judged, key=lambda result: result.hidden_change)

        next_errors = {}
        for result in results:
            if result.is_picture and InputSpan(order + 1) in result.forecasts.fitted:
                next_errors[result.name] = result.forecasts.error(order + 1)

        return SubtestResult(
            pvalue,
            findings=tuple(_finding(result, order, rng) for result in suspects),
            statistic=max(result.strongest.t_statistic() for result in results),
            hidden_share=min(worst.hidden_change / max(worst.strongest.error, 1e-12), 1.0),
            hidden_change=worst.hidden_change,
            hidden_target=worst.name,
            rare_targets=tuple(result.name for result in rare),
            errors={result.name: result.forecasts.error(order) for result in results},
            next_errors=next_errors,
            enough_data=all(map(self._has_power, deciding)) and pvalue > SUGGESTIVE_LEVEL,
            learner_limited=any(result.is_excused for result in results),
            frame=_first_frame([*suspects, *results], order),
        )

    def _test_target(
        self, name: str, order: int, lookback: int, tick: Callable[[], object]
    ) -> _TargetResult:
        """Compare the window with each longer span, with Bonferroni over spans and targets."""
        forecasts = self.forecasts[name]
        n_tests = N_COMPARISONS * len(self.forecasts)
        pvalues: dict[HistoryGain, float] = {}
        hidden_change = 0.0
        for span in _longer_spans(forecasts, order, lookback):
            found = forecasts.compare(order, span)
            tick()
            if found.gain > self._margin(forecasts, order, found.error):
                found = forecasts.compare(order, span, challenged=True)
            margin = self._margin(forecasts, order, found.error)
            pvalues[found] = min(found.pvalue(margin) * n_tests, 1.0)
            # More inputs cost the learner something, which memory must first make up.
            cost = max(-found.gain, 0)
            detectable = margin + cost + DETECTABLE_Z * found.standard_error
            hidden_change = max(hidden_change, min(detectable, found.error, 1.0))
            if pvalues[found] < DECISIVE_LEVEL:
                break
        strongest = min(pvalues, key=lambda found: (pvalues[found], -found.gain))
        return _TargetResult(name, forecasts, strongest, pvalues[strongest], hidden_change)

    def _margin(self, forecasts: TargetForecasts, order: int, error: float) -> float:
        """What the window's learner may fall short by. Each frame adds patches to be learned."""
        settings = self.settings
        if isinstance(forecasts.examples, PixelExamples):
            return order * (settings.change_margin + settings.pixel_margin * error)
        return settings.change_margin + settings.step_margin * error

    def _has_power(self, result: _TargetResult) -> bool:
        """Little could hide, and the learner understands enough of the picture to see memory."""
        limit = self.settings.max_hidden_change
        if result.strongest.n_blocks < MIN_BLOCKS:
            return False
        if result.is_picture:
            return result.hidden_change <= limit and result.strongest.error < MAX_PIXEL_ERROR
        return result.hidden_change <= 2 * limit  # the margin is wider too


def _held_out_split(series: Series, rng: np.random.Generator) -> HeldOutSplit:
    """Three blocks in ten are held out, of about 200 blocks that have 5 to 50 steps each."""
    n_rows = len(series.age)
    block_length = int(np.clip(n_rows // 200, 5, 50))
    blocks = np.arange(n_rows) // block_length
    is_block_held_out = rng.permutation(blocks[-1] + 1) % 10 < 3
    return HeldOutSplit(blocks, is_block_held_out[blocks], series.age)


def _longer_spans(forecasts: TargetForecasts, order: int, lookback: int) -> list[InputSpan]:
    """The cheapest first: an outline that a lower order fitted, one more frame, a new outline."""
    outlines = [span for span in forecasts.fitted if span.order < order <= span.reach <= lookback]
    spans = [*outlines[-1:], InputSpan(order + 1)]
    if lookback > order:
        spans.append(InputSpan(order, lookback))
    return spans


def _finding(result: _TargetResult, order: int, rng: np.random.Generator) -> Finding:
    found = result.strongest
    best, *others = result.forecasts.most_useful(order, found.span, rng)
    partners = dict.fromkeys(f"past {other.role}s" for other in others if other.role != best.role)
    return Finding(
        target=result.name,
        predictor=best.predictor,
        role=best.role,
        lag=best.lag,
        last_lag=best.lag,
        share=found.gain / found.error,
        pvalue=result.pvalue,
        together_with=" and ".join(partners),
    )


def _first_frame(results: list[_TargetResult], order: int) -> MarkedFrame | None:
    for result in results:
        if result.is_picture:
            long = result.strongest.span
            return marked_frame(
                result.forecasts, InputSpan(order), long, with_marks=result.is_suspect
            )
    return None
