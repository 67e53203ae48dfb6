"""Find the columns that hold another column's next value, such as ``next_obs``."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

import numpy as np

from markov_gym.logs.tables import names
from markov_gym.logs.tables.column import Column

_SAMPLE_ROWS = 1_000
_MOST_COMPARED = 100


def by_name(
    columns: Mapping[str, Column], free: Sequence[Column], observed: Sequence[Column]
) -> dict[str, Column]:
    """For each column that has no role yet, or that was named as an observation, its successor."""
    keys = {name: names.successor_key(name) for name in columns}
    by_key = {key: columns[name] for name, key in keys.items()}
    found = {}
    for column in [*free, *observed]:
        step, shared = keys[column.name]
        if step == -1 and (1, shared) in by_key:
            continue
        later = by_key.get((step + 1, shared)) or _numbered(column, free)
        if later is not None and (
            (later in free and column.width == later.width)
            or "unreadable" in (later.kind, column.kind)
        ):
            found[column.name] = later
    return found


def by_values(columns: Sequence[Column]) -> dict[str, Column]:
    """With no names to go by. Only measurements count, since counters and flags agree by chance."""
    measured = [c for c in columns[:_MOST_COMPARED] if c.kind == "number" and not c.is_whole]
    found: dict[str, Column] = {}
    for column, later in combinations(measured, 2):
        if column.name not in found and column not in found.values() and _follows(later, column):
            found[column.name] = later
    return found


def later_names(columns: Collection[str]) -> set[str]:
    """Names such as ``next_action`` that stand beside their counterpart."""
    keys = {name: names.successor_key(name) for name in columns}
    current = {shared for step, shared in keys.values() if step == 0}
    return {name for name, (step, shared) in keys.items() if step == 1 and shared in current}


def _numbered(column: Column, others: Sequence[Column]) -> Column | None:
    """``obs2`` beside ``obs`` or ``obs1`` may be a second variable, so the values must agree."""
    stem = names.plain(column.name)
    stem = stem.removesuffix("1") if column.width > 1 else stem
    if stem not in {"s", "o", *names.OBSERVATION}:
        return None
    named = (other for other in others if names.plain(other.name) == f"{stem}2")
    return next((other for other in named if _follows(other, column)), None)


def _follows(later: Column, column: Column) -> bool:
    """Whether ``later`` usually tells where ``column`` moves to, on the rows where it moves."""
    now, then = column.values[:_SAMPLE_ROWS], later.values[:_SAMPLE_ROWS]
    if now.shape != then.shape:
        return False
    moves = now[1:] != now[:-1]
    return bool(np.sum(moves & (then[:-1] == now[1:])) > max(3, 0.7 * moves.sum()))
