"""The chosen columns as rows of numbers, with their variables and spaces."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from gymnasium import spaces

from markov_gym.data.validation import check_width
from markov_gym.history.variables import Variable
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.limits import MAX_CATEGORIES
from markov_gym.logs.tables.options import counted, option
from markov_gym.support.errors import InputError

_MOST_DISCRETE_ACTIONS = 32


def variables_of(column: Column) -> list[Variable]:
    if column.kind != "text":
        if column.values.ndim == 1:
            return [Variable(column.name)]
        indices = np.ndindex(column.values.shape[1:])
        return [Variable(f"{column.name}[{','.join(map(str, index))}]") for index in indices]
    if len(column.labels) > MAX_CATEGORIES:
        raise InputError(
            f"The column {column.name!r} holds {len(column.labels):,} different texts, such as "
            f"{column.labels[0][:40]!r}, and a category may have {MAX_CATEGORIES}. Leave it out."
        )
    return [Variable(column.name, n_categories=len(column.labels), labels=column.labels)]


def rows_of(columns: Sequence[Column], rows: np.ndarray) -> np.ndarray:
    parts = [column.values[rows].reshape(len(rows), -1) for column in columns]
    return np.concatenate([np.empty((len(rows), 0)), *parts], axis=1, dtype=np.float64)


def share_labels(column: Column, successor: Column) -> None:
    """Number the labels of ``state`` and ``next_state`` alike."""
    if (column.kind == "text") != (successor.kind == "text"):
        raise InputError(
            f"Only one of {column.name!r} and {successor.name!r} holds text. Write them alike."
        )
    if column.kind == "text":
        labels = tuple(dict.fromkeys(column.labels + successor.labels))
        codes = np.append(pd.Index(labels).get_indexer(pd.Index(successor.labels)), np.nan)
        successor.values = codes[np.nan_to_num(successor.values, nan=-1).astype(int)]
        column.labels = successor.labels = labels


def without_missing_codes(column: Column) -> Column:
    """Instruments write -999 and the like for no reading. Such a value lies far from the rest."""
    if not column.is_scalar_number or not column.known.any():
        return column
    values = column.values
    for code in (np.nanmin(values), np.nanmax(values)):
        if re.fullmatch(r"-99+(\.9+)?|9999+(\.9+)?|999\.9+", f"{code:.7g}"):
            rest = values[column.known & (values != code)]
            if len(np.unique(rest)) > 2 and np.abs(rest - code).min() > np.ptp(rest):
                count = counted(np.sum(values == code), "cell")
                remark = (
                    f"{code:.7g} lies far from its other values and counts as missing ({count})"
                )
                values = np.where(values == code, np.nan, values)
                column = replace(column, values=values, remark=remark)
    return column


def encoded(columns: Sequence[Column], encode: Callable[[Any], Any]) -> Column:
    """``encode`` gets the one column's array in its own shape, or else the row of numbers."""
    known = np.logical_and.reduce([column.known for column in columns])
    raw = columns[0].values if len(columns) == 1 else rows_of(columns, np.arange(len(known)))
    outputs = []
    for row in np.flatnonzero(known):
        outputs.append(np.array(encode(raw[row]), dtype=np.float64).ravel())
        check_width(outputs[-1].size)
        if outputs[-1].shape != outputs[0].shape or not np.isfinite(outputs[-1]).all():
            raise InputError(
                f"encode returned {outputs[-1]} for observation {row}. "
                "It must return finite numbers, and as many each time."
            )
    values = np.full((len(known), outputs[0].size if outputs else 1), np.nan)
    values[known] = np.reshape(outputs, (-1, values.shape[1]))
    return Column("obs", "number", values[:, 0] if values.shape[1] == 1 else values)


def read_actions(
    columns: Sequence[Column], rows: np.ndarray
) -> tuple[np.ndarray, list[Variable], spaces.Space | None]:
    """Actions that are a few consecutive whole numbers become categories, as in Gymnasium."""
    for column in columns:
        if column.kind in ("date", "clock") or not column.known.any():
            raise InputError(
                f"The action {column.name!r} is empty, or holds times. "
                f"Name other columns with {option('actions')}, or pass {option('actions', '')}."
            )
    values = rows_of(columns, rows)
    variables = [variable for column in columns for variable in variables_of(column)]
    levels = [np.unique(column[np.isfinite(column)]) for column in values.T]
    starts = np.zeros(len(variables), np.int64)
    if all(v.n_categories or _are_choices(seen) for v, seen in zip(variables, levels, strict=True)):
        for i, (variable, seen) in enumerate(zip(variables, levels, strict=True)):
            if not variable.n_categories:
                starts[i] = seen[0]
                labels = tuple(map(str, range(starts[i], int(seen[-1]) + 1)))
                variables[i] = replace(variable, n_categories=len(labels), labels=labels)
    return values - starts, variables, space_of(variables, starts)


def _are_choices(levels: np.ndarray) -> bool:
    if not len(levels) or np.any(levels != np.round(levels)) or levels[0] > 1:
        return False
    return bool(np.ptp(levels) < min(_MOST_DISCRETE_ACTIONS, 2 * len(levels)))


def space_of(
    variables: Sequence[Variable], starts: np.ndarray | None = None
) -> spaces.Space | None:
    """None for a mixture of numbers and categories, which no flat space describes."""
    counts = [variable.n_categories for variable in variables]
    if not counts or any(counts) != all(counts):
        return None
    if not any(counts):
        return spaces.Box(-np.inf, np.inf, (len(counts),), np.float64)
    if len(counts) == 1:
        return spaces.Discrete(counts[0], start=0 if starts is None else int(starts[0]))
    return spaces.MultiDiscrete(counts, start=starts)
