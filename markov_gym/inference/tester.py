"""Prepare the data once, and test any order with either method."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from markov_gym.data.frames import Picture
from markov_gym.data.trajectories import Trajectories
from markov_gym.data.validation import check_width
from markov_gym.forecasting.chunks import Threads, worker_threads
from markov_gym.inference.default_test import DefaultTest, LearnedTest
from markov_gym.inference.forecasts.policy import is_action_determined
from markov_gym.inference.forecasts.recommendation import recommend
from markov_gym.inference.options import MarkovTestOptions
from markov_gym.inference.pictures.conversion import (
    with_frames_as_categories,
    with_small_pictures_as_frames,
)
from markov_gym.inference.recording import MARKS_NOTE, marks_behind
from markov_gym.inference.residuals.residual_test import ResidualTest
from markov_gym.inference.series import Cause, Series, Signal, TooFewStepsError
from markov_gym.inference.settings import DEFAULTS, Settings
from markov_gym.inference.subtest_result import SubtestResult
from markov_gym.rollouts.collector import ENCODED_NOTE
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.verdict.records import DataSummary
from markov_gym.verdict.results import MarkovTestResult, OrderSelection

# Before a clock is named, the test looks this many times as far back as usual.
FAR_LOOKBACK_FACTOR = 4


class OrderTester:
    """``data``, ``seed`` and ``options`` are those of :func:`markov_gym.markov_test`."""

    def __init__(
        self, data: Trajectories, seed: int | None, *, settings: Settings = DEFAULTS, **options: Any
    ) -> None:
        if not isinstance(data, Trajectories):
            raise InputTypeError(
                f"data must be Trajectories, got {type(data).__name__}. Make them with "
                "mg.collect(env), mg.load(file) or mg.Trajectories.from_episodes(arrays)."
            )
        self._options = MarkovTestOptions(**options)
        self._settings = settings
        if seed is not None:
            seed = whole_number(seed, "seed", minimum=0)
        self._entropy = np.random.SeedSequence(seed).entropy
        self._data = _testable_data(data, self._options)
        self._series = _series(self._data, self._options, settings)
        if self._options.method == "default":
            self._default = self._new_default_test(self._series)
        self._likely_causes: dict[int, tuple[Cause, ...]] = {}
        self.summary = _summary(self._data, self._series, self._options)

    def test(self, order: int, min_lookback: int = 0) -> MarkovTestResult:
        """Test one order, against lags up to ``min_lookback`` at least."""
        needed_lookback = max(order, min_lookback)
        if self._options.lookback is not None and self._options.lookback < needed_lookback:
            raise InputError(
                f"lookback={self._options.lookback} does not reach past a window of order "
                f"{needed_lookback}. Pass a lookback of at least that."
            )
        if self._options.method == "forest":
            return self._forest_test(order)

        lookback = self._lookback(order, min_lookback)
        result = self._run(self._default, order, lookback)
        marks = [] if self._data.policy else marks_behind(result, self._series)
        if marks:
            self._set_aside(marks)
            result = self._run(self._default, order, lookback)
        record_fields = dict(vars(result))
        self._likely_causes[order] = record_fields.pop("likely_causes")
        n_steps = len(self._series.rows(order))
        return MarkovTestResult(
            order, method="default", n_steps=n_steps, lookback=lookback, **record_fields
        )

    def select(self, max_order: int, alpha: float) -> OrderSelection:
        """Test orders 1, 2, ... until one passes, or until time explains why one fails."""
        tests: list[MarkovTestResult] = []
        selected = None
        conclusive = True
        cause = None
        min_lookback = max_order
        for order in range(1, max_order + 1):
            try:
                test = self.test(order, min_lookback)
            except TooFewStepsError:
                if not tests:
                    raise
                conclusive = False
                break
            tests.append(test)
            if test.pvalue > alpha:
                conclusive = test.enough_data
                if conclusive:
                    selected = order
                break
            cause = self._cause(test, alpha)
            if cause == "clock" and min_lookback == max_order:
                farther = self._farther_lookback(test, alpha)
                if farther is not None:
                    cause = None
                    min_lookback = farther
                    tests[-1] = self.test(order, min_lookback)
            if cause is not None:
                break
        selection = OrderSelection(
            selected,
            tests,
            alpha=alpha,
            max_order=max_order,
            conclusive=conclusive,
            data=self.summary,
            cause=cause,
        )
        return self._with_recommendation(selection)

    def _with_recommendation(self, selection: OrderSelection) -> OrderSelection:
        window_rng, policy_rng = self._rng(0).spawn(2)
        has_passed = selection.order is not None and not self._data.pictures
        with worker_threads(1, "Choosing the window", self._options.progress):
            recommendation = recommend(self._series, selection, self._settings, window_rng)
            hides_delay = has_passed and is_action_determined(
                self._series, self._settings, policy_rng
            )
        return replace(selection, recommendation=recommendation, hides_delay=hides_delay)

    def _set_aside(self, marks: list[Signal]) -> None:
        self._series = self._series.without(marks)
        self._default = self._new_default_test(self._series)
        note = MARKS_NOTE.format(names=" and ".join(signal.name for signal in marks))
        targets = tuple(signal.name for signal in self._series.targets)
        self.summary = replace(self.summary, targets=targets, notes=(*self.summary.notes, note))

    def _lookback(self, order: int, min_lookback: int) -> int:
        """The most distant lag to try: what was asked for, as far as some episode reaches."""
        lookback = self._options.lookback
        if lookback is None:
            lookback = max(self._default.learned.default_lookback(order), min_lookback)
        longest_past = int(self._series.age[self._series.has_step].max(initial=0))
        return max(min(lookback, longest_past), order)

    def _cause(self, rejected: MarkovTestResult, alpha: float) -> Cause | None:
        """The kind of time that predicts this order's error, and with which the order passes."""
        for cause in self._likely_causes.get(rejected.order, ()):
            retest = self._test_with_time(cause, rejected.order, rejected.lookback)
            if retest.pvalue > alpha and retest.enough_data:
                return cause
        return None

    def _farther_lookback(self, rejected: MarkovTestResult, alpha: float) -> int | None:
        """A look-back that reaches a distant lag which a clock does not explain, if there is one.

        What depends on a distant lag cannot begin until that many steps have passed, and within
        the usual look-back only that beginning shows.
        """
        lookback = self._lookback(rejected.order, FAR_LOOKBACK_FACTOR * rejected.lookback)
        if lookback == rejected.lookback or self._data.pictures:
            return None
        retest = self._test_with_time("clock", rejected.order, lookback)
        lags = [f.lag for f in retest.findings if f.pvalue <= alpha and f.is_one_lag]
        return lookback if max(lags, default=0) > rejected.lookback else None

    def _test_with_time(self, cause: Cause, order: int, lookback: int) -> SubtestResult:
        timed_test = self._new_default_test(self._series.with_time(cause))
        return self._run(timed_test, order, lookback, needs_errors=False)

    def _new_default_test(self, series: Series) -> DefaultTest:
        has_pictures = bool(self._data.pictures)
        return DefaultTest(series, self._settings, self._new_learned_test, has_pictures)

    def _new_learned_test(self, series: Series) -> LearnedTest:
        """The picture test if some picture varies, and otherwise the residual test."""
        varying = {s.name for s in series.stacked if s.role in ("observation", "context")}
        names = [picture.name for picture in self._data.pictures if picture.name in varying]
        if not names:
            return ResidualTest(series, self._settings, self._options.learner, self._rng(0))
        # Imported here, since scikit-learn is slow to import.
        from markov_gym.inference.pictures.picture_test import PictureTest

        frames = {name: [episode.frames[name] for episode in self._data] for name in names}
        with worker_threads(1, "Reading the frames", self._options.progress):
            return PictureTest(series, frames, self._settings, self._rng(0))

    def _run(
        self, test: DefaultTest, order: int, lookback: int, *, needs_errors: bool = True
    ) -> SubtestResult:
        with self._threads(order) as threads:
            return test.run(order, lookback, self._rng(order), threads, needs_errors=needs_errors)

    def _forest_test(self, order: int) -> MarkovTestResult:
        # Imported here, since scikit-learn is slow to import.
        from markov_gym.inference.paper.forest import forest_result

        with self._threads(order) as threads:
            return forest_result(self._series, order, self._options, self._rng(order), threads)

    def _threads(self, order: int) -> AbstractContextManager[Threads]:
        options = self._options
        return worker_threads(options.n_jobs, f"Testing order {order}", options.progress)

    def _rng(self, stream: int) -> np.random.Generator:
        """Each order has its own stream, so its result does not depend on those tested before."""
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=(stream,)))


