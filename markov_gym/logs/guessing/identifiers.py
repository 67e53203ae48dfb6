"""Find the columns that say which episode a row belongs to."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from markov_gym.logs import names
from markov_gym.logs.applying.log import filled_down, refined
from markov_gym.logs.applying.sequence import END_ROLES
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.spacing import steps_within
from markov_gym.logs.guessing.clocks import Clocks
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

_MOST_CANDIDATES = 6
_TIMES = names.STEP | names.TIME | names.LOOSE_TIME


def _is_merged(column: Column) -> bool:
    """Whether an id is written only on its episode's first row, as merged cells are."""
    is_sparse = not column.is_array and column.known[0] and not column.known.all()
    return bool(is_sparse and column.known.sum() == column.n_distinct)


def guess_filled_down(draft: Draft) -> None:
    for column in filter(_is_merged, draft.having("episode")):
        column.spec.alignment = "first row"


def guess_named(draft: Draft, columns: Sequence[Column]) -> None:
    """The columns whose names and values both fit. Together they identify an episode."""
    tiers, groups = {c: tier for c in columns if (tier := _tier(c)) is not None}, draft.groups()
    for written in sorted(tiers, key=tiers.__getitem__):
        column = filled_down(written) if _is_merged(written) else written
        finer, tier = refined(groups, column), tiers[written]
        # An id that differs on every row numbers the rows, unless it is plainly called an episode.
        is_plural = len(groups) / (finer.max() + 1) > (1.5 if tier else 1)
        if column.known.mean() < 0.5 or (tier and finer.max() == groups.max()) or not is_plural:
            continue
        if _is_unbroken(finer, groups):
            reason = "a usual name, and each value is one block of rows"
            if column.flags is not None and column.n_distinct == 2 and not _is_plain(column):
                _doubt_blocks(draft, column)
        elif tier == 2 or not (reason := _interleaving(draft, column, groups, finer)):
            continue
        draft.give([column], "episode", reason)
        groups = finer


def _is_plain(column: Column) -> bool:
    return bool(re.search(r"^(episode|traj|rollout)|(id|index|idx)$", names.plain(column.name)))


def _doubt_blocks(draft: Draft, column: Column) -> None:
    if not draft.jumps_at(np.diff(column.codes) != 0, column):
        draft.warn(
            f"Each block of one {column.name!r} was read as an episode, though nothing else "
            f"changes there. If it is a measurement, pass {option('episode', '')}."
        )


def _tier(column: Column) -> int | None:
    name = names.plain(column.name, names.ID_QUALIFIERS)
    if column.is_array or column.kind == "unreadable":
        return None
    if {name, name.removesuffix("id")} & names.EPISODE:
        return 0 if column.can_identify or name not in ("ep", "eps") else None
    if not column.can_identify:
        return None
    if {name, name.removesuffix("id")} & names.OWNER:
        return 1
    return 2 if name in names.LOOSE_EPISODE or names.is_identifier(column.name) else None


def _interleaving(draft: Draft, column: Column, groups: np.ndarray, finer: np.ndarray) -> str:
    """Why a column whose values come back is an id, and not a measurement such as "stay"."""
    codes, n = column.codes, column.n_distinct
    if names.plain(column.name).endswith(("id", "index", "idx")):
        return "a usual name"
    if np.mean(codes[n:] == codes[:-n]) > 0.9 > np.mean(codes[1:] == codes[:-1]):
        return "a usual name, and its values take turns"
    for other in draft.columns.values():
        is_time = other.kind == "date" or names.plain(other.name, names.TIME_QUALIFIERS) in _TIMES
        if is_time and not other.is_array and _tells_apart(refined(groups, other), column):
            return f"a usual name, and it tells apart the rows of one {other.name!r}"
    for values in draft.measured(column):
        moves = [np.abs(steps_within(values, g[: len(values)])) for g in (finer, groups)]
        if (
            moves[0].any()
            and moves[0].mean() < (0.9 - 2 / np.sqrt(len(moves[0]))) * moves[1].mean()
        ):
            return "a usual name, and rows with one value are alike"
    if draft.jumps_at(np.diff(codes) != 0, column):
        return "a usual name, and other columns leap where it changes"
    is_id = column.flags is None and (column.kind == "text" or _is_plain(column))
    if column.flags is None or _is_plain(column):
        draft.warn(
            f"{column.name!r} was read as {'an id' if is_id else 'a measurement'}, but it may be "
            f"either. Pass {option('episode', column.name)} or {option('episode', '')}."
        )
    return "a usual name" if is_id else ""


