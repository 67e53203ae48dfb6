"""Find the columns that say which episode a row belongs to."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from markov_gym.logs.tables import names
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.options import listed, option
from markov_gym.logs.tables.spacing import steps_within
from markov_gym.support.errors import InputError

_MOST_CANDIDATES = 6


def refined(groups: np.ndarray, *columns: Column) -> np.ndarray:
    """Split groups of rows by the columns' values; the numbers follow the values' order."""
    for column in columns:
        groups = pd.factorize(groups * (column.n_distinct + 1) + column.codes + 1, sort=True)[0]
    return groups


def filled_down(column: Column) -> Column:
    """An id written only on its episode's first row, as merged cells are, on all its rows."""
    if column.values.ndim == 1 and column.known[0] and column.known.sum() == column.n_distinct:
        return replace(column, values=pd.Series(column.values).ffill().to_numpy(), cells=None)
    return column


def named_identifiers(columns: Sequence[Column], groups: np.ndarray) -> list[Column]:
    """The columns whose names and values both fit. Together they identify an episode."""
    tiers = {column: tier for column in columns if (tier := _tier(column)) is not None}
    found: list[Column] = []
    for column in map(filled_down, sorted(tiers, key=tiers.__getitem__)):
        finer, tier = refined(groups, column), _tier(column)
        if column.known.mean() < 0.5 or (tier and finer.max() == groups.max()):
            continue
        # An id that differs on every row numbers the rows, unless it is plainly called an episode.
        rows_each = len(groups) / (finer.max() + 1)
        if rows_each > (1.5 if tier else 1) and (tier != 2 or _is_unbroken(finer, groups)):
            found.append(column)
            groups = finer
    return found


def _tier(column: Column) -> int | None:
    name = names.plain(column.name, names.ID_QUALIFIERS)
    if column.values.ndim > 1 or column.kind == "unreadable":
        return None
    if {name, name.removesuffix("id")} & names.EPISODE:
        return 0 if column.can_identify or name != "ep" else None
    if not column.can_identify:
        return None
    if {name, name.removesuffix("id")} & names.OWNER:
        return 1
    return 2 if name in names.LOOSE_EPISODE or names.is_identifier(column.name) else None


def _is_unbroken(finer: np.ndarray, groups: np.ndarray) -> bool:
    """Whether each finer group is one block among the rows of its group."""
    changes = np.count_nonzero(np.diff(finer[np.argsort(groups, kind="stable")]))
    return bool(changes == finer.max())


def panel_identifiers(columns: Sequence[Column], groups: np.ndarray, time: Column) -> list[Column]:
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
        if refined(moments, *chosen).max() + 1 >= 0.99 * n_rows and (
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


def block_identifiers(columns: Sequence[Column], has_header: bool) -> list[Column]:
    """With no usual name: a label, or a number, that marks blocks of rows."""
    for position, column in enumerate(columns):
        if not column.can_identify or not column.known.all():
            continue
        changes = np.diff(column.codes) != 0
        if not 1 < column.n_distinct == changes.sum() + 1 <= len(changes) / 3:
            continue
        counter_restarts = any(
            np.array_equal(np.diff(other.values) != 1, changes)
            for other in columns
            if other.is_scalar_number
        )
        if column.kind == "text" or counter_restarts or (position == 0 and not has_header):
            return [column]
    return []
