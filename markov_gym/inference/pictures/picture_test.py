"""The forecast test of one order, for observations that hold pictures.

No forecast from a longer past can beat the best one from the window, if the window is enough. So
history can gain no more than the window's own forecast falls short of that best one. The test asks
whether the held-out gain is larger than a margin which allows for that.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from markov_gym.forecasting.chunks import Threads
from markov_gym.inference.pictures.forecasts import Comparison, Forecasts, Past
from markov_gym.inference.pictures.lags import Lags
from markov_gym.inference.pictures.learners import fit_network, fit_places, fit_steps
from markov_gym.inference.pictures.places import Places
from markov_gym.inference.pictures.planes import Planes
from markov_gym.inference.pictures.sampling import changing_steps, sampled_places
from markov_gym.inference.pictures.steps import Steps, step_targets
from markov_gym.inference.series import Series, spread_sample
from markov_gym.inference.settings import DECISIVE_LEVEL, SUGGESTIVE_LEVEL, Settings
from markov_gym.inference.subtest_result import SubtestResult
from markov_gym.verdict.records import Finding, MarkedFrame

# One more frame, the outline of all older ones, and such an outline from a lower order.
_N_COMPARISONS = 3
# A gain this many standard errors past the margin is found about 7 times in 10.
_ERRORS_TO_FIND = 3.5
_MOST_PLACES_A_STEP = 24
_FEWEST_BLOCKS = 10
_MOST_ERROR = 0.9


@dataclass(frozen=True, eq=False)
class _Result:
    name: str
    forecasts: Forecasts
    strongest: Comparison
    pvalue: float
    hidden: float

    @property
    def is_picture(self) -> bool:
        return isinstance(self.forecasts.samples, Places)

    @property
    def n_events(self) -> int:
        outcomes = self.forecasts.samples.outcomes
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
        self.series, self.settings = series, settings
        series.rows(1)  # raises if there are too few steps
        pictures = {name: Planes(name, episodes, rng) for name, episodes in frames.items()}
        lags = Lags(series, pictures)
        n_rows = len(series.age)
        blocks = np.arange(n_rows) // int(np.clip(n_rows // 200, 5, 50))
        held_out = (rng.permutation(blocks[-1] + 1) % 10 < 3)[blocks]
        split = blocks, held_out, series.age

        self.forecasts: dict[str, Forecasts] = {}
        drawn = [s for s in series.targets if s.role == "observation" and s.name in pictures]
        for planes in (pictures[signal.name] for signal in drawn):
            steps = changing_steps(planes, series.has_next)
            if count := min(settings.n_places // len(drawn), _MOST_PLACES_A_STEP * len(steps)):
                places = Places(planes, lags, *sampled_places(planes, steps, count, rng))
                self.forecasts[planes.name] = Forecasts(places, fit_places, fit_network, *split)
        rows = np.flatnonzero(series.has_step)
        rows = rows[spread_sample(len(rows), settings.max_sampled_steps, rng)]
        others = [signal for signal in series.targets if signal not in drawn]
        whole = Steps(list(pictures.values()), lags, rows)
        for name, target in step_targets(whole, others, ~held_out, settings.n_beside).items():
            self.forecasts[name] = Forecasts(target, fit_steps, fit_network, *split)
        self.forecasts = {name: found for name, found in self.forecasts.items() if found.variance}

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
        results: list[_Result] = []
        for name in self.forecasts:
            is_settled = any(result.pvalue < DECISIVE_LEVEL for result in results)
            reach = order if is_settled else lookback
            results.append(self._result(name, order, reach, threads.tick))
        if not results:  # nothing varies, or too few steps do to train and to test
            return SubtestResult(1.0, enough_data=not self.series.targets)

        # A pass rests on the pictures if there are any; an event too rare to judge is left out.
        rare = [result for result in results if result.n_events < self.settings.min_events]
        judged = [result for result in results if result not in rare] or results
        decisive = [result for result in judged if result.is_picture] or judged
        worst = max(judged, key=lambda result: result.hidden)
        suspects = sorted((r for r in results if r.pvalue < 0.5), key=lambda r: -r.strongest.gain)
        pvalue = min(result.pvalue for result in results)
        return SubtestResult(
            pvalue,
            tuple(_finding(result, order, rng) for result in suspects),
            statistic=max(
                r.strongest.gain / max(r.strongest.standard_error, 1e-9) for r in results
            ),
            hidden_share=min(worst.hidden / max(worst.strongest.error, 1e-12), 1.0),
            hidden_change=worst.hidden,
            hidden_target=worst.name,
            rare_targets=tuple(result.name for result in rare),
            errors={name: found.error(order) for name, found in self.forecasts.items()},
            next_errors={
                r.name: r.forecasts.error(order + 1)
                for r in results
                if r.is_picture and Past(order + 1) in r.forecasts.fitted
            },
            enough_data=all(map(self._is_sharp, decisive)) and pvalue > SUGGESTIVE_LEVEL,
            learner_limited=any(
                r.pvalue > 0.5 and r.strongest.gain > 3 * r.strongest.standard_error
                for r in results
            ),
            frame=next(
                (_marked_frame(r, order) for r in [*suspects, *results] if r.is_picture), None
            ),
        )

    def _result(self, name: str, order: int, lookback: int, tick: Callable[[], object]) -> _Result:
        forecasts = self.forecasts[name]
        is_picture = isinstance(forecasts.samples, Places)
        outlines = [
            past for past in forecasts.fitted if past.order < order <= past.reach <= lookback
        ]
        pasts = [*outlines[-1:], Past(order + 1), *[Past(order, lookback)] * (lookback > order)]
        n_tests = _N_COMPARISONS * len(self.forecasts)
        tried: list[tuple[float, Comparison]] = []
        hidden = 0.0
        for past in pasts:
            found = forecasts.compare(order, past)
            tick()
            if found.gain > self._margin(order, found.error, is_picture):
                found = forecasts.compare(order, past, challenged=True)
            margin = self._margin(order, found.error, is_picture)
            tried.append((min(found.pvalue(margin) * n_tests, 1.0), found))
            # More inputs cost the learner something, which memory must first make up.
            unseen = margin + max(-found.gain, 0) + _ERRORS_TO_FIND * found.standard_error
            hidden = max(hidden, min(unseen, found.error))
            if tried[-1][0] < DECISIVE_LEVEL:
                break
        pvalue, strongest = min(tried, key=lambda entry: (entry[0], -entry[1].gain))
        return _Result(name, forecasts, strongest, pvalue, float(min(hidden, 1.0)))

    def _margin(self, order: int, error: float, is_picture: bool) -> float:
        """What the window's learner may fall short by. Each frame adds patches to be learned."""
        settings = self.settings
        if is_picture:
            return order * (settings.change_margin + settings.place_margin * error)
        return settings.change_margin + settings.step_margin * error

    def _is_sharp(self, result: _Result) -> bool:
        """Little could hide, and the learner understands enough of the picture to see memory."""
        limit = self.settings.max_hidden_change * (1 if result.is_picture else 2)
        is_understood = not result.is_picture or result.strongest.error < _MOST_ERROR
        return (
            result.hidden <= limit and is_understood and result.strongest.n_blocks >= _FEWEST_BLOCKS
        )


