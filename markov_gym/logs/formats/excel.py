"""Excel and OpenDocument workbooks."""

from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import pandas as pd

from markov_gym.logs.formats.grid import grid_table
from markov_gym.logs.tables.lookup import matching
from markov_gym.logs.tables.options import Options, listed, option
from markov_gym.logs.tables.table import Table, stacked
from markov_gym.support.errors import InputError

# A sheet this many times longer than any other is the data; the rest are notes or summaries.
_DOMINANCE = 4


def read_workbook(file: BinaryIO, options: Options, *, is_xlsx: bool = False) -> Table:
    try:
        book = pd.ExcelFile(file, engine="openpyxl" if is_xlsx else "calamine")
    except ImportError as error:
        raise InputError(
            "It is an .xls, .xlsb or .ods workbook, or one with a password. Save it as plain .xlsx "
            "or CSV, or add a reader for those formats with: pip install python-calamine"
        ) from error
    except Exception as error:  # each engine has errors of its own
        raise InputError(f"It cannot be opened as a workbook ({error}). Save it again.") from error
    with book:
        names = [str(name) for name in book.sheet_names]
        if options.sheet is not None:
            chosen = matching(options.sheet, names)
            if len(chosen) != 1:
                raise InputError(
                    f"There is no sheet {options.sheet!r}. Choose from {listed(names, 30)}."
                )
            return _read_sheet(book, chosen[0], options)
        hidden = {
            s.title for s in getattr(book.book, "worksheets", ()) if s.sheet_state != "visible"
        }
        tables, errors = {}, []
        for name in [name for name in names if name not in hidden]:
            try:
                tables[name] = _read_sheet(book, name, options)
            except ValueError as error:
                errors.append(error)
    if not tables:
        raise errors[0]
    longest = max(tables.values(), key=len)
    alike = [name for name, table in tables.items() if list(table.columns) == list(longest.columns)]
    if any(_DOMINANCE * len(tables[name]) > len(longest) for name in tables.keys() - alike):
        raise InputError(
            f"It has different tables on the sheets {listed(tables)}. "
            f"Choose one with {option('sheet')}."
        )
    table = stacked([tables[name] for name in alike], "the sheets", alike)
    if others := [name for name in names if name not in alike]:
        table.notes.insert(
            0, f"Read {listed(alike)} and not the sheets {listed(others)}; see {option('sheet')}."
        )
    return table


def _read_sheet(book: pd.ExcelFile, name: str, options: Options) -> Table:
    rows = enumerate(_rows(book, name), 1)
    return grid_table(((n, list(map(_text, row))) for n, row in rows), options, "sheet")


def _rows(book: pd.ExcelFile, name: str) -> Iterator[Sequence[Any]]:
    if not hasattr(book.book, "worksheets"):
        frame = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
        return frame.itertuples(index=False, name=None)
    # Row by row, since one stray cell in a far corner makes the whole rectangle vast.
    sheet = book.book[name]
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        # With an exponent, no rule for thousands can mistake the point in 1.234.
        return f"{cell!r}e0" if repr(cell)[-4:-3] == "." and "e" not in repr(cell) else repr(cell)
    return str(cell)
