"""Find the columns that hold another column's next value, such as ``next_obs``."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from markov_gym.logs import names
from markov_gym.logs.cells.column import Column
from markov_gym.logs.guessing.draft import USUAL_NAME, Draft
from markov_gym.logs.wording import option

_SAMPLE_ROWS = 1_000
_MOST_COMPARED = 100


def guess_successors(draft: Draft) -> None:
    keys = {name: names.successor_key(name) for name in draft.columns}
    by_key = {key: draft.columns[name] for name, key in keys.items()}
    free = draft.free()
    forecasts = []
    for column in [*free, *draft.having("observation")]:
        step, shared = keys[column.name]
        later = by_key.get((step + 1, shared)) or _numbered(column, free)
        is_first_of_three = step == -1 and (1, shared) in by_key  # prev_obs, obs and next_obs
        if later is None or later.spec.role or is_first_of_three:
            continue
        if not ("obs" in shared or draft.has_actions_or_rewards or _recurs(later, column)):
            forecasts.append(later)
            draft.warn(
                f"The values of {later.name!r} do not come again in {column.name!r}, so it was "
                f"read as a measurement. If it is not, leave it out of {option('observations')}."
            )
        elif column.width == later.width or "unreadable" in (later.kind, column.kind):
            _pair(draft, column, later, USUAL_NAME)
    if not (draft.table.has_header or draft.having("next")):
        _pair_by_values(draft, free[:_MOST_COMPARED])
    later_names = [n for n, (step, shared) in keys.items() if step == 1 and (0, shared) in by_key]
    spare = [c for c in draft.free() if c.name in later_names and c not in forecasts]
    draft.give(spare, "unused", "the next row's value")  # such as next_action


def _pair(draft: Draft, column: Column, later: Column, reason: str) -> None:
    draft.schema.assign(later.name, "next", reason)
    later.spec.of = column.name


def _pair_by_values(draft: Draft, columns: Sequence[Column]) -> None:
    """Only measurements count, since counters and flags agree by chance."""
    measured = [column for column in columns if column.kind == "number" and not column.is_whole]
    for column, later in combinations(measured, 2):
        is_paired = column.spec.role or column.name in draft.successors()
        if not is_paired and follows(later, column):
            _pair(draft, column, later, "it holds that column's next value")


def _recurs(later: Column, column: Column) -> bool:
    """Whether most values come again as the column's own, in whatever order the rows are."""
    if not (later.kind == column.kind == "number"):
        return True
    recurs = np.isin(later.values.astype(np.float32), column.values.astype(np.float32))
    return bool(recurs.mean() > 0.5)


def _numbered(column: Column, others: Sequence[Column]) -> Column | None:
    """``obs2`` beside ``obs`` or ``obs1`` may be a second variable, so the values must agree."""
    stem = names.plain(column.name)
    stem = stem.removesuffix("1") if column.width > 1 else stem
    if stem not in {"s", "o", *names.OBSERVATION}:
        return None
    named = (other for other in others if names.plain(other.name) == f"{stem}2")
    return next((other for other in named if follows(other, column)), None)


def follows(later: Column, column: Column, direction: int = 1) -> bool:
    """Whether ``later`` usually tells where ``column`` moves to, on the rows where it moves."""
    now = column.values[:_SAMPLE_ROWS][::direction]
    then = later.values[:_SAMPLE_ROWS][::direction]
    if now.shape != then.shape:
        return False
    moves = now[1:] != now[:-1]
    return bool(np.sum(moves & (then[:-1] == now[1:])) > max(3, 0.7 * moves.sum()))
