"""Guess the step that each action and reward belongs to."""

import numpy as np
import pandas as pd

from markov_gym.logs import names
from markov_gym.logs.applying.sequence import OrderedRows
from markov_gym.logs.applying.values import rows_of
from markov_gym.logs.cells.column import Column
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.wording import listed, option

# So many rows and variables show a misalignment, and take a few milliseconds to fit.
_FITTED_ROWS = 5_000
_FITTED_VARIABLES = 32
_FEWEST_ROWS_PER_INPUT = 5
# An action is suspect if the observation before its row explains this share of what is left of its
# variance, and this many times the share that the observation after its row explains.
_LEAST_PARTIAL_R2 = 0.05
_LEAST_RATIO = 4
# A rule that leaves less of the action's variance than this has no experiment in it to go by.
_LEAST_UNEXPLAINED_SHARE = 1e-3


def guess_lagged(draft: Draft, sequence: OrderedRows) -> None:
    """Some logs give each row the action and reward that led to it, not those that follow it."""
    schema = draft.schema
    observed_rewards = set(schema.having("reward")) & set(schema.having("observation"))
    if observed_rewards:
        signals = ",".join(schema.having("action", "reward"))
        draft.warn(
            f"{listed(observed_rewards)} is read as seen before its row's action. If it is that "
            f"action's outcome, pass {option('lagged', signals)}."
        )
    for role, family in (("action", names.ACTION), ("reward", names.REWARD)):
        reason = _why_lagged(draft, sequence, role, family) if draft.having(role) else ""
        if reason:
            for column in draft.having(role):
                column.spec.alignment = "previous step"
                column.spec.reason += f"; {reason}"
    _warn_of_late_actions(draft, sequence)


def _why_lagged(draft: Draft, sequence: OrderedRows, role: str, family: frozenset[str]) -> str:
    """The reason to read the columns of this role as part of the step before, or else ""."""
    columns = draft.having(role)
    observed = draft.having("observation")
    if all(names.is_previous(column.name, family) for column in columns):
        return "its name says that it came before"
    if observed and all(names.is_next_observation(column.name) for column in observed):
        return "only the next observation is logged"

    is_blank = ~np.all([column.known for column in columns], axis=0)[sequence.rows]
    starts = sequence.starts
    if draft.having("next") or not is_blank[starts].all() or is_blank[sequence.ends].all():
        return ""
    if starts.sum() > 1:
        chance_of_accident = is_blank[~starts].mean() ** starts.sum()
        if chance_of_accident < 0.01:
            return "no episode's first row has one"
    return "the first row has none" if _is_blank_from_a_reset(draft, sequence, role) else ""


def _is_blank_from_a_reset(draft: Draft, sequence: OrderedRows, role: str) -> bool:
    """Judge an empty cell in the first row, and warn, since it may be an accident.

    A reset leaves both the action and the reward empty, and an action moves the state.
    """
    columns = draft.having(role)
    signals = draft.having("action", "reward")
    has_both = len(signals) > len(columns)
    are_both_blank = has_both and not any(column.known[sequence.rows[0]] for column in signals)
    observed = draft.having("observation")
    rows = sequence.rows[:_FITTED_ROWS]
    is_late = are_both_blank or _correlates_with_the_move_before(columns[0], observed, rows)
    own_names = ",".join(column.name for column in columns)
    draft.warn(
        f"The first row has no {role}, which is little to go by. Each {role} was read as part of "
        f"the step that {'led to' if is_late else 'follows'} its row. To settle it, pass "
        f"{option('lagged', own_names)} or {option('lagged', '')}."
    )
    return is_late


def _correlates_with_the_move_before(
    signal: Column, observed: list[Column], rows: np.ndarray
) -> bool:
    moves = pd.DataFrame(rows_of(observed, rows)[:, :_FITTED_VARIABLES]).diff()
    values = pd.Series(rows_of([signal], rows)[:, 0])
    with np.errstate(all="ignore"):
        before = moves.corrwith(values).abs().fillna(0).max()
        after = moves.shift(-1).corrwith(values).abs().fillna(0).max()
    standard_error = 1 / np.sqrt(len(rows))
    return bool(before > after + 3 * standard_error)


