"""Find the columns that say which episode a row belongs to."""

import re
from collections.abc import Sequence
from enum import IntEnum
from itertools import combinations

import numpy as np

from markov_gym.logs import names
from markov_gym.logs.applying.log import filled_down, refined
from markov_gym.logs.applying.sequence import END_ROLES
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.spacing import steps_within
from markov_gym.logs.guessing.clocks import Clocks
from markov_gym.logs.guessing.draft import USUAL_NAME, Draft
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

_MOST_CANDIDATES = 6
_TIMES = names.STEP | names.TIME | names.LOOSE_TIME


class _NameKind(IntEnum):
    """How plainly a column's name says that it identifies episodes."""

    EPISODE = 0
    OWNER = 1
    LOOSE = 2


def _is_merged(column: Column) -> bool:
    """Whether an id is written only on its episode's first row, as merged cells are."""
    is_sparse = not column.is_array and column.known[0] and not column.known.all()
    return bool(is_sparse and column.known.sum() == column.n_distinct)


def guess_filled_down(draft: Draft) -> None:
    for column in filter(_is_merged, draft.having("episode")):
        column.spec.alignment = "first row"


def guess_named(draft: Draft, columns: Sequence[Column]) -> None:
    """The columns whose names and values both fit. Together they identify an episode."""
    kinds = {}
    for column in columns:
        kind = _name_kind(column)
        if kind is not None:
            kinds[column] = kind
    groups = draft.groups()
    for written in sorted(kinds, key=kinds.__getitem__):
        column = filled_down(written) if _is_merged(written) else written
        finer = refined(groups, column)
        reason = _why_an_id(draft, column, kinds[written], groups, finer)
        if reason:
            draft.give([column], "episode", reason)
            groups = finer


def _why_an_id(
    draft: Draft, column: Column, kind: _NameKind, groups: np.ndarray, finer: np.ndarray
) -> str:
    """``finer`` is ``groups`` split by the column. The reason is empty if it is no id."""
    rows_per_id = len(groups) / (finer.max() + 1)
    if column.known.mean() < 0.5 or rows_per_id <= 1:
        return ""
    # An id that differs on most rows numbers the rows, unless it is plainly called an episode.
    splits_nothing = finer.max() == groups.max()
    if kind != _NameKind.EPISODE and (splits_nothing or rows_per_id <= 1.5):
        return ""
    if _is_unbroken(finer, groups):
        is_yes_or_no = column.flags is not None and column.n_distinct == 2
        if is_yes_or_no and not _is_called_id(column):
            _doubt_blocks(draft, column)
        return f"{USUAL_NAME}, and each value is one block of rows"
    if kind == _NameKind.LOOSE:
        return ""
    return _why_interleaved(draft, column, groups, finer)


def _is_called_id(column: Column) -> bool:
    return bool(re.search(r"^(episode|traj|rollout)|(id|index|idx)$", names.plain(column.name)))


def _doubt_blocks(draft: Draft, column: Column) -> None:
    if not draft.jumps_at(np.diff(column.codes) != 0, column):
        draft.warn(
            f"Each block of one {column.name!r} was read as an episode, though nothing else "
            f"changes there. If it is a measurement, pass {option('episode', '')}."
        )


def _name_kind(column: Column) -> _NameKind | None:
    if column.is_array or column.kind == "unreadable":
        return None
    name = names.plain(column.name, names.ID_QUALIFIERS)
    spellings = {name, name.removesuffix("id")}
    if spellings & names.EPISODE:
        is_epsilon = name in ("ep", "eps") and not column.can_identify
        return None if is_epsilon else _NameKind.EPISODE
    if not column.can_identify:
        return None
    if spellings & names.OWNER:
        return _NameKind.OWNER
    if name in names.LOOSE_EPISODE or names.is_identifier(column.name):
        return _NameKind.LOOSE
    return None


def _why_interleaved(draft: Draft, column: Column, groups: np.ndarray, finer: np.ndarray) -> str:
    """Why a column whose values come back is an id, and not a measurement such as "stay"."""
    if names.plain(column.name).endswith(("id", "index", "idx")):
        return USUAL_NAME
    codes = column.codes
    n_ids = column.n_distinct
    comes_round = np.mean(codes[n_ids:] == codes[:-n_ids]) > 0.9
    if comes_round and np.mean(codes[1:] == codes[:-1]) < 0.9:
        return f"{USUAL_NAME}, and its values take turns"
    for other in draft.columns.values():
        is_time = other.kind == "date" or names.plain(other.name, names.TIME_QUALIFIERS) in _TIMES
        if is_time and not other.is_array and _tells_apart(refined(groups, other), column):
            return f"{USUAL_NAME}, and it tells apart the rows of one {other.name!r}"
    if any(_is_smoother_by_id(values, groups, finer) for values in draft.measured(column)):
        return f"{USUAL_NAME}, and rows with one value are alike"
    if draft.jumps_at(np.diff(codes) != 0, column):
        return f"{USUAL_NAME}, and other columns leap where it changes"

    is_yes_or_no = column.flags is not None
    is_id = not is_yes_or_no and (column.kind == "text" or _is_called_id(column))
    if not is_yes_or_no or _is_called_id(column):
        draft.warn(
            f"{column.name!r} was read as {'an id' if is_id else 'a measurement'}, but it may be "
            f"either. Pass {option('episode', column.name)} or {option('episode', '')}."
        )
    return USUAL_NAME if is_id else ""


