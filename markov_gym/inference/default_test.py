"""The default test: its subtests, and the one rule that combines them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from markov_gym.forecasting.chunks import Threads
from markov_gym.inference.forecasts.contest import forecast_test
from markov_gym.inference.forecasts.outcomes import is_reward_stepped
from markov_gym.inference.repeats.repeats_test import repeats_test
from markov_gym.inference.series import Cause, Series
from markov_gym.inference.settings import (
    CLEAR_LEVEL,
    DECISIVE_LEVEL,
    SUGGESTIVE_LEVEL,
    Settings,
)
from markov_gym.inference.subtest_result import SubtestResult
from markov_gym.verdict.records import USUAL_STACK, Finding


class LearnedTest(Protocol):
    """The subtest that needs a learner: residuals for vectors, and forecasts for pictures."""

    series: Series
    settings: Settings

    def default_lookback(self, order: int) -> int:
        """The most distant lag to try, if the user names none."""

    def is_costly(self, order: int) -> bool:
        """Whether to leave the search out once the repeats have rejected the order."""

    def test(
        self, order: int, lookback: int, rng: np.random.Generator, threads: Threads
    ) -> SubtestResult:
        """Search the lags from ``order`` to ``lookback`` for what the window lacks."""

    def measure(self, order: int, rng: np.random.Generator, threads: Threads) -> SubtestResult:
        """The errors that give the gains, with little or no search of the past."""


class DefaultTest:
    """The repeats test, a learned subtest, and the contest of forecasts, on one series.

    Args:
        new_learned_test: Prepares the learned subtest for a series.
        has_pictures: Pictures have a contest of their own, which is their learned subtest.
    """

    def __init__(
        self,
        series: Series,
        settings: Settings,
        new_learned_test: Callable[[Series], LearnedTest],
        has_pictures: bool,
    ) -> None:
        self.series = series
        self.learned = new_learned_test(series)
        self._settings = settings
        self._new_learned_test = new_learned_test
        self._has_contest = settings.contest and not has_pictures

    def run(
        self,
        order: int,
        lookback: int,
        rng: np.random.Generator,
        threads: Threads,
        *,
        needs_errors: bool = True,
    ) -> SubtestResult:
        """Test one order. A subtest that is left out passes its share of the level to the first.

        Args:
            needs_errors: Measure the targets' errors even where the repeats settle the verdict.
        """
        settings = self._settings
        learner_rng, repeats_rng, contest_rng = rng.spawn(3)
        repeats = None
        if settings.repeats_share > 0:
            repeats = repeats_test(self.series, order, lookback, settings, repeats_rng)
        others = [] if repeats is None else [(settings.repeats_share, repeats)]
        repeats_pvalue = 1.0 if repeats is None else repeats.pvalue / settings.repeats_share

        if repeats_pvalue >= DECISIVE_LEVEL or not self.learned.is_costly(order):
            main = self.learned.test(order, lookback, learner_rng, threads)
        elif needs_errors and order <= USUAL_STACK:
            main = self.learned.measure(order, learner_rng, threads)
        else:
            main = SubtestResult(pvalue=1.0)

        main_share = 1 - sum(share for share, _ in others)

        contest = SubtestResult(pvalue=1.0)
        if self._has_contest and repeats_pvalue >= DECISIVE_LEVEL:
            stepped = self._rests_on_stepped_reward(main, order, contest_rng)
            if stepped:
                main = self._without_reward().test(order, lookback, learner_rng, threads)
            if main.pvalue >= DECISIVE_LEVEL:
                contest = forecast_test(
                    self.series, order, settings, contest_rng, stepped_reward=stepped
                )

        # These two are conservative, so evidence that falls short may only lack steps.
        if min(repeats_pvalue, contest.pvalue) <= SUGGESTIVE_LEVEL:
            main = replace(main, enough_data=False)
        # The contest tests a margin that is far from zero, so it needs no share of the level.
        return weighted_bonferroni([(main_share, main), *others, (1.0, contest)])

    def _rests_on_stepped_reward(
        self, result: SubtestResult, order: int, rng: np.random.Generator
    ) -> bool:
        """Whether all the evidence involves a reward that only the contest's trees can follow."""
        if result.pvalue > SUGGESTIVE_LEVEL or len(self.series.targets) < 2:
            return False
        level = max(result.pvalue, CLEAR_LEVEL)
        findings = [finding for finding in result.findings if finding.pvalue <= level]
        if not all("reward" in (finding.target, finding.role) for finding in findings):
            return False
        return is_reward_stepped(self.series, order, self._settings, rng)

    def _without_reward(self) -> LearnedTest:
        rewards = [signal for signal in self.series.targets if signal.role == "reward"]
        return self._new_learned_test(self.series.without(rewards))


def weighted_bonferroni(subtests: list[tuple[float, SubtestResult]]) -> SubtestResult:
    """Combine subtests, each with its share w of the level: p = min over subtests of p / w.

    The fields other than the p-value, the findings and the causes are the first subtest's.
    """
    pvalue = 1.0
    findings: list[Finding] = []
    causes: list[Cause] = []
    for share, result in subtests:
        pvalue = min(pvalue, result.pvalue / share)
        for finding in result.findings:
            findings.append(replace(finding, pvalue=min(finding.pvalue / share, 1.0)))
        causes += result.likely_causes
    _, first = subtests[0]
    return replace(
        first,
        pvalue=max(pvalue, float(np.finfo(float).tiny)),
        findings=_best_for_each_target(findings),
        likely_causes=tuple(dict.fromkeys(causes)),
    )


def _best_for_each_target(findings: list[Finding]) -> tuple[Finding, ...]:
    """Best first. Among clear findings a learner's come first, since they name the variable."""

    def rank(finding: Finding) -> tuple[float, bool, float]:
        return max(finding.pvalue, CLEAR_LEVEL), finding.exact, -finding.share

    best: dict[str, Finding] = {}
    for finding in sorted(findings, key=rank):
        best.setdefault(finding.target, finding)
    return tuple(best.values())