def _testable_data(data: Trajectories, options: MarkovTestOptions) -> Trajectories:
    """The data after ``encode``, with its pictures in the form that the method takes."""
    if options.encode is not None:
        data = data.encoded(options.encode)
    check_width(len(data.observation_variables))
    if options.method == "forest":
        data.require_variables("method='forest'")
    elif options.learner is not None:
        data.require_variables("learner=")
    else:
        data = with_small_pictures_as_frames(data, options.named_variables)
    return data


def _series(data: Trajectories, options: MarkovTestOptions, settings: Settings) -> Series:
    series = Series(
        with_frames_as_categories(data),
        options.targets,
        options.context,
        options.include_rewards,
        settings.outlier_reach,
    )
    if options.method == "forest" and options.targets is None:
        # The paper tests the next observation alone.
        series.targets = [signal for signal in series.targets if signal.role == "observation"]
    return series


def _summary(data: Trajectories, series: Series, options: MarkovTestOptions) -> DataSummary:
    shrunk = [picture for picture in data.pictures if picture.shrunk_by > 1]
    return DataSummary(
        episodes=len(data),
        steps=data.n_steps,
        source=data.source,
        policy=data.policy,
        notes=data.notes + tuple(_shrinking_note(picture) for picture in shrunk),
        targets=tuple(signal.name for signal in series.targets),
        context=series.context,
        include_rewards=series.include_rewards,
        pictures=tuple(picture.name for picture in data.pictures),
        only_frames=len(data.pictures) == 1 and not data.observation_variables,
        action_values=tuple(variable.n_categories for variable in data.action_variables),
        has_rewards=data.has_rewards,
        encoded=_encoded_when(data, options),
    )


def _encoded_when(data: Trajectories, options: MarkovTestOptions) -> str:
    if options.encode is not None:
        return "testing"
    return "collecting" if ENCODED_NOTE in data.notes else ""


def _shrinking_note(picture: Picture) -> str:
    _, rows, columns = picture.kept_shape
    return (
        f"The frames of {picture.name} were shrunk {picture.shrunk_by} times, to {rows} by "
        f"{columns}. Older frames can then restore detail that the agent would have seen anyway, "
        "so small gains may be overstated."
    )