def _is_smoother_by_id(values: np.ndarray, groups: np.ndarray, finer: np.ndarray) -> bool:
    moves_by_id = np.abs(steps_within(values, finer[: len(values)]))
    if not moves_by_id.any():
        return False
    moves_in_file = np.abs(steps_within(values, groups[: len(values)]))
    sampling_error = 2 / np.sqrt(len(moves_by_id))
    return bool(moves_by_id.mean() < (0.9 - sampling_error) * moves_in_file.mean())


def _times_repeat(moments: np.ndarray) -> bool:
    return bool(moments.max() + 1 <= 0.7 * len(moments))


def _tells_apart(moments: np.ndarray, *columns: Column) -> bool:
    """Whether many rows share a moment, and hardly any share these columns' values too."""
    if not _times_repeat(moments):
        return False
    return bool(refined(moments, *columns).max() + 1 >= 0.99 * len(moments))


def guess_unnamed(draft: Draft, columns: Sequence[Column], clocks: Clocks) -> bool:
    """Whether the values show an id that has no usual name."""
    groups = draft.groups()
    columns = [column for column in columns if column.name not in clocks.names]
    if clocks.best and not clocks.best.is_index:
        panel_ids = _panel_ids(columns, groups, clocks.best.time)
        if panel_ids:
            draft.give(panel_ids, "episode", "it tells apart the rows of one time")
            return True
    is_alone = sum(column.name not in clocks.names for column in draft.free()) < 2
    if is_alone or groups.any() or draft.having(*END_ROLES, "first", "next"):
        return False
    counter_restarts = [np.diff(c.values) != 1 for c in columns if c.is_scalar_number]
    for position, column in enumerate(columns):
        if not (column.can_identify and column.known.all()):
            continue
        changes = np.diff(column.codes) != 0
        n_blocks = changes.sum() + 1
        if n_blocks != column.n_distinct or not 1 < n_blocks <= len(changes) / 3:
            continue
        restarts_a_counter = any(np.array_equal(rows, changes) for rows in counter_restarts)
        leads_the_row = position == 0 and not draft.table.has_header
        if column.kind == "text" or restarts_a_counter or leads_the_row:
            _doubt_blocks(draft, column)
            draft.give([column], "episode", "each value is one block of rows")
            return True
    return False


def _is_unbroken(finer: np.ndarray, groups: np.ndarray) -> bool:
    """Whether each finer group is one block among the rows of its group."""
    changes = np.count_nonzero(np.diff(finer[np.argsort(groups, kind="stable")]))
    return bool(changes == finer.max())


def _panel_ids(columns: Sequence[Column], groups: np.ndarray, time: Column) -> list[Column]:
    """When most times occur more than once, the columns that tell those rows apart."""
    moments = refined(groups, time)
    if not _times_repeat(moments):
        return []
    most_series = 1.5 * np.bincount(moments).max() * (groups.max() + 1)
    candidates = sorted(
        (c for c in columns if c.can_identify and 1 < c.n_distinct <= len(groups) / 2),
        key=lambda c: (c.kind != "text" and not names.is_identifier(c.name), c.n_distinct),
    )[:_MOST_CANDIDATES]
    for chosen in (*combinations(candidates, 1), *combinations(candidates, 2)):
        if not _tells_apart(moments, *chosen):
            continue
        series = refined(groups, *chosen)
        # A measurement with many values would tell the rows apart too, but into many more series.
        are_few = series.max() + 1 <= most_series
        is_in_blocks = _is_unbroken(series, groups)
        if is_in_blocks or (are_few and not _subdivides_time(columns, groups, series)):
            _check_not_variables(chosen)
            return list(chosen)
    return []


def _check_not_variables(columns: Sequence[Column]) -> None:
    for column in columns:
        name = names.plain(column.name, names.ID_QUALIFIERS)
        if column.kind == "text" and name in names.VARIABLE:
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
            in_file = steps_within(column.values, groups)
            in_series = steps_within(column.values, series)
            if in_series.any():
                ratios.append(np.abs(in_file).mean() / np.abs(in_series).mean())
    return bool(ratios) and bool(np.median(ratios) < 0.8)
