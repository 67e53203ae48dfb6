"""The default test: two kinds of evidence, and the one rule that combines them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from markov_gym.inference.repeats.repeats_test import repeats_test
from markov_gym.inference.residuals.columns import Variables
from markov_gym.inference.residuals.residual_test import residual_test
from markov_gym.inference.testimony import Testimony
from markov_gym.learners.chunks import Threads

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator


def default_test(
    variables: Variables,
    order: int,
    lookback: int,
    regressor: "BaseEstimator | None",
    rng: np.random.Generator,
    threads: Threads,
) -> Testimony:
    settings, (for_residuals, for_repeats) = variables.settings, rng.spawn(2)
    residuals = residual_test(variables, order, lookback, regressor, for_residuals, threads)
    share = settings.repeats_share
    if share and (
        repeats := repeats_test(variables.series, order, lookback, settings, for_repeats)
    ):
        return combined([(1 - share, residuals), (share, repeats)])
    return combined([(1.0, residuals)])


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