def _tells_apart(moments: np.ndarray, *columns: Column) -> bool:
    is_crowded = moments.max() + 1 <= 0.7 * len(moments)
    return bool(is_crowded and refined(moments, *columns).max() + 1 >= 0.99 * len(moments))


def guess_unnamed(draft: Draft, columns: Sequence[Column], clocks: Clocks) -> bool:
    """Whether the values show an id that has no usual name."""
    groups, columns = draft.groups(), [c for c in columns if c.name not in clocks.names]
    if (
        (best := clocks.best)
        and not best.is_index
        and (found := _panel(columns, groups, best.time))
    ):
        return bool(draft.give(found, "episode", "it tells apart the rows of one time"))
    is_alone = sum(column.name not in clocks.names for column in draft.free()) < 2
    if is_alone or groups.any() or draft.having(*END_ROLES, "first", "next"):
        return False
    counters = [np.diff(column.values) != 1 for column in columns if column.is_scalar_number]
    for position, column in enumerate(columns):
        if not (column.can_identify and column.known.all()):
            continue
        changes = np.diff(column.codes) != 0
        if not 1 < column.n_distinct == changes.sum() + 1 <= len(changes) / 3:
            continue
        restarts = any(np.array_equal(leaps, changes) for leaps in counters)
        if column.kind == "text" or restarts or (position == 0 and not draft.table.has_header):
            _doubt_blocks(draft, column)
            return bool(draft.give([column], "episode", "each value is one block of rows"))
    return False


def _is_unbroken(finer: np.ndarray, groups: np.ndarray) -> bool:
    """Whether each finer group is one block among the rows of its group."""
    changes = np.count_nonzero(np.diff(finer[np.argsort(groups, kind="stable")]))
    return bool(changes == finer.max())


def _panel(columns: Sequence[Column], groups: np.ndarray, time: Column) -> list[Column]:
    """When most times occur more than once, the columns that tell those rows apart."""
    moments = refined(groups, time)
    n_rows, crowd = len(groups), np.bincount(moments).max()
    if moments.max() + 1 > 0.7 * n_rows:
        return []
    candidates = sorted(
        (c for c in columns if c.can_identify and 1 < c.n_distinct <= n_rows / 2),
        key=lambda c: (c.kind != "text" and not names.is_identifier(c.name), c.n_distinct),
    )[:_MOST_CANDIDATES]
    for chosen in (*combinations(candidates, 1), *combinations(candidates, 2)):
        series = refined(groups, *chosen)
        # A measurement with many values would tell the rows apart too, but into many more series.
        few = series.max() + 1 <= 1.5 * crowd * (groups.max() + 1)
        if _tells_apart(moments, *chosen) and (
            _is_unbroken(series, groups) or (few and not _subdivides_time(columns, groups, series))
        ):
            _check_not_variables(chosen)
            return list(chosen)
    return []


def _check_not_variables(columns: Sequence[Column]) -> None:
    for column in columns:
        if (
            column.kind == "text"
            and names.plain(column.name, names.ID_QUALIFIERS) in names.VARIABLE
        ):
            raise InputError(
                f"Each row seems to hold one variable, named in {column.name!r} "
                f"({listed(column.labels, 3)}). Reshape the table to one row for each time, for "
                "example with pandas.pivot. If they are series of one variable, pass "
                f"{option('episode', column.name)}."
            )


def _subdivides_time(columns: Sequence[Column], groups: np.ndarray, series: np.ndarray) -> bool:
    """A "slot" within each day looks like an id, but then neighbouring rows are the more alike."""
    ratios = []
    for column in columns:
        if column.is_scalar_number and column.n_distinct > series.max() + 1:
            in_file, in_series = (steps_within(column.values, g) for g in (groups, series))
            if in_series.any():
                ratios.append(np.abs(in_file).mean() / np.abs(in_series).mean())
    return bool(ratios) and bool(np.median(ratios) < 0.8)