def _warn_of_late_actions(draft: Draft, sequence: OrderedRows) -> None:
    """It only warns: a policy that reacts to the last move can look the same."""
    observed = [column for column in draft.having("observation") if column.kind != "picture"]
    actions = [column for column in draft.having("action") if column.spec.alignment == "same row"]
    if not (observed and actions):
        return
    rows = sequence.rows[:_FITTED_ROWS]
    observations = rows_of(observed, rows)[:, :_FITTED_VARIABLES]
    follows = (~sequence.starts & ~sequence.cuts)[:_FITTED_ROWS]
    late = []
    for column in actions[:_FITTED_VARIABLES]:
        values = rows_of([column], rows)[:, :_FITTED_VARIABLES]
        if _is_one_row_late(values, observations, follows):
            late.append(column.name)
    if late:
        draft.warn(
            f"The action {listed(late)} explains the move into its own row, and hardly the move to "
            "the next row. If each row holds the action that led to it, pass "
            f"{option('lagged', ','.join(late))}; if the rows are right, pass "
            f"{option('lagged', '')}."
        )


def _is_one_row_late(actions: np.ndarray, observations: np.ndarray, follows: np.ndarray) -> bool:
    """Whether a row's action is tied to the observation before that row, and not the one after.

    The action a[t] is regressed on o[t], which allows for feedback, and on a[t-2], a[t-1] and
    a[t+1], which allow for a smooth command. An action that acted before its row is then revealed
    by adding o[t-1], and one that acts after it by adding o[t+1].
    """
    is_complete = np.isfinite(actions).all(axis=1) & np.isfinite(observations).all(axis=1)
    is_step = follows[1:] & is_complete[:-1] & is_complete[1:]
    now = np.flatnonzero(is_step[:-2] & is_step[1:-1] & is_step[2:]) + 2
    n_observed = observations.shape[1]
    if len(now) < _FEWEST_ROWS_PER_INPUT * (2 * n_observed + 3 * actions.shape[1] + 1):
        return False

    targets = _standardized(actions[now])
    neighbours = [actions[now - 2], actions[now - 1], actions[now + 1]]
    given = np.column_stack([observations[now], *neighbours])
    past_r2 = _partial_r2(targets, observations[now - 1], given)
    future_r2 = _partial_r2(targets, observations[now + 1], given)
    # By chance alone, n R^2 is a centred chi-squared with a degree of freedom for each added input.
    # The bound is five of its standard deviations, and a margin for its long tail.
    chance_r2 = (15 + 5 * np.sqrt(2 * n_observed)) / len(now)
    return bool(past_r2 > max(_LEAST_PARTIAL_R2, chance_r2, _LEAST_RATIO * future_r2))


def _partial_r2(targets: np.ndarray, added: np.ndarray, given: np.ndarray) -> float:
    """The share of the standardized targets' residual variance that the added inputs explain."""
    unexplained = _residual_variance(targets, given)
    if unexplained < _LEAST_UNEXPLAINED_SHARE:
        return 0.0
    return 1 - _residual_variance(targets, np.column_stack([given, added])) / unexplained


def _standardized(values: np.ndarray) -> np.ndarray:
    scaled = values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    centered = scaled - scaled.mean(axis=0)
    deviations = centered.std(axis=0)
    return centered / np.where(deviations > 0, deviations, 1)


def _residual_variance(targets: np.ndarray, inputs: np.ndarray) -> float:
    """The unbiased estimate from least squares, averaged over the centred targets."""
    design = _standardized(inputs)
    weights, _, rank, _ = np.linalg.lstsq(design, targets, rcond=1e-6)
    residuals = targets - design @ weights
    return float(np.mean(np.sum(residuals**2, axis=0)) / (len(targets) - rank - 1))
