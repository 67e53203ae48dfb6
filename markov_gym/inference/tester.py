"""Check the options once, prepare the data once, and test any order with either method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.data.validation import check_width
from markov_gym.inference.default_test import default_test
from markov_gym.inference.moments.past import default_lookback
from markov_gym.inference.moments.prepared import Prepared
from markov_gym.inference.series import Series
from markov_gym.learners.chunks import worker_threads
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.verdict.records import DataSummary
from markov_gym.verdict.results import MarkovTestResult

METHODS = ("default", "forest")
MIN_FOREST_STEPS = 250


class OrderTester:
    """The arguments are those of :func:`markov_gym.markov_test`."""

    def __init__(
        self,
        data: Trajectories,
        seed: int | None,
        *,
        method: str,
        targets: Sequence[str] | None,
        context: Sequence[str] | None,
        lookback: int | None,
        learner: Any,
        include_rewards: bool,
        encode: Callable[[Any], Any] | None,
        forest_options: Mapping[str, Any] | None,
        n_jobs: int | None,
        progress: bool,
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
        self._progress = progress
        seed = None if seed is None else whole_number(seed, "seed", minimum=0)
        self._entropy = np.random.SeedSequence(seed).entropy
        data = data if encode is None else data.encoded(encode)
        data.require_variables("The test")
        check_width(len(data.observation_variables))
        self._series = series = Series(data, targets, context, include_rewards)
        if method == "default":
            self._prepared = Prepared(series, self._random(0))
        elif targets is None:  # the paper tests the next observation alone
            series.targets = [s for s in series.targets if s.role == "observation"]
        self.summary = DataSummary(
            len(data),
            data.n_steps,
            data.source,
            data.policy,
            data.notes,
            tuple(signal.name for signal in series.targets),
            series.context,
            include_rewards,
        )

    def test(self, order: int, at_least_back: int = 0) -> MarkovTestResult:
        if self._lookback is not None and self._lookback < max(order, at_least_back):
            raise InputError(
                f"lookback={self._lookback} does not reach past a window of order "
                f"{max(order, at_least_back)}. Pass a lookback of at least that."
            )
        if self._method == "forest":
            return self._forest_test(order)
        lookback = self._lookback or max(default_lookback(self._prepared, order), at_least_back)
        longest_past = int(self._series.age[self._series.has_step].max(initial=0))
        lookback = max(min(lookback, longest_past), order)
        with worker_threads(self._n_jobs, f"Testing order {order}", self._progress) as threads:
            return default_test(
                self._prepared, order, lookback, self._learner, self._random(order), threads
            )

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
