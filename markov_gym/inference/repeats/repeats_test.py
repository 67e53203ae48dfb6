"""The repeats test of one order."""

import numpy as np

from markov_gym.inference.codes import joint_codes, previous_match
from markov_gym.inference.repeats.clues import clues, outcomes
from markov_gym.inference.repeats.shuffle import association, varies_within
from markov_gym.inference.series import CAUSES, Series
from markov_gym.inference.settings import Settings
from markov_gym.inference.testimony import Testimony
from markov_gym.verdict.records import Finding


def repeats_test(
    series: Series, order: int, lookback: int, settings: Settings, rng: np.random.Generator
) -> Testimony | None:
    """Each outcome against each clue, by Bonferroni. None if no window led to two outcomes."""
    rows = series.rows(order)[: settings.max_sampled_steps]
    groups = series.window_codes(order, rows)
    # A visit's outcome is in the past of a visit soon after, so shuffling those is not exact.
    stretches = [series.episode[rows], series.age[rows] // settings.revisit_gap]
    first_visit = previous_match(joint_codes(len(rows), [groups, *stretches])) < 0
    rows, groups = rows[first_visit], groups[first_visit]
    if np.bincount(groups).max() == 1:
        return None

    tested = []
    pasts = list(clues(series, order, lookback, rows, groups))
    for target, codes in outcomes(series, rows, groups).items():
        kept = np.flatnonzero(codes >= 0)
        if len(kept) and varies_within(groups[kept], codes[kept]).any():
            for clue in pasts:
                tables = groups[kept], codes[kept], clue.codes[kept]
                if (result := association(*tables, settings.n_shuffles, rng)).n_informative:
                    tested.append((target, clue, result))
    if not tested:
        return None

    best: dict[str, Finding] = {}
    for target, clue, result in sorted(tested, key=lambda entry: -entry[2].pvalue):
        pvalue = min(result.pvalue * len(tested), 1.0)
        where = clue.predictor, clue.role, clue.lag, clue.lag
        best[target] = Finding(target, *where, result.share, pvalue, form=clue.form, exact=True)
    return Testimony(
        min(finding.pvalue for finding in best.values()),
        tuple(best.values()),
        {
            cause: finding.share
            for cause in CAUSES
            for finding in best.values()
            if (finding.role, finding.predictor) == ("time", cause)
            and finding.pvalue < settings.time_level
        },
    )
