"""Which steps count as having the same window."""

import numpy as np

from markov_gym.inference.codes import joint_codes, previous_match
from markov_gym.inference.repeats.clues import last_different, outcomes
from markov_gym.inference.repeats.shuffle import association
from markov_gym.inference.series import Series
from markov_gym.inference.settings import Settings


def matching_windows(
    series: Series, order: int, rows: np.ndarray, settings: Settings, rng: np.random.Generator
) -> np.ndarray:
    """A code for each step's action and the observations that its window ran through.

    The window's other details are its actions, and the steps at which nothing changed. Each would
    split the groups several ways, often for nothing, so it must match only if it shows an effect.
    """
    seen = series.role_codes("observation", "context")
    acted, rewarded = series.role_codes("action"), series.role_codes("reward")
    lags, earlier, step = range(1, order), last_different(series, seen), rows
    parts, moves = [acted[rows], seen[rows], *(rewarded[rows - lag] for lag in lags)], []
    for _ in lags:
        inside = (step := earlier[step]) > rows - order
        parts.append((1 + seen[step]) * inside)
        moves.append((1 + acted[step]) * inside)
        step = np.where(inside, step, rows - order)
    groups = joint_codes(len(rows), parts)
    timing = joint_codes(len(rows), (seen[rows - lag] == seen[rows - lag + 1] for lag in lags))
    details = [*moves, *(1 + acted[rows - lag] for lag in lags), timing]
    details = list({detail.tobytes(): detail for detail in details if np.ptp(detail)}.values())
    while details and (found := _telling(series, rows, groups, details, settings, rng)) is not None:
        groups = joint_codes(len(rows), [groups, details.pop(found)])
    return groups


def first_visits(series: Series, rows: np.ndarray, groups: np.ndarray, gap: int) -> np.ndarray:
    """Where a group shows for the first time in a stretch of ``gap`` steps of an episode.

    A visit's outcome is in the past of a visit soon after, so shuffling those is not exact.
    """
    stretches = [series.episode[rows], series.age[rows] // gap]
    return previous_match(joint_codes(len(rows), [groups, *stretches])) < 0


def _telling(
    series: Series,
    rows: np.ndarray,
    groups: np.ndarray,
    details: list[np.ndarray],
    settings: Settings,
    rng: np.random.Generator,
) -> int | None:
    """The detail that goes with an outcome most surely within these groups, if any does."""
    kept = first_visits(series, rows, groups, settings.revisit_gap)
    groups, pvalues = groups[kept], np.ones(len(details))
    for outcome in outcomes(series, rows[kept], groups):
        known = outcome.codes >= 0
        for number, detail in enumerate(details):
            tables = groups[known], outcome.codes[known], detail[kept][known]
            found = association(*tables, settings.n_shuffles, rng)
            pvalues[number] = min(pvalues[number], found.pvalue)
    return int(pvalues.argmin()) if pvalues.min() <= settings.detail_level else None
