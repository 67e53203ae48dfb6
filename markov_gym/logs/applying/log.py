"""A table whose columns have been read, with its schema."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from markov_gym.logs.cells import calendar, numbers
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.reading import label_keys, read_column
from markov_gym.logs.options import Options, look_up, texts
from markov_gym.logs.schema import ColumnSchema, Schema
from markov_gym.logs.table import Table
from markov_gym.logs.wording import counted, listed, option
from markov_gym.support.errors import InputError


@dataclass
class Log:
    """A table, its schema, and each column as the schema reads it."""

    table: Table
    schema: Schema
    columns: dict[str, Column]

    def having(self, *roles: str) -> list[Column]:
        return [self.columns[name] for name in self.schema.having(*roles) if name in self.columns]

    def successors(self) -> dict[str, Column]:
        """The column that holds the next value, for each part of the state that has one."""
        state = self.schema.having("observation", "context", "")
        return {str(c.spec.of): c for c in self.having("next") if c.spec.of in state}

    def flags(self, *roles: str) -> np.ndarray:
        """The rows in which a column with one of these roles marks an end, or a start."""
        flags = np.zeros(len(self.table), bool)
        for column in self.having(*roles):
            flags |= marks(column)
        return flags

    def ids(self) -> list[Column]:
        if any(column.is_array for column in self.having("episode")):
            raise InputError(f"{option('episode')} names a column of arrays. Name an id column.")
        return [
            filled_down(c) if c.spec.alignment == "first row" else c for c in self.having("episode")
        ]

    def groups(self) -> np.ndarray:
        """A number for each row, from its file and its ids."""
        parts = self.table.parts
        return refined(np.zeros(len(self.table), np.int64) if parts is None else parts, *self.ids())

    def time(self) -> Column | None:
        columns = self.having("time")
        if len(columns) > 1:
            combined = calendar.combined(columns)
            if combined is None or len(combined.parts) < len(columns):
                raise InputError(
                    f"The columns {listed(c.name for c in columns)} do not add up to one time. "
                    "Name one, a date and a time of day, or columns called year, month and so on."
                )
            return combined.time
        for column in columns:
            if column.kind == "text" or column.is_array or not column.known.any():
                raise InputError(
                    f"The time column {column.name!r} holds neither numbers nor dates of a known "
                    f"form ({listed(column.labels, 2) or 'no single values'}). "
                    f"Pass {option('date_format')}."
                )
        return calendar.as_time(columns[0]) if columns else None

    def check_readable(self) -> None:
        for column in self.columns.values():
            if column.kind == "unreadable" and column.spec.role not in ("", "unused"):
                raise InputError(f"Cannot read the column {column.name!r}: {column.remark}.")


def marks(column: Column) -> np.ndarray:
    """The rows in which a flag marks the end, or the start, of an episode."""
    if column.flags is None:
        raise InputError(
            f"The column {column.name!r} cannot mark the ends of episodes: it holds more than true "
            f"and false, or 1 and 0. Correct it, name another with {option('terminated')}, or pass "
            f"{option('terminated', '')}."
        )
    return ~column.flags if "continues" in column.spec.roles else column.flags


def refined(groups: np.ndarray, *columns: Column) -> np.ndarray:
    """Split groups of rows by the columns' values; the numbers follow the values' order."""
    for column in columns:
        keys = groups * (column.n_distinct + 1) + column.codes + 1
        if keys.max() < 4 * len(keys):  # counting is several times faster than hashing
            groups = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
        else:
            groups = pd.factorize(keys, sort=True)[0]
    return groups


def filled_down(column: Column) -> Column:
    return replace(column, values=pd.Series(column.values).ffill().to_numpy(), cells=None)


def picked_rows(table: Table, where: dict, options: Options) -> Table:
    """The rows that have one of the wanted values in each of these columns."""
    for given_name, given_values in where.items():
        name = look_up([given_name], table.columns, "where")[0]
        wanted = texts(given_values)
        column = read_column(table, name, ColumnSchema(type="category"), options)
        keys = label_keys([*wanted, *column.labels])
        same_text = np.isin(keys[len(wanted) :], keys[: len(wanted)])
        same_number = np.isin(numbers.from_words(column.labels), numbers.from_words(wanted))
        fits = same_text | same_number
        if not fits.any():
            raise InputError(
                f"{option('where')} asks for {listed(wanted)} in {name!r}, and no row has it. "
                f"Choose from {listed(column.labels, 20)}."
            )
        keep = np.isin(column.values, np.flatnonzero(fits))
        table = replace(table.where(keep), notes=list(table.notes))
        others = f"{counted(np.sum(~keep), 'other')} ({listed(np.array(column.labels)[~fits])})"
        table.notes.append(f"Kept the rows whose {name!r} is {listed(wanted)}, and not {others}.")
    return table
