"""The repeats test of one order."""

from collections.abc import Iterator

import numpy as np

from markov_gym.inference.repeats.clues import Clue, clues, outcomes, recalled
from markov_gym.inference.repeats.directed import agreement, trend
from markov_gym.inference.repeats.groups import first_visits, matching_windows
from markov_gym.inference.repeats.shuffle import Association, association, varies_within
from markov_gym.inference.series import CAUSES, Series
from markov_gym.inference.settings import Settings
from markov_gym.inference.subtest_result import SubtestResult
from markov_gym.verdict.records import Finding


def repeats_test(
    series: Series, order: int, lookback: int, settings: Settings, rng: np.random.Generator
) -> SubtestResult | None:
    """Each outcome against each clue, by Bonferroni. None if no window led to two outcomes."""
    rows = series.rows(order)[: settings.max_sampled_steps]
    if np.bincount(series.role_codes("observation", "context")[rows]).max() == 1:
        return None
    groups = matching_windows(series, order, rows, settings, rng)
    kept = first_visits(series, rows, groups, settings.revisit_gap)
    tried = _associations(series, order, lookback, rows[kept], groups[kept], settings, rng)
    if not (tested := [entry for entry in tried if entry[2].n_informative]):
        return None

    best: dict[str, Finding] = {}
    for target, clue, result in sorted(tested, key=lambda entry: -entry[2].pvalue):
        pvalue = min(result.pvalue * len(tested), 1.0)
        where = clue.predictor, clue.role, clue.lag, clue.lag
        best[target] = Finding(target, *where, result.share, pvalue, form=clue.form, exact=True)
    return SubtestResult(
        min(finding.pvalue for finding in best.values()),
        tuple(best.values()),
        tuple(
            cause
            for cause in CAUSES
            if any(f.predictor == cause and f.pvalue < settings.time_level for f in best.values())
        ),
    )


def _associations(
    series: Series,
    order: int,
    lookback: int,
    rows: np.ndarray,
    groups: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> Iterator[tuple[str, Clue, Association]]:
    pasts = list(clues(series, order, lookback, rows, groups))
    # An outcome decides whether the episode comes back, which would look like a trend.
    once = first_visits(series, rows, groups, len(series.age))
    for number, (target, codes, amounts) in enumerate(outcomes(series, rows, groups)):
        known = codes >= 0
        if not varies_within(groups[known], codes[known]).any():
            continue
        for clue in pasts:
            tables = groups[known], codes[known], clue.codes[known]
            yield target, clue, association(*tables, settings.n_shuffles, rng)
        if number == 0 and series.targets[0].role == "observation":
            kept = known & ((clue := recalled(series, order, rows)).codes >= 0)
            yield target, clue, agreement(groups[kept], codes[kept], clue.codes[kept], rng)
        if amounts is not None:
            kept = known & once
            for cause in CAUSES:
                clue = Clue(series.time(cause)[rows], cause, "time", order)
                yield target, clue, trend(groups[kept], amounts[kept], clue.codes[kept], rng)
