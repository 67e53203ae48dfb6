"""Check the options once, prepare the data once, and test any order with either method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from markov_gym.data.frames import Picture
from markov_gym.data.trajectories import Trajectories
from markov_gym.data.validation import check_width
from markov_gym.forecasting.chunks import worker_threads
from markov_gym.inference.default_test import LearnedTest, default_test
from markov_gym.inference.pictures.conversion import (
    with_frames_as_categories,
    with_small_pictures_as_frames,
)
from markov_gym.inference.residuals.residual_test import ResidualTest
from markov_gym.inference.series import Cause, Series, TooFewStepsError
from markov_gym.inference.settings import DEFAULTS, Settings
from markov_gym.inference.testimony import Testimony
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.verdict.records import DataSummary
from markov_gym.verdict.results import MarkovTestResult, OrderSelection

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

METHODS = ("default", "forest")
MIN_FOREST_STEPS = 250


class OrderTester:
    """The arguments are those of :func:`markov_gym.markov_test`."""

    def __init__(
        self,
        data: Trajectories,
        seed: int | None,
        *,
        method: str = "default",
        targets: Sequence[str] | None = None,
        context: Sequence[str] | None = None,
        lookback: int | None = None,
        learner: "BaseEstimator | None" = None,
        include_rewards: bool = False,
        encode: Callable[[Any], Any] | None = None,
        forest_options: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
        settings: Settings = DEFAULTS,
    ) -> None:
        if not isinstance(data, Trajectories):
            raise InputTypeError(
                f"data must be Trajectories, got {type(data).__name__}. Make them with "
                "mg.collect(env), mg.load(file) or mg.Trajectories.from_episodes(arrays)."
            )
        _check_method(method, learner, forest_options)
        self._method, self._learner, self._forest_options = method, learner, forest_options or {}
        self._lookback = None if lookback is None else whole_number(lookback, "lookback")
        self._n_jobs = None if n_jobs in (None, -1) else whole_number(n_jobs, "n_jobs")
        self._progress, self._settings = progress, settings
        self._testimonies: dict[int, Testimony] = {}
        seed = None if seed is None else whole_number(seed, "seed", minimum=0)
        self._entropy = np.random.SeedSequence(seed).entropy
        data = data if encode is None else data.encoded(encode)
        check_width(len(data.observation_variables))
        if method == "default" and learner is None:
            named = [
                n for x in (targets, context) for n in ([x] if isinstance(x, str) else x or ())
            ]
            data = with_small_pictures_as_frames(data, named)
        else:
            data.require_variables("method='forest'" if learner is None else "learner=")
        self._data = data
        self._series = series = Series(
            with_frames_as_categories(data),
            targets,
            context,
            include_rewards,
            settings.outlier_reach,
        )
        if method == "default":
            self._prepared = self._prepare(series)
        elif targets is None:  # the paper tests the next observation alone
            series.targets = [s for s in series.targets if s.role == "observation"]
        self.summary = DataSummary(
            len(data),
            data.n_steps,
            data.source,
            data.policy,
            data.notes + tuple(_shrinking_note(p) for p in data.pictures if p.shrunk_by > 1),
            tuple(signal.name for signal in series.targets),
            series.context,
            include_rewards,
            tuple(picture.name for picture in data.pictures),
            len(data.pictures) == 1 and not data.observation_variables,
        )

    def test(self, order: int, at_least_back: int = 0) -> MarkovTestResult:
        if self._lookback is not None and self._lookback < max(order, at_least_back):
            raise InputError(
                f"lookback={self._lookback} does not reach past a window of order "
                f"{max(order, at_least_back)}. Pass a lookback of at least that."
            )
        if self._method == "forest":
            return self._forest_test(order)
        lookback = self._lookback or max(self._prepared.default_lookback(order), at_least_back)
        longest_past = int(self._series.age[self._series.has_step].max(initial=0))
        lookback = max(min(lookback, longest_past), order)
        found = self._testimonies[order] = self._default_test(self._prepared, order, lookback)
        shared = {name: value for name, value in vars(found).items() if name != "likely_causes"}
        n_steps = len(self._series.rows(order))
        return MarkovTestResult(
            order, method="default", n_steps=n_steps, lookback=lookback, **shared
        )

    def select(self, max_order: int, alpha: float) -> OrderSelection:
        tests: list[MarkovTestResult] = []
        selected, conclusive, cause = None, True, None
        for order in range(1, max_order + 1):
            try:
                tests.append(test := self.test(order, at_least_back=max_order))
            except TooFewStepsError:
                if not tests:
                    raise
                conclusive = False
                break
            if test.pvalue > alpha:
                selected, conclusive = order if test.enough_data else None, test.enough_data
                break
            if cause := self._cause(test, alpha):
                break
        return OrderSelection(
            selected,
            tests,
            alpha=alpha,
            max_order=max_order,
            conclusive=conclusive,
            data=self.summary,
            cause=cause,
        )

    def _cause(self, rejected: MarkovTestResult, alpha: float) -> Cause | None:
        """The kind of time that predicts this order's error, and with which the order passes."""
        if (found := self._testimonies.get(rejected.order)) is None:
            return None
        for cause in found.likely_causes:
            timed = self._prepare(self._series.with_time(cause))
            retest = self._default_test(timed, rejected.order, rejected.lookback)
            if retest.pvalue > alpha and retest.enough_data:
                return cause
        return None

    def _prepare(self, series: Series) -> LearnedTest:
        varying = {s.name for s in series.stacked if s.role in ("observation", "context")}
        if not (names := [p.name for p in self._data.pictures if p.name in varying]):
            return ResidualTest(series, self._settings, self._learner, self._random(0))
        # Imported here, since scikit-learn is slow to import.
        from markov_gym.inference.pictures.picture_test import PictureTest

        frames = {name: [episode.frames[name] for episode in self._data] for name in names}
        with worker_threads(1, "Reading the frames", self._progress):
            return PictureTest(series, frames, self._settings, self._random(0))

    def _default_test(self, prepared: LearnedTest, order: int, lookback: int) -> Testimony:
        with worker_threads(self._n_jobs, f"Testing order {order}", self._progress) as threads:
            return default_test(prepared, order, lookback, self._random(order), threads)

    def _forest_test(self, order: int) -> MarkovTestResult:
        from markov_gym.inference.paper import forest  # scikit-learn is slow to import

        known = [option.name for option in fields(forest.ForestSettings)]
        if unknown := set(self._forest_options) - set(known):
            raise InputError(f"forest_options has no {sorted(unknown)}. Choose from {known}.")
        reach = {} if self._lookback is None else {"max_gap": self._lookback - order}
        settings = forest.ForestSettings(**{**reach, **self._forest_options})
        rng = self._random(order)
        problem = forest.forest_problem(self._series, order, settings.n_folds, rng)
        with worker_threads(self._n_jobs, f"Testing order {order}", self._progress) as threads:
            statistic, pvalue = forest.forest_test(problem, settings, rng, threads)
        return MarkovTestResult(
            order,
            pvalue,
            statistic,
            method="forest",
            n_steps=len(problem.rows),
            lookback=min(order + settings.max_gap, int(self._series.age[problem.rows].max())),
            enough_data=len(problem.rows) >= MIN_FOREST_STEPS,
        )

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=(stream,)))


def _shrinking_note(picture: Picture) -> str:
    _, rows, columns = picture.kept_shape
    return (
        f"The frames of {picture.name} were shrunk {picture.shrunk_by} times, to {rows} by "
        f"{columns}. Older frames can then restore detail that the agent would have seen anyway, "
        "so small gains may be overstated."
    )


def _check_method(method: str, learner: Any, forest_options: Mapping[str, Any] | None) -> None:
    if method not in METHODS:
        raise InputError(f"method must be one of {METHODS}, got {method!r}.")
    if forest_options and method != "forest":
        raise InputError("forest_options needs method='forest'. Pass both, or neither.")
    if learner is None:
        return
    if method == "forest":
        raise InputError("method='forest' has its own learner. Leave out learner= or method=.")
    if isinstance(learner, type) or not all(
        hasattr(learner, a) for a in ("fit", "predict", "get_params")
    ):
        raise InputTypeError(
            f"learner must be a scikit-learn regressor such as Ridge(), got {learner!r}."
        )
