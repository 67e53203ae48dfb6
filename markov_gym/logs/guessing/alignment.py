"""Guess the step that each action, reward and flag belongs to."""

import numpy as np
import pandas as pd

from markov_gym.logs import names
from markov_gym.logs.applying.sequence import END_ROLES, Sequence
from markov_gym.logs.applying.values import rows_of
from markov_gym.logs.cells.column import Column
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.wording import listed, option


def guess_early_flags(draft: Draft, sequence: Sequence) -> None:
    """A flag may stand on the last action, with one more row for the final observation."""
    ends, idle = draft.flags(*END_ROLES)[sequence.rows], sequence.idle()
    if np.sum(ends & sequence.before_final_row()) > np.sum(ends & ~idle) / 2 and not idle[0]:
        for column in [c for c in draft.having(*END_ROLES) if c.spec.alignment == "same row"]:
            column.spec.alignment = "last action"
            column.spec.reason += "; a row with no action follows each flag"


def guess_lagged(draft: Draft, sequence: Sequence) -> None:
    """Some logs give each row the action and reward that led to it, not those that follow it."""
    if shared := {*draft.schema.having("reward")} & {*draft.schema.having("observation")}:
        draft.warn(
            f"{listed(shared)} is read as seen before its row's action. If it is that action's "
            f"outcome, pass {option('lagged', ','.join(draft.schema.having('action', 'reward')))}."
        )
    for role, family in {"action": names.ACTION, "reward": names.REWARD}.items():
        if draft.having(role) and (reason := _why_lagged(draft, sequence, role, family)):
            for column in draft.having(role):
                column.spec.alignment = "previous step"
                column.spec.reason += f"; {reason}"


def _why_lagged(draft: Draft, sequence: Sequence, role: str, family: frozenset[str]) -> str:
    columns, observed = draft.having(role), draft.having("observation")
    if all(names.is_previous(column.name, family) for column in columns):
        return "its name says that it came before"
    if observed and all(names.is_next_observation(column.name) for column in observed):
        return "only the next observation is logged"
    blank, starts = ~np.all([c.known for c in columns], axis=0)[sequence.rows], sequence.starts
    if draft.having("next") or not blank[starts].all() or blank[sequence.ends].all():
        return ""
    if starts.sum() > 1 and blank[~starts].mean() ** starts.sum() < 0.01:
        return "no episode's first row has one"
    # One empty cell may be an accident. A reset leaves both empty, and an action moves the state.
    signals = draft.having("action", "reward")
    is_late = len(signals) > len(columns) and not any(c.known[sequence.rows[0]] for c in signals)
    is_late = is_late or _explains_the_move_before(columns[0], observed, sequence.rows[:5_000])
    draft.warn(
        f"The first row has no {role}, which is little to go by. Each {role} was read as part of "
        f"the step that {'led to' if is_late else 'follows'} its row. To settle it, pass "
        f"{option('lagged', ','.join(c.name for c in columns))} or {option('lagged', '')}."
    )
    return "the first row has none" if is_late else ""


def _explains_the_move_before(signal: Column, observed: list[Column], rows: np.ndarray) -> bool:
    moves = pd.DataFrame(rows_of(observed, rows)[:, :32]).diff()
    own = pd.Series(rows_of([signal], rows)[:, 0])
    with np.errstate(all="ignore"):
        before, after = (m.corrwith(own).abs().fillna(0).max() for m in (moves, moves.shift(-1)))
    return bool(before > after + 3 / np.sqrt(len(rows)))
