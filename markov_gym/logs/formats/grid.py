"""Rows of text become a Table, less the titles, comments and totals around the data."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs.formats.header import Header, find_header, is_value, is_word
from markov_gym.logs.formats.separators import Row
from markov_gym.logs.tables.limits import check_header, check_size
from markov_gym.logs.tables.numbers import matches
from markov_gym.logs.tables.options import Options, counted, listed, option
from markov_gym.logs.tables.table import Table, distinct_names
from markov_gym.support.errors import InputError

SAMPLE_ROWS = 400
_CELLS_AT_ONCE = 200_000
_COMMENT = r"^(#|//|%)(\s|$|#|[A-Za-z][a-z])"
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|gesamt)\b.{0,12}", re.IGNORECASE)
_MOST_OVERLONG = 0.02


# In a sheet, a cell cannot slip into another column. Between spaces, an empty one leaves no trace.
Layout = Literal["sheet", "separated", "spaced"]


def grid_table(rows: Iterator[Row], options: Options, layout: Layout) -> Table:
    row_word = "row" if layout == "sheet" else "line"
    head = list(islice(rows, SAMPLE_ROWS + (options.header or 0)))
    sample = [(number, cells) for number, row in head if (cells := _trimmed(row))]
    if not sample:
        raise InputError("It is empty. Check that the export finished.")
    check_size(n_columns=max(len(cells) for _, cells in sample))
    header = _header(sample, options.header)
    data = [cells for _, cells in sample[header.start :]]
    if not data:
        raise InputError("It has column names but no rows of data. Check that the export finished.")
    if layout == "spaced" and options.header is None:
        header = _fitted(header, data)
    names = _names(header, data)
    check_header(names, options)
    first_line = sample[header.start][0]
    body = chain((row for row in head if row[0] >= first_line), rows)
    columns, numbers, widths, overflows = _columns(body, len(names))

    table = Table(dict(zip(names, columns, strict=True)), row_word=row_word, row_numbers=numbers)
    table.has_header = header.names is not None
    if header.names is None:
        table.notes.append(
            f"There is no header, so the columns are called {listed(names, 3)}. If one is an "
            f"action, a reward or an end flag, say so with {option('actions')}, {option('reward')} "
            f"or {option('terminated')}."
        )
    if skipped := [cells for number, cells in sample[: header.start] if number != header.line]:
        examples = listed((" ".join(filter(None, cells)) for cells in skipped), 2)
        table.notes.append(f"Skipped {counted(len(skipped), row_word)} above the data: {examples}.")
    if layout == "sheet":
        widths[:] = len(names)
    keep = _data_rows(table, widths, header)
    if layout != "sheet":
        _blank_ragged_rows(table, widths, overflows & keep, keep, layout)
    elif overflows.any():
        first = table.place(overflows.argmax())
        table.notes.append(f"Ignored cells to the right of the table (the first is in {first}).")
    if not keep.all():
        table.columns = {name: pc.filter(cells, keep) for name, cells in table.columns.items()}
        table.row_numbers = numbers[keep]
        table.parts = None if table.parts is None else table.parts[keep]
    return table


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header(sample: list[Row], line: int | None) -> Header:
    """The names may be in a comment, as numpy.savetxt writes them."""
    bare = [i for i, (_, cells) in enumerate(sample) if not re.match(_COMMENT, cells[0])]
    if line is None and bare:
        header = find_header([sample[i] for i in bare], None)
        start = bare[header.start] if header.start < len(bare) else len(sample)
        if header.names is not None or not bare[0]:
            return Header(header.names, header.line, start)
        line, cells = sample[bare[0] - 1]
        width = len(sample[bare[-1]][1])
        names = _uncommented(cells, width)
        return Header(names, line, start) if len(names) == width else Header(None, 0, start)
    header = find_header(sample, line)
    names_or_none = header.names and _uncommented(header.names, len(sample[-1][1]))
    return Header(names_or_none, header.line, header.start)


def _uncommented(cells: list[str], width: int) -> list[str]:
    first = cells[0].lstrip("#/% ")
    return [first, *cells[1:]] if first or len(cells) == width else cells[1:]


def _fitted(header: Header, data: list[list[str]]) -> Header:
    """Between spaces, "Time (s)" is one name. Too many names for any row are a title instead."""
    width = max(map(len, data))
    if header.names is None or len(header.names) <= width:
        return header
    names = re.split(r" (?![\[(])", " ".join(header.names))
    if len(names) == width:
        return Header(names, header.line, header.start)
    return Header(None, 0, header.start)


def _names(header: Header, data: list[list[str]]) -> list[str]:
    widths = Counter(map(len, data))
    width = max(
        w
        for w, count in widths.items()
        if count > len(data) / 10 or count == widths.most_common(1)[0][1]
    )
    if header.names is None:
        return [f"column_{position + 1}" for position in range(width)]
    names = header.names
    if width == len(names) + 1 and names[0] and widths[width] > 0.9 * len(data):
        # R leaves out the name of its row labels.
        labels = [cells[0] for cells in data]
        if all(label.isdigit() for label in labels) and labels[:3] in (
            ["0", "1", "2"],
            ["1", "2", "3"],
        ):
            names = ["", *names]
    return distinct_names(names)


def _columns(
    rows: Iterator[Row], width: int
) -> tuple[list[pa.Array], np.ndarray, np.ndarray, np.ndarray]:
    """The columns and, for each row, its number, its width, and whether it overflows them."""
    columns: list[list[pa.Array]] = [[] for _ in range(width)]
    facts = []
    while chunk := list(islice(rows, max(1, _CELLS_AT_ONCE // width))):
        numbers, fields = zip(*chunk, strict=True)
        lists = pa.array(fields, pa.list_(pa.large_string()))
        cells, offsets = pc.utf8_trim_whitespace(lists.flatten()), lists.offsets.to_numpy()
        widths = np.diff(offsets)
        for position, pieces in enumerate(columns):
            pieces.append(cells.take(pa.array(offsets[:-1] + position, mask=widths <= position)))
        n_filled = np.r_[0, np.cumsum(pc.binary_length(cells).to_numpy() > 0)]
        beyond = n_filled[offsets[1:]] - n_filled[offsets[:-1] + np.minimum(widths, width)]
        is_blank_line = (widths == 1) & (n_filled[offsets[1:]] == n_filled[offsets[:-1]])
        facts.append(
            (np.array(numbers), np.where(is_blank_line & (width > 1), 0, widths), beyond > 0)
        )
    row_numbers, widths, overflows = (np.concatenate(fact) for fact in zip(*facts, strict=True))
    return [pa.concat_arrays(columns.pop(0)) for _ in range(width)], row_numbers, widths, overflows


def _data_rows(table: Table, widths: np.ndarray, header: Header) -> np.ndarray:
    columns = list(table.columns.values())
    filled = np.logical_or.reduce(
        [pc.binary_length(c).fill_null(0).to_numpy() > 0 for c in columns]
    )
    # In a single column an empty line is a missing value, unless the file is double-spaced.
    keep = (widths > 0) | (len(columns) == 1 and filled.mean() > 0.6)
    comments = matches(columns[0], _COMMENT)
    if comments.any():
        table.notes.append(f"Skipped {counted(comments.sum(), 'comment')} among the data.")
    keep &= ~comments
    if header.names is not None:
        repeats = np.ones(len(table), bool)
        for cells, name in zip(columns[-len(header.names) :], header.names, strict=False):
            repeats &= pc.equal(cells, name).fill_null(False).to_numpy(zero_copy_only=False)
        if repeats.any() and any(map(is_word, header.names)):
            table.parts, table.parts_are = np.cumsum(repeats), "repeats of the header"
            keep &= ~repeats
    candidates = np.flatnonzero(keep & filled)
    n_footer = _footer_length([[c[i].as_py() or "" for c in columns] for i in candidates[-40:]])
    if n_footer:
        first = candidates[-n_footer]
        text = listed([" ".join(filter(None, (cells[first].as_py() for cells in columns)))])
        table.notes.append(f"Skipped {counted(n_footer, table.row_word)} below the data: {text}.")
    end = candidates[-n_footer - 1] + 1 if len(candidates) else 0
    keep[end:] = False
    if n_empty := np.sum((~keep & (widths == 0))[:end]):
        empty = counted(n_empty, f"empty {table.row_word}")
        table.notes.append(f"Skipped {empty} among the data; an empty one ends no episode.")
    return keep


def _footer_length(rows: list[list[str]]) -> int:
    """How many of these last rows are totals or remarks."""
    ordinary = {cell for cells in rows[: len(rows) // 2] for cell in cells}
    if not any(map(is_value, ordinary)):
        return 0
    length = 0
    for cells in reversed(rows[len(rows) // 2 + 1 :]):
        new_words = [cell for cell in cells if is_word(cell) and cell not in ordinary]
        is_total = any(_TOTAL.fullmatch(word) for word in new_words)
        if not is_total and (not new_words or any(map(is_value, cells))):
            break
        length += 1
    return length


def _blank_ragged_rows(
    table: Table, widths: np.ndarray, overflows: np.ndarray, keep: np.ndarray, layout: Layout
) -> None:
    width = len(table.columns)
    if overflows.sum() > max(1, _MOST_OVERLONG * len(table)):
        row = overflows.argmax()
        raise InputError(
            f"{table.place(row).capitalize()} has {widths[row]} fields, but there are {width} "
            f"column names ({overflows.sum():,} rows are too long). Name every column, quote cells "
            f"that hold the separator, or pass {option('separator')} or {option('header')}."
        )
    short = keep & (widths > 0) & (widths < width)
    # Many short rows are a writer that omits empty cells at the end; a rare one is damaged.
    if layout == "separated" and short.sum() > max(1, _MOST_OVERLONG * len(table)):
        table.notes.append(f"{short.sum():,} rows end early; their last cells count as missing.")
        short[:] = False
    ragged = overflows | short
    if ragged.any():
        table.columns = {name: pc.if_else(ragged, None, c) for name, c in table.columns.items()}
        table.damaged = ragged[keep]
        table.notes.append(
            f"{counted(ragged.sum(), 'row')} with other than {width} fields counted as missing "
            f"(the first is {table.place(ragged.argmax())})."
        )
