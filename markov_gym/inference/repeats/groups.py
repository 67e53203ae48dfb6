"""Which steps count as having the same window."""

import numpy as np

from markov_gym.inference.codes import joint_codes, previous_match
from markov_gym.inference.repeats.fisher import association
from markov_gym.inference.repeats.outcomes import OutcomeCoder
from markov_gym.inference.repeats.past import last_different
from markov_gym.inference.series import Series
from markov_gym.inference.settings import Settings


def matching_windows(
    series: Series,
    order: int,
    rows: np.ndarray,
    outcomes: OutcomeCoder,
    settings: Settings,
    rng: np.random.Generator,
) -> np.ndarray:
    """A code for each step's action and the observations that its window ran through.

    The window's other details are its actions, and the steps at which nothing changed. Each would
    split the groups several ways, often for nothing, so it must match only if it shows an effect.
    """
    groups, details = _groups_and_details(series, order, rows)
    while details:
        is_kept = first_visits(series, rows, groups, settings.revisit_gap)
        kept_groups = groups[is_kept]
        pvalues = np.ones(len(details))
        for outcome in outcomes(rows[is_kept], kept_groups):
            is_known = outcome.codes >= 0
            for place, detail in enumerate(details):
                result = association(
                    kept_groups[is_known], outcome.codes[is_known], detail[is_kept][is_known], rng
                )
                pvalues[place] = min(pvalues[place], result.pvalue)
        if pvalues.min() > settings.detail_level:
            break
        groups = joint_codes(len(rows), [groups, details.pop(int(pvalues.argmin()))])
    return groups


def first_visits(series: Series, rows: np.ndarray, groups: np.ndarray, gap: int) -> np.ndarray:
    """Where a group shows for the first time in a stretch of ``gap`` steps of an episode.

    If a window comes back soon, the first visit's outcome is part of the second visit's past.
    Shuffling the two would then not be exact.
    """
    stretches = [series.episode[rows], series.age[rows] // gap]
    return previous_match(joint_codes(len(rows), [groups, *stretches])) < 0


def _groups_and_details(
    series: Series, order: int, rows: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Codes for what must always match, and for each distinct detail that varies."""
    observations = series.role_codes("observation", "context")
    actions = series.role_codes("action")
    rewards = series.role_codes("reward")
    lags = range(1, order)
    required = [actions[rows], observations[rows], *(rewards[rows - lag] for lag in lags)]

    # Walk back through the window from one change of the observation to the one before.
    before_change = last_different(series, observations)
    before_window = rows - order
    moving_actions = []
    earlier = rows
    for _ in lags:
        earlier = np.maximum(before_change[earlier], before_window)
        is_inside = earlier > before_window
        required.append(np.where(is_inside, 1 + observations[earlier], 0))
        moving_actions.append(np.where(is_inside, 1 + actions[earlier], 0))

    all_actions = [1 + actions[rows - lag] for lag in lags]
    is_idle = [observations[rows - lag] == observations[rows - lag + 1] for lag in lags]
    details = [*moving_actions, *all_actions, joint_codes(len(rows), is_idle)]
    distinct = {detail.tobytes(): detail for detail in details if np.ptp(detail) > 0}
    return joint_codes(len(rows), required), list(distinct.values())
