"""Excel and OpenDocument workbooks."""

from collections.abc import Iterator, Sequence
from typing import IO, Any

import pandas as pd

from markov_gym.logs.formats.text.grid import grid_table
from markov_gym.logs.options import Options, matching, texts
from markov_gym.logs.table import Table, stacked
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

# A sheet this many times longer than any other is the data; the rest are notes or summaries.
_DOMINANCE = 4


def read_workbook(file: IO[bytes], options: Options, is_xlsx: bool = False) -> Table:
    with _opened(file, is_xlsx) as book:
        names = [str(name) for name in book.sheet_names]
        stated = [_sheet_called(wanted, names) for wanted in texts(options.file.sheet or [])]
        tables = {}
        errors = []
        for name in stated or _visible(book, names):
            rows = ((n, list(map(_text, row))) for n, row in enumerate(_rows(book, name), 1))
            try:
                tables[name] = grid_table(rows, options.file, "sheet")
            except InputError as error:
                errors.append(error)
    if not tables or (stated and errors):
        raise errors[0]
    chosen = stated or _sheets_of_data(tables)
    table = stacked([tables[name] for name in chosen], "the sheets", chosen)
    table.dialect["sheet"] = chosen
    others = [name for name in names if name not in chosen]
    if others:
        table.notes.insert(
            0, f"Read {listed(chosen)} and not the sheets {listed(others)}; see {option('sheet')}."
        )
    return table


def _opened(file: IO[bytes], is_xlsx: bool) -> pd.ExcelFile:
    try:
        return pd.ExcelFile(file, engine="openpyxl" if is_xlsx else "calamine")
    except ImportError as error:
        raise InputError(
            "It is an .xls, .xlsb or .ods workbook, or one with a password. Save it as plain .xlsx "
            "or CSV, or add a reader for those formats with: pip install python-calamine"
        ) from error
    except Exception as error:  # each engine has errors of its own
        raise InputError(f"It cannot be opened as a workbook ({error}). Save it again.") from error


def _sheet_called(wanted: str, names: list[str]) -> str:
    found = matching(wanted, names)
    if len(found) != 1:
        raise InputError(f"There is no sheet {wanted!r}. Choose from {listed(names, 30)}.")
    return found[0]


def _visible(book: pd.ExcelFile, names: list[str]) -> list[str]:
    sheets = getattr(book.book, "worksheets", ())
    hidden = [sheet.title for sheet in sheets if sheet.sheet_state != "visible"]
    return [name for name in names if name not in hidden]


def _sheets_of_data(tables: dict[str, Table]) -> list[str]:
    """The longest table's sheet, and those with the same columns."""
    longest = max(tables.values(), key=len)
    alike = [name for name in tables if list(tables[name].columns) == list(longest.columns)]
    if any(_DOMINANCE * len(tables[name]) > len(longest) for name in tables.keys() - alike):
        raise InputError(
            f"It has different tables on the sheets {listed(tables)}. "
            f"Choose one with {option('sheet')}."
        )
    return alike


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
        text = repr(cell)
        has_three_decimals = text[-4:-3] == "." and "e" not in text
        return f"{text}e0" if has_three_decimals else text
    return str(cell)