def _finding(result: _Result, order: int, rng: np.random.Generator) -> Finding:
    found = result.strongest
    (predictor, role, lag), *others = result.forecasts.most_useful(order, found.past, rng)
    partners = dict.fromkeys(f"past {other.role}s" for other in others if other.role != role)
    share, together = found.gain / found.error, " and ".join(partners)
    return Finding(
        result.name, predictor, role, lag, lag, share, result.pvalue, together_with=together
    )


def _marked_frame(result: _Result, order: int) -> MarkedFrame:
    """A held-out step at which history gains much, and that gain at each pixel near a change."""
    forecasts, past = result.forecasts, result.strongest.past
    places = forecasts.samples
    assert isinstance(places, Places)
    planes, series = places.planes, places.lags.series
    rows, of_step = np.unique(places.rows[forecasts.tested], return_inverse=True)
    gains = np.bincount(of_step, forecasts.losses(Past(order)) - forecasts.losses(past))
    gains[planes.is_blank[rows]] = -np.inf
    # Not the very largest gain, which is often a freak.
    row = rows[np.argsort(gains, kind="stable")[int(0.98 * len(rows))]]
    tone = planes.levels[0]
    y, x = np.nonzero(maximum_filter(tone[row] != tone[row + 1], 5))
    marks = np.zeros(tone.shape[1:])
    if len(y) and result.pvalue < 0.5:
        near = Places(planes, places.lags, np.full(len(y), row), y, x)
        marks[y, x] = forecasts.squared_errors(near, Past(order))
        marks[y, x] -= forecasts.squared_errors(near, past)
    shown = planes.shown(series.episode[row], series.age[row])
    return MarkedFrame(result.name, shown, marks.clip(0))
