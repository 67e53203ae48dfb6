"""The repeats test of one order."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markov_gym.inference.repeats.directed import agreement, trend
from markov_gym.inference.repeats.fisher import Association, association, varies_within
from markov_gym.inference.repeats.groups import first_visits, matching_windows
from markov_gym.inference.repeats.outcomes import OutcomeCoder
from markov_gym.inference.repeats.past import CodedPast, coded_pasts, last_outcome
from markov_gym.inference.series import CAUSES, Series
from markov_gym.inference.settings import CLEAR_LEVEL, Settings
from markov_gym.inference.subtest_result import SubtestResult
from markov_gym.verdict.records import Finding


class _TestedPair(NamedTuple):
    target: str
    past: CodedPast
    result: Association


def repeats_test(
    series: Series, order: int, lookback: int, settings: Settings, rng: np.random.Generator
) -> SubtestResult | None:
    """Each outcome against each piece of the past, by Bonferroni.

    Returns:
        None if no window led to two outcomes.
    """
    rows = series.rows(order)[: settings.max_sampled_steps]
    observations = series.role_codes("observation", "context")[rows]
    rows = rows[np.bincount(observations)[observations] > 1]  # the others can match no step
    if not len(rows):
        return None
    outcomes = OutcomeCoder(series)
    groups = matching_windows(series, order, rows, outcomes, settings, rng)
    is_kept = first_visits(series, rows, groups, settings.revisit_gap)
    tried = _tested_pairs(series, order, lookback, rows[is_kept], groups[is_kept], outcomes, rng)
    pairs = [pair for pair in tried if pair.result.n_informative]
    if not pairs:
        return None

    best: dict[str, Finding] = {}
    for pair in sorted(pairs, key=lambda pair: -pair.result.pvalue):
        best[pair.target] = _finding(pair, n_tested=len(pairs))
    findings = tuple(best.values())
    clear_predictors = {finding.predictor for finding in findings if finding.pvalue < CLEAR_LEVEL}
    return SubtestResult(
        pvalue=min(finding.pvalue for finding in findings),
        findings=findings,
        likely_causes=tuple(cause for cause in CAUSES if cause in clear_predictors),
    )


def _tested_pairs(
    series: Series,
    order: int,
    lookback: int,
    rows: np.ndarray,
    groups: np.ndarray,
    outcomes: OutcomeCoder,
    rng: np.random.Generator,
) -> Iterator[_TestedPair]:
    pasts = list(coded_pasts(series, order, lookback, rows, groups))
    # An outcome decides whether the episode comes back, which would look like a trend.
    is_first_in_episode = first_visits(series, rows, groups, gap=len(series.age))
    for outcome in outcomes(rows, groups):
        known = outcome.codes >= 0
        if not varies_within(groups[known], outcome.codes[known]).any():
            continue
        for past in pasts:
            result = association(groups[known], outcome.codes[known], past.codes[known], rng)
            yield _TestedPair(outcome.target, past, result)
        if outcome.is_observation:
            past = last_outcome(series, outcomes.observed, order, rows)
            kept = known & (past.codes >= 0)
            result = agreement(groups[kept], outcome.codes[kept], past.codes[kept], rng)
            yield _TestedPair(outcome.target, past, result)
        if outcome.amounts is not None:
            kept = known & is_first_in_episode
            for cause in CAUSES:
                past = CodedPast(series.time(cause)[rows], cause, "time", order)
                result = trend(groups[kept], outcome.amounts[kept], past.codes[kept], rng)
                yield _TestedPair(outcome.target, past, result)


def _finding(pair: _TestedPair, n_tested: int) -> Finding:
    return Finding(
        target=pair.target,
        predictor=pair.past.predictor,
        role=pair.past.role,
        lag=pair.past.lag,
        last_lag=pair.past.lag,
        share=pair.result.share,
        pvalue=min(pair.result.pvalue * n_tested, 1.0),
        form=pair.past.form,
        exact=True,
    )
