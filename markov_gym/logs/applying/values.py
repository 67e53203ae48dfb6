"""The chosen columns as rows of numbers, with their variables and spaces."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from gymnasium import spaces

from markov_gym.data.validation import check_width
from markov_gym.history.variables import Variable
from markov_gym.logs.applying.log import Log
from markov_gym.logs.cells import calendar
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.reading import as_category
from markov_gym.logs.limits import MAX_CATEGORIES
from markov_gym.logs.options import Options
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

_NUMERIC = {"number", "date", "clock"}
_MOST_REASONS = 3


def _no_observation(log: Log) -> InputError:
    unused = [column for column in log.having("unused") if column.spec.reason][:_MOST_REASONS]
    reasons = "".join(f" {c.name!r} is not used ({c.spec.reason})." for c in unused)
    return InputError(
        f"No column is left to be an observation among {listed(log.columns)}.{reasons} Name the "
        f"observations with {option('observations')}, or check {option('separator')}."
    )


def state(log: Log, options: Options) -> tuple[list[Column], list[Column], int]:
    """Pictures, other observations and context; their successors, if any; the context's width."""
    observed = sorted(log.having("observation"), key=lambda column: column.kind != "picture")
    if not observed:
        raise _no_observation(log)
    context = [_context(log, name) for name in log.schema.having("context")]
    logged = log.successors()
    pairs = [_paired(column, logged.get(column.name)) for column in observed]
    if options.encode is not None:
        now, later = zip(*pairs, strict=True)
        encoded = _encoded(now, options.encode)
        has_successors = all(column.name in logged for column in observed)
        pairs = [_paired(encoded, _encoded(later, options.encode) if has_successors else None)]
    pairs += [_paired(column, logged.get(column.name)) for column in context]
    columns = [column for column, _ in pairs]
    successors = [successor for _, successor in pairs] if logged else []
    return columns, successors, sum(column.width for column in context)


def _context(log: Log, name: str) -> Column:
    if name in log.columns:
        return log.columns[name]
    source = log.columns[str(log.schema.columns[name].of)]
    time = log.time() if "time" in source.spec.roles else source
    if time is None or time.kind not in (("date", "clock") if name == "hour" else ("date",)):
        raise InputError(f"The context {name!r} is not in the data, and needs dates. Leave it out.")
    log.columns[name] = replace(calendar.derived(name, time), spec=log.schema.columns[name])
    return log.columns[name]


def _paired(column: Column, successor: Column | None) -> tuple[Column, Column]:
    """A label has one number in ``state`` and in ``next_state``."""
    if successor is None:
        return column, replace(column, values=np.broadcast_to(np.nan, column.values.shape))
    is_alike = column.kind in ("text", successor.kind) or {column.kind, successor.kind} <= _NUMERIC
    if column.width != successor.width or not is_alike:
        raise InputError(
            f"{column.name!r} and {successor.name!r} differ in kind. Write them alike."
        )
    if column.kind != "text":
        return column, successor
    successor = as_category(successor)
    labels = tuple(dict.fromkeys(column.labels + successor.labels))
    values = successor.by_label(pd.Index(labels).get_indexer(pd.Index(successor.labels)))
    return replace(column, labels=labels), replace(successor, values=values)


def _encoded(columns: Sequence[Column], encode: Callable[[Any], Any]) -> Column:
    """``encode`` gets the one column's array in its own shape, or else the row of numbers."""
    known = np.logical_and.reduce([column.known for column in columns])
    raw = columns[0].values if len(columns) == 1 else rows_of(columns, np.arange(len(known)))
    outputs: list[np.ndarray] = []
    for row in np.flatnonzero(known):
        returned = encode(raw[row])
        output = pd.to_numeric(np.ravel(returned), errors="coerce")
        outputs.append(np.array(output, np.float64))
        check_width(outputs[-1].size)
        if outputs[-1].shape != outputs[0].shape or not np.isfinite(outputs[-1]).all():
            raise InputError(
                f"encode returned {returned!r} for observation {row}. "
                "It must return finite numbers, and as many each time."
            )
    values = np.full((len(known), outputs[0].size if outputs else 1), np.nan)
    values[known] = np.reshape(outputs, (-1, values.shape[1]))
    return Column("number", values[:, 0] if values.shape[1] == 1 else values, name="obs")


def actions(log: Log) -> list[Column]:
    for column in log.having("action"):
        if column.kind not in ("number", "text") or not column.known.any():
            raise InputError(
                f"The action {column.name!r} is empty, or holds times or pictures. "
                f"Name other columns with {option('actions')}, or pass {option('actions', '')}."
            )
    return log.having("action")


def reward(log: Log) -> list[Column]:
    columns = log.having("reward")
    if len(columns) > 1 or not all(c.is_scalar_number for c in columns):
        raise InputError(
            f"The reward must be one number a row, which {listed(c.name for c in columns)} is not. "
            f"Name a column with {option('reward')}, or pass {option('reward', '')}."
        )
    return columns


def rows_of(columns: Sequence[Column], rows: np.ndarray) -> np.ndarray:
    parts = [column.values[rows].reshape(len(rows), -1) for column in columns]
    return np.concatenate([np.empty((len(rows), 0)), *parts], axis=1, dtype=np.float64)


def variables_of(columns: Sequence[Column]) -> list[Variable]:
    variables = []
    for column in columns:
        if len(column.labels) > MAX_CATEGORIES:
            raise InputError(
                f"The column {column.name!r} holds {len(column.labels):,} different labels, such "
                f"as {listed(column.labels[:1])}, and the limit is {MAX_CATEGORIES}. Leave it out."
            )
        for name in column.variable_names:
            variables.append(Variable(name, len(column.labels), labels=column.labels))
    return variables


def choices(
    columns: Sequence[Column], rows: np.ndarray
) -> tuple[np.ndarray, list[Variable], spaces.Space | None]:
    """The actions. Discrete ones become categories, unless an amount stands beside them."""
    values = rows_of(columns, rows)
    variables = variables_of(columns)
    starts = np.zeros(len(variables), np.int64)
    is_discrete = all(column.spec.type in ("discrete", "category") for column in columns)
    for position, variable in enumerate(variables):
        if variable.labels or not is_discrete:
            continue
        seen = values[np.isfinite(values[:, position]), position]
        if not len(seen) or np.any(seen % 1) or np.ptp(seen) >= MAX_CATEGORIES:
            raise InputError(f"{variable.name!r} is not a few whole numbers. Change its type.")
        starts[position] = seen.min()
        labels = tuple(map(str, range(int(seen.min()), int(seen.max()) + 1)))
        variables[position] = Variable(variable.name, len(labels), labels=labels)
    return values - starts, variables, space_of(variables, starts)


def space_of(variables: Sequence[Variable], starts: Any = None) -> spaces.Space | None:
    """None for a mixture of numbers and categories, which no flat space describes."""
    counts = [variable.n_categories for variable in variables]
    if not counts or any(counts) != all(counts):
        return None
    if not any(counts):
        return spaces.Box(-np.inf, np.inf, (len(counts),), np.float64)
    if len(counts) == 1:
        return spaces.Discrete(counts[0], start=0 if starts is None else int(starts[0]))
    return spaces.MultiDiscrete(counts, start=starts)
