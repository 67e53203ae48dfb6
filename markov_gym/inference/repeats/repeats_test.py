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
    seen = series.role_codes("observation", "context")
    acted, rewarded = series.role_codes("action"), series.role_codes("reward")
    parts = [acted[rows], *(seen[rows - lag] for lag in range(order))]
    groups = joint_codes(len(rows), [*parts, *(rewarded[rows - lag] for lag in range(1, order))])
    if np.bincount(groups).max() == 1:
        return None
    # Each further action would split the groups several ways, often for nothing.
    unmatched = [acted[rows - lag] for lag in range(1, order)]
    while (number := _telling_action(series, rows, groups, unmatched, settings, rng)) is not None:
        groups = joint_codes(len(rows), [groups, unmatched.pop(number)])
    kept = _first_visits(series, rows, groups, settings)
    rows, groups = rows[kept], groups[kept]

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
        tuple(
            cause
            for cause in CAUSES
            if any(f.predictor == cause and f.pvalue < settings.time_level for f in best.values())
        ),
    )


def _first_visits(
    series: Series, rows: np.ndarray, groups: np.ndarray, settings: Settings
) -> np.ndarray:
    """A visit's outcome is in the past of a visit soon after, so shuffling those is not exact."""
    stretches = [series.episode[rows], series.age[rows] // settings.revisit_gap]
    return previous_match(joint_codes(len(rows), [groups, *stretches])) < 0


def _telling_action(
    series: Series,
    rows: np.ndarray,
    groups: np.ndarray,
    actions: list[np.ndarray],
    settings: Settings,
    rng: np.random.Generator,
) -> int | None:
    """The first of the window's ``actions`` that goes with an outcome, within these groups."""
    kept = _first_visits(series, rows, groups, settings)
    results = outcomes(series, rows[kept], groups[kept]).values() if actions else []
    for number, action in enumerate(actions):
        for codes in results:
            known = codes >= 0
            tables = groups[kept][known], codes[known], action[kept][known]
            if association(*tables, settings.n_shuffles, rng).pvalue <= settings.action_level:
                return number
    return None
