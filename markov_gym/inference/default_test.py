"""The default test: two kinds of evidence, and the one rule that combines them."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from markov_gym.forecasting.chunks import Threads
from markov_gym.inference.repeats.repeats_test import repeats_test
from markov_gym.inference.series import Series
from markov_gym.inference.settings import BEYOND_DOUBT, SUGGESTIVE, Settings
from markov_gym.inference.testimony import Testimony
from markov_gym.verdict.records import USUAL_STACK


class LearnedTest(Protocol):
    """The evidence that needs a learner: residuals for vectors, and forecasts for pictures."""

    series: Series
    settings: Settings

    def default_lookback(self, order: int) -> int: ...

    def is_costly(self, order: int) -> bool:
        """Whether to leave the search out once the repeats have settled the order."""

    def test(
        self, order: int, lookback: int, rng: np.random.Generator, threads: Threads
    ) -> Testimony: ...

    def measure(self, order: int, rng: np.random.Generator, threads: Threads) -> Testimony:
        """The errors that give the gains, with little or no search of the past."""


def default_test(
    learned: LearnedTest, order: int, lookback: int, rng: np.random.Generator, threads: Threads
) -> Testimony:
    settings, (for_learner, for_repeats) = learned.settings, rng.spawn(2)
    share = settings.repeats_share
    if not (
        repeats := share and repeats_test(learned.series, order, lookback, settings, for_repeats)
    ):
        return combined([(1.0, learned.test(order, lookback, for_learner, threads))])
    if repeats.pvalue >= share * BEYOND_DOUBT or not learned.is_costly(order):
        main = learned.test(order, lookback, for_learner, threads)
    elif order <= USUAL_STACK:  # the gains are measured this far at any cost
        main = learned.measure(order, for_learner, threads)
    else:
        main = Testimony(1.0)
    # Long windows seldom repeat, so evidence that fades with the order may only lack steps.
    if repeats.pvalue <= share * SUGGESTIVE:
        main = replace(main, enough_data=False)
    return combined([(1 - share, main), (share, repeats)])


def combined(weighted: list[tuple[float, Testimony]]) -> Testimony:
    """Weighted Bonferroni: each kind of evidence is judged at its share of the level.

    The first kind says what could hide, and speaks for a target unless another is far surer.
    """
    tiny, main = float(np.finfo(float).tiny), weighted[0][1]
    findings = [
        replace(finding, pvalue=min(finding.pvalue / share, 1.0))
        for share, testimony in weighted
        for finding in testimony.findings
    ]
    findings.sort(key=lambda f: (max(f.pvalue, 1e-3), f.exact, -f.share))
    strongest = {finding.target: finding for finding in reversed(findings)}
    return replace(
        main,
        pvalue=max(min(1.0, *(testimony.pvalue / share for share, testimony in weighted)), tiny),
        findings=tuple(f for f in findings if f is strongest[f.target]),
        likely_causes=tuple(dict.fromkeys(c for _, t in weighted for c in t.likely_causes)),
    )
