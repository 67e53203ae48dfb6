"""The default test: its subtests, and the one rule that combines them."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from markov_gym.forecasting.chunks import Threads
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


def default_test(
    learned: LearnedTest, order: int, lookback: int, rng: np.random.Generator, threads: Threads
) -> SubtestResult:
    """Test one order with the learned subtest and, where windows repeat, the repeats test."""
    settings = learned.settings
    learner_rng, repeats_rng = rng.spawn(2)
    repeats_share = settings.repeats_share
    repeats = None
    if repeats_share > 0:
        repeats = repeats_test(learned.series, order, lookback, settings, repeats_rng)
    if repeats is None:
        main = learned.test(order, lookback, learner_rng, threads)
        return weighted_bonferroni([(1.0, main)])

    is_rejected = repeats.pvalue < repeats_share * DECISIVE_LEVEL
    if not (is_rejected and learned.is_costly(order)):
        main = learned.test(order, lookback, learner_rng, threads)
    elif order <= USUAL_STACK:  # the gains are measured this far at any cost
        main = learned.measure(order, learner_rng, threads)
    else:
        main = SubtestResult(pvalue=1.0)

    # Long windows seldom repeat, so evidence that fades with the order may only lack steps.
    if repeats.pvalue <= repeats_share * SUGGESTIVE_LEVEL:
        main = replace(main, enough_data=False)
    return weighted_bonferroni([(1 - repeats_share, main), (repeats_share, repeats)])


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
