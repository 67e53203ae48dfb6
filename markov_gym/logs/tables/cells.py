"""Decide what a column's cells are, and read them."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs.tables import dates, numbers, vectors
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.names import natural_key
from markov_gym.logs.tables.numbers import matches, sample_of
from markov_gym.logs.tables.options import Options, counted, listed, option
from markov_gym.logs.tables.table import Table
from markov_gym.support.errors import InputError

# Up to this share of a numeric column may be words, which then count as missing.
_MOST_STRAYS = 0.05
_FEW_LABELS = 12
_NEGATIVE = r"^\([$€£]?[\d.]*(,\d{3})*\.?\d*\)$"
_MOST_SORTED_LABELS = 20_000


def read_columns(table: Table, options: Options) -> dict[str, Column]:
    samples = [sample_of(cells) for cells in table.columns.values() if isinstance(cells, pa.Array)]
    marks = numbers.decimal_marks(pa.concat_arrays(samples)) if samples else set()
    reader = _Reader(table, options, marks.pop() if len(marks) == 1 else None)
    return {name: reader.read(name, cells) for name, cells in table.columns.items()}


@dataclass
class _Reader:
    table: Table
    options: Options
    usual_mark: str | None

    def read(self, name: str, cells: Any) -> Column:
        try:
            if isinstance(cells, pa.Array):
                return self._text(name, cells)
            return self._array(name, cells)
        except ValueError as error:
            return Column(name, "unreadable", np.zeros(len(cells)), remark=str(error))

    def _array(self, name: str, cells: np.ndarray) -> Column:
        if cells.dtype.kind in "biuf":
            return self._numbers(name, cells, cells)
        if cells.dtype.kind == "c":
            raise InputError("it holds complex numbers. Save each part as its own column")
        if cells.dtype.kind == "m":
            return Column(name, "clock", cells / np.timedelta64(1, "s"))
        if cells.dtype.kind == "M":
            return _dated(name, dates.from_timestamps(pd.Series(cells)))
        if cells.ndim > 1:
            return self._numbers(name, cells.astype(np.float64))
        cells = cells.astype(object, copy=False)
        known = ~pd.isna(cells)
        types = set(map(type, cells[known]))
        if all(issubclass(kind, int | float | np.number | np.bool_) for kind in types):
            return self._numbers(name, np.where(known, cells, np.nan).astype(np.float64), cells)
        if any(_holds_several(kind) for kind in types):
            return self._numbers(name, vectors.read_held(cells, self.table.place))
        texts = [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells]
        return self._text(name, pa.array(texts, pa.large_string(), mask=~known))

    def _numbers(self, name: str, values: np.ndarray, cells: Any = None) -> Column:
        if values.size == len(values):
            values = values.reshape(-1).astype(np.float64, copy=False)
        if not values.size:
            raise InputError("its cells hold no numbers. Leave it out")
        if self.options.missing:
            codes = pd.to_numeric(pd.Series(self.options.missing, dtype=object), errors="coerce")
            values = np.where(np.isin(values, codes), np.nan, values)
        column = Column(name, "number", values)
        if values.ndim == 1 and np.any(np.abs(values[column.known]) > 2**53):
            column.cells = cells
        if values.dtype.kind == "f" and np.isinf(values).any():
            first = self.table.place(np.argwhere(np.isinf(values))[0, 0])
            column.remark = f"infinite values count as missing (the first is in {first})"
        return column

    def _text(self, name: str, cells: pa.Array) -> Column:
        if "," not in (self.options.decimal, self.usual_mark):
            plain = numbers.read_plain(cells)
            if plain is not None:
                return self._numbers(name, plain, cells)
        cells = _without(pc.utf8_trim_whitespace(cells), numbers.BLANKS, self.options.missing)
        filled = _without(cells, numbers.MISSING_NUMBERS)
        sample = sample_of(filled)
        if not len(sample):
            return Column(name, "number", np.full(len(cells), np.nan))
        found = self._as_numbers(name, filled, sample) or self._as_dates(name, filled, sample)
        if found is None and matches(sample, vectors.BARE).mean() > 0.9:
            found = self._numbers(name, vectors.read_printed(filled, self.table.place))
        if found is None:
            return _labelled(name, cells)
        unread = np.isnan(found.values).reshape(len(cells), -1).all(axis=1)
        strays = np.flatnonzero(unread & filled.is_valid().to_numpy(zero_copy_only=False))
        if not len(strays):
            return found
        examples = listed(filled.take(strays).unique()[:3].to_pylist())
        evidence = f"{examples}; the first is in {self.table.place(strays[0])}"
        what = f"{counted(len(strays), 'cell')} with no {found.kind}"
        if len(strays) <= max(1, _MOST_STRAYS * len(cells)):
            found.remark = f"{what} counted as missing ({evidence})"
            return found
        if found.is_scalar_number and len(filled.unique()) <= _FEW_LABELS:
            return _labelled(name, cells)
        remedy = option("missing") + " with the words that mean a missing value"
        raise InputError(
            f"it has {what} ({evidence}). Correct them, or pass "
            + (remedy if found.kind == "number" else option("date_format"))
        )

    def _as_numbers(self, name: str, cells: pa.Array, sample: pa.Array) -> Column | None:
        if matches(sample, vectors.BRACKETED + r"[^\p{L}]*(\d|array|np\.|True|False|['\"])").any():
            printed = matches(sample, vectors.BRACKETED) & ~matches(sample, _NEGATIVE)
            if printed.mean() > _MOST_STRAYS:
                column = self._numbers(name, vectors.read_printed(cells, self.table.place))
                return column if column.known.any() else None
        decimal = self.options.decimal
        trial = numbers.read_numbers(sample, decimal, self.usual_mark or ".")
        # Many different numbers among a few repeated words are still measurements.
        distinct = len(np.unique(trial[~np.isnan(trial)]))
        words = len(pc.filter(sample, np.isnan(trial)).unique())
        if np.isnan(trial).mean() >= 0.5 and distinct <= _FEW_LABELS + words:
            return None
        return self._numbers(name, numbers.read_numbers(cells, decimal, self.usual_mark), cells)

    def _as_dates(self, name: str, cells: pa.Array, sample: pa.Array) -> Column | None:
        form = self.options.date_format
        if form and np.isfinite(dates.read_with_format(sample, form).seconds).mean() > 0.5:
            return _dated(name, dates.read_with_format(cells, form))
        if matches(sample, r"\d").mean() <= 0.5:
            return None
        if np.isfinite(dates.read_dates(sample, decide=False).seconds).mean() <= 0.5:
            return None
        column = _dated(name, dates.read_dates(cells))
        if form and column.kind == "date":
            raise InputError(
                f"{sample[0].as_py()!r} does not fit {option('date_format', form)}. "
                "Correct the format, or leave it out"
            )
        return column


def _holds_several(kind: type) -> bool:
    return hasattr(kind, "__len__") and not issubclass(kind, str | bytes | Mapping)


def _without(cells: pa.Array, usual: tuple[str, ...], more: Any = None) -> pa.Array:
    spellings = pa.array([*usual, *(word.lower() for word in more or ())], cells.type)
    return pc.if_else(pc.is_in(pc.ascii_lower(cells), spellings), None, cells)


def _dated(name: str, read: dates.Dates) -> Column:
    kind: Any = "date" if read.has_day else "clock"
    return Column(name, kind, read.seconds, remark=read.remark, utc_offset=read.utc_offset)


def _label_keys(labels: list[str]) -> list[str]:
    """Rain is rain, but labels of one or two letters may be a code, such as AA, Aa and aa."""
    keys = [" ".join(unicodedata.normalize("NFKC", label).split()) for label in labels]
    is_code = all(len(key) <= 2 for key in keys)
    return keys if is_code else [key.casefold().removesuffix(".") for key in keys]


def _labelled(name: str, cells: pa.Array) -> Column:
    encoded = cells.dictionary_encode()
    labels = encoded.dictionary.to_pylist()
    ranks = np.arange(len(labels), dtype=np.float64)
    remark = ""
    if len(labels) <= _MOST_SORTED_LABELS:
        keys = _label_keys(labels)
        spelling = dict(zip(reversed(keys), reversed(labels), strict=True))
        for key, label in zip(keys, labels, strict=True):
            if label != spelling[key]:
                remark = f"spellings such as {listed([label, spelling[key]])} count as one"
        order = sorted(spelling, key=lambda key: (natural_key(key), key))
        ranks = pd.Index(order).get_indexer(pd.Index(keys)).astype(np.float64)
        labels = [spelling[key] for key in order]
    values = np.append(ranks, np.nan)[encoded.indices.fill_null(-1).to_numpy()]
    return Column(name, "text", values, tuple(labels), remark)
