"""Read a column's cells as the type that the schema gives them."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs.cells import dates, numbers, vectors
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.pictures import holds_frames
from markov_gym.logs.names import natural_key
from markov_gym.logs.options import Options
from markov_gym.logs.schema import ColumnSchema
from markov_gym.logs.table import Table
from markov_gym.logs.wording import counted, listed, option
from markov_gym.support.errors import InputError

# Up to this share of a column of numbers or dates may be words, which then count as missing.
MOST_STRAYS = 0.05
_MOST_SORTED_LABELS = 20_000


def typed_cells(cells: Any) -> Any:
    """Python objects as numbers or as Arrow text. Only those that hold arrays stay objects."""
    if isinstance(cells, pa.Array) or cells.dtype.kind not in "OSUTV" or cells.ndim > 1:
        return cells
    cells = cells.astype(object, copy=False)
    known = ~pd.isna(cells)
    types = set(map(type, cells[known]))
    if any(hasattr(t, "__len__") and not issubclass(t, str | bytes | Mapping) for t in types):
        return cells
    if all(issubclass(kind, int | float | np.number | np.bool_) for kind in types):
        values = np.where(known, cells, np.nan).astype(np.float64)
        if not np.any(np.abs(values) > 2**53):  # or else ids would lose their last digits
            return values
    texts = [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells]
    return pa.array(texts, pa.large_string(), mask=~known)


def without(cells: pa.Array, missing: Any) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    spellings = pa.array([str(word).lower() for word in missing], cells.type)
    return pc.if_else(pc.is_in(pc.utf8_lower(cells), spellings), None, cells)


def read_column(table: Table, name: str, spec: ColumnSchema, options: Options) -> Column:
    """A column that cannot be read stops the loading only if it is needed."""
    try:
        if spec.type == "unreadable":
            raise InputError("the schema gives it no type. Give it one")
        column = _read(table, name, spec, options)
        column = as_category(column) if spec.type == "category" else column
    except ValueError as error:  # pandas and Arrow word some of their own
        column = Column("unreadable", np.zeros(len(table)), remark=str(error))
    column.name = name
    column.spec = spec
    column.entry_names = table.entry_names.get(name, ())
    return column


def _read(table: Table, name: str, spec: ColumnSchema, options: Options) -> Column:
    cells = table.columns[name]
    if name in options.frames.shrinkers and cells.ndim == 1 and cells.dtype != object:
        return Column("picture", cells)
    if isinstance(cells, pa.Array):
        is_plain = spec.type not in ("date", "clock") and spec.decimal == "."
        values = numbers.read_plain(cells) if is_plain else None
        if values is None:
            return _text(table, cells, spec)
    elif cells.dtype.kind == "c":
        raise InputError("it holds complex numbers. Save each part as its own column")
    elif cells.dtype.kind == "m":
        return Column("clock", cells / np.timedelta64(1, "s"))
    elif cells.dtype.kind == "M":
        return dates.from_timestamps(pd.Series(cells))
    elif cells.dtype.kind in "biuf":
        values = cells
    else:
        values = cells.astype(float) if cells.ndim > 1 else vectors.read_held(cells, table.place)
    if options.encode is None and holds_frames(values.shape, values.dtype):
        return Column("picture", options.frames.add(name, values))
    if spec.type == "date" and spec.format and values.ndim == 1:
        return dates.from_numbers(values.astype(np.float64), spec.format)
    return _numbers(table, values, spec, cells)


def _numbers(table: Table, values: np.ndarray, spec: ColumnSchema, cells: Any) -> Column:
    if not values.size:
        raise InputError("its cells hold no numbers. Leave it out")
    if values.size == len(values):
        values = values.reshape(-1).astype(np.float64, copy=False)
    column = Column("number", values)
    if spec.missing:
        is_code = np.isin(values, numbers.from_words(spec.missing))
        if is_code.any():
            column.values = np.where(is_code, np.nan, values)
            n_cells = counted(is_code.sum(), "cell")
            column.remark = f"{values[is_code][0]:.7g} counts as missing ({n_cells})"
    if cells is not None and values.ndim == 1 and np.any(np.abs(values[column.known]) > 2**53):
        column.cells = cells
    is_picture = holds_frames(values.shape, values.dtype)
    if values.dtype.kind == "f" and not is_picture and np.isinf(values).any():
        first = table.place(np.argwhere(np.isinf(values))[0, 0])
        column.remark = f"infinite values count as missing (the first is in {first})"
    return column


def _text(table: Table, cells: pa.Array, spec: ColumnSchema) -> Column:
    if spec.type == "category":
        return _labelled(without(cells, [*numbers.BLANKS, *spec.missing]))
    cells = without(cells, [*numbers.MISSING_NUMBERS, *spec.missing])
    if spec.type in ("date", "clock"):
        column = dates.read_dates(cells, spec.format)
        values = column.values
    elif spec.type in ("array", "picture") or spec.format == "array":
        values = vectors.read_printed(cells, table.place)
        column = _numbers(table, values, spec, None)
    else:
        values = numbers.read_numbers(cells, spec.decimal)
        column = _numbers(table, values, spec, cells)
    has_no_value = np.isnan(values).reshape(len(cells), -1).all(axis=1)
    strays = np.flatnonzero(has_no_value & cells.is_valid().to_numpy(zero_copy_only=False))
    if not len(strays):
        return column
    examples = listed(cells.take(strays).unique()[:3].to_pylist())
    evidence = f"{examples}; the first is in {table.place(strays[0])}"
    what = f"{counted(len(strays), 'cell')} with no {column.kind}"
    if len(strays) > max(1, MOST_STRAYS * len(cells)):
        words = f"{option('missing')} with the words that mean a missing value"
        remedy = words if column.kind == "number" else option("date_format")
        raise InputError(f"it has {what} ({evidence}). Correct them, or pass {remedy}")
    column.remark = f"{what} counted as missing ({evidence})"
    return column


def label_keys(labels: Any) -> list[str]:
    """Rain is rain, but labels of one or two letters may be a code, such as AA, Aa and aa."""
    keys = [" ".join(unicodedata.normalize("NFKC", label).split()) for label in labels]
    is_code = all(len(key) <= 2 for key in keys)
    return keys if is_code else [key.casefold().removesuffix(".") for key in keys]


def _labelled(cells: pa.Array) -> Column:
    encoded = cells.dictionary_encode()
    labels = encoded.dictionary.to_pylist()
    ranks = np.arange(len(labels))
    remark = ""
    if len(labels) <= _MOST_SORTED_LABELS:
        keys = label_keys(labels)
        spelling = dict(zip(reversed(keys), reversed(labels), strict=True))
        for key, label in zip(keys, labels, strict=True):
            if label != spelling[key]:
                remark = f"spellings such as {listed([label, spelling[key]])} count as one"
        order = sorted(spelling, key=lambda key: (natural_key(key), key))
        ranks = pd.Index(order).get_indexer(pd.Index(keys))
        labels = [spelling[key] for key in order]
    values = np.append(ranks, np.nan)[encoded.indices.fill_null(-1).to_numpy()]
    return Column("text", values, tuple(labels), remark)


def as_category(column: Column) -> Column:
    if column.kind == "text":
        return column
    if column.is_array:
        raise InputError("it holds arrays, and a category is one label a row. Give it another type")
    codes, first_rows = np.unique(column.codes, return_index=True)
    rows = first_rows[codes >= 0]
    if column.cells is None:
        labels = tuple(map(column.show, rows))
    else:
        labels = tuple(str(column.cells[row]) for row in rows)
    values = np.where(column.known, column.codes, np.nan)
    return replace(column, kind="text", values=values, labels=labels)
