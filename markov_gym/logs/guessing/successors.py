"""Find the columns that hold another column's next value, such as ``next_obs``."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from markov_gym.logs import names
from markov_gym.logs.cells.column import Column
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.wording import option

_SAMPLE_ROWS = 1_000
_MOST_COMPARED = 100


def guess_successors(draft: Draft) -> None:
    keys, free = {name: names.successor_key(name) for name in draft.columns}, draft.free()
    by_key = {key: draft.columns[name] for name, key in keys.items()}
    forecasts = []

    def pair(column: Column, later: Column, reason: str) -> None:
        draft.schema.assign(later.name, "next", reason)
        later.spec.of = column.name

    for column in [*free, *draft.having("observation")]:
        step, shared = keys[column.name]
        later = by_key.get((step + 1, shared)) or _numbered(column, free)
        if later is None or later.spec.role or (step == -1 and (1, shared) in by_key):
            continue
        if not ("obs" in shared or draft.acts or _recurs(later, column)):
            forecasts.append(later)
            draft.warn(
                f"The values of {later.name!r} do not come again in {column.name!r}, so it was "
                f"read as a measurement. If it is not, leave it out of {option('observations')}."
            )
        elif column.width == later.width or "unreadable" in (later.kind, column.kind):
            pair(column, later, "a usual name")
    if not (draft.table.has_header or draft.having("next")):
        # Only measurements count, since counters and flags agree by chance.
        measured = [c for c in free[:_MOST_COMPARED] if c.kind == "number" and not c.is_whole]
        for column, later in combinations(measured, 2):
            is_paired = column.spec.role or column.name in draft.successors()
            if not is_paired and follows(later, column):
                pair(column, later, "it holds that column's next value")
    later_names = [n for n, (step, shared) in keys.items() if step == 1 and (0, shared) in by_key]
    spare = [c for c in draft.free() if c.name in later_names and c not in forecasts]
    draft.give(spare, "unused", "the next row's value")  # such as next_action


def _recurs(later: Column, column: Column) -> bool:
    """Whether most values come again as the column's own, in whatever order the rows are."""
    if not (later.kind == column.kind == "number"):
        return True
    then, now = (c.values.astype(np.float32) for c in (later, column))
    return bool(np.isin(then, now).mean() > 0.5)


def _numbered(column: Column, others: Sequence[Column]) -> Column | None:
    """``obs2`` beside ``obs`` or ``obs1`` may be a second variable, so the values must agree."""
    stem = names.plain(column.name)
    stem = stem.removesuffix("1") if column.width > 1 else stem
    if stem not in {"s", "o", *names.OBSERVATION}:
        return None
    named = (other for other in others if names.plain(other.name) == f"{stem}2")
    return next((other for other in named if follows(other, column)), None)


def follows(later: Column, column: Column, step: int = 1) -> bool:
    """Whether ``later`` usually tells where ``column`` moves to, on the rows where it moves."""
    now, then = column.values[:_SAMPLE_ROWS][::step], later.values[:_SAMPLE_ROWS][::step]
    if now.shape != then.shape:
        return False
    moves = now[1:] != now[:-1]
    return bool(np.sum(moves & (then[:-1] == now[1:])) > max(3, 0.7 * moves.sum()))
