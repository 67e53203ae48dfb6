"""Rows of text become a Table, less the titles, comments and totals around the data."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs.cells.numbers import matches
from markov_gym.logs.formats.header import find_header, is_value, is_word, qualified
from markov_gym.logs.formats.separators import Row
from markov_gym.logs.limits import check_size
from markov_gym.logs.schema import Dialect
from markov_gym.logs.table import Table, distinct_names
from markov_gym.logs.wording import counted, listed, option
from markov_gym.support.errors import InputError

SAMPLE_ROWS = 400
_CELLS_AT_ONCE = 200_000
_COMMENT = r"^(#|//|%)(\s|$|#|[A-Za-z][a-z])"
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|gesamt)\b.{0,12}", re.IGNORECASE)
_MOST_OVERLONG = 0.02


# In a sheet, a cell cannot slip into another column. Between spaces, an empty one leaves no trace.
Layout = Literal["sheet", "separated", "spaced"]


def grid_table(rows: Iterator[Row], file: Dialect, layout: Layout) -> Table:
    row_word = "row" if layout == "sheet" else "line"
    head = list(islice(rows, SAMPLE_ROWS + (file.header or 0) + (file.skip or 0)))
    sample = [(number, cells) for number, row in head if (cells := _trimmed(row))]
    if not sample:
        raise InputError("It is empty. Check that the export finished.")
    check_size(n_columns=max(len(cells) for _, cells in sample))
    late = [cells for _, cells in sample[len(sample) // 2 :]]
    if file.comments is None:  # among labels, "#ff0000" and "% change" are labels too
        is_text = 2 * sum(is_word(cells[0]) for cells in late) > len(late)
        file = replace(file, comments="marked and short" if is_text else "marked")
    width = max(map(len, late))
    bare = [row for row in sample if not _is_comment(row[1], width, file)] or sample
    if file.header is None:
        file = _with_header(file, sample, bare, layout == "spaced")
    data = [row for row in bare if row[0] > (file.header or 0)][file.skip or 0 :]
    header = _header(dict(sample), file, [cells for _, cells in data], layout == "spaced")
    names = _names(header, [cells for _, cells in data])
    body = chain((row for row in head if row[0] >= data[0][0]), rows)
    columns, numbers, widths, overflows = _columns(body, len(names))

    table = Table(dict(zip(names, columns, strict=True)), row_word=row_word, row_numbers=numbers)
    table.has_header = bool(header)
    if not header:
        table.notes.append(
            f"There is no header, so the columns are called {listed(names, 3)}. If one is an "
            f"action, a reward or an end flag, say so with {option('actions')}, {option('reward')} "
            f"or {option('terminated')}."
        )
    if skipped := [cells for number, cells in sample if file.header != number < data[0][0]]:
        examples = listed((" ".join(filter(None, cells)) for cells in skipped), 2)
        table.notes.append(f"Skipped {counted(len(skipped), row_word)} above the data: {examples}.")
    table.dialect = {
        key: getattr(file, key) for key in ("header", "group_names", "skip", "comments")
    }
    if layout == "sheet":
        widths[:] = len(names)
    keep = _data_rows(table, widths, header, file)
    if layout != "sheet":
        _blank_ragged_rows(table, widths, overflows & keep, keep, layout)
    elif overflows.any():
        first = table.place(overflows.argmax())
        table.notes.append(f"Ignored cells to the right of the table (the first is in {first}).")
    return table if keep.all() else table.where(keep)


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_comment(cells: list[str], width: int, file: Dialect) -> bool:
    is_full = len(cells) == width and any(map(is_value, cells[1:]))
    is_one_word = " " not in cells[0] and min(width, 2) <= len(cells) <= width
    is_label = file.comments != "marked" and (is_full or is_one_word)
    return bool(re.match(_COMMENT, cells[0])) and not is_label


def _with_header(file: Dialect, sample: list[Row], bare: list[Row], is_spaced: bool) -> Dialect:
    position, start = find_header(bare, is_spaced)
    lines, width = dict(sample), max((len(cells) for _, cells in bare[start:]), default=0)
    if position is None:  # the names may be in a comment, as numpy.savetxt writes them
        line = max((number for number in lines if number < bare[0][0]), default=0)
        fits = line and len(_uncommented(lines[line], width)) == len(bare[-1][1])
        return replace(file, header=line if fits else 0, skip=start or None)
    line, names = bare[position]
    if is_spaced and 0 < width < len(_with_units(names, width)):  # a title
        return replace(file, header=0, skip=start)
    above = bare[position - 1][1] if position and bare[position - 1][0] == line - 1 else []
    is_grouped = qualified(names, above) != names
    return replace(
        file, header=line, skip=start - position - 1 or None, group_names=is_grouped or None
    )


def _header(
    lines: dict[int, list[str]], file: Dialect, data: list[list[str]], is_spaced: bool
) -> list[str]:
    if file.header and file.header not in lines:
        raise InputError(f"{option('header')} is {file.header}, an empty line. Count lines from 1.")
    if not data:
        raise InputError("It has column names but no rows of data. Check that the export finished.")
    if not file.header:
        return []
    names, width = lines[file.header], max(map(len, data))
    names = qualified(names, lines.get(file.header - 1, [])) if file.group_names else names
    names = _uncommented(names, width) if re.match(_COMMENT, names[0]) else names
    return _with_units(names, width) if is_spaced else names


def _uncommented(cells: list[str], width: int) -> list[str]:
    first = cells[0].lstrip("#/% ")
    return [first, *cells[1:]] if first or len(cells) == width else cells[1:]


def _with_units(names: list[str], width: int) -> list[str]:
    """Between spaces, "Time (s)" is one name."""
    joined = re.split(r" (?![\[(])", " ".join(names))
    return joined if len(names) > width == len(joined) else names


def _names(names: list[str], data: list[list[str]]) -> list[str]:
    widths = Counter(map(len, data))
    width = max(w for w, n in widths.items() if n > len(data) / 10 or n == max(widths.values()))
    if not names:
        return [f"column_{position + 1}" for position in range(width)]
    labels = [cells[0] for cells in data]
    is_numbered = labels[:3] in ([*"012"], [*"123"]) and all(map(str.isdigit, labels))
    # R leaves out the name of its row labels.
    lacks_one = width == len(names) + 1 and names[0] and widths[width] > 0.9 * len(data)
    return distinct_names(["", *names] if is_numbered and lacks_one else names)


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


def _data_rows(table: Table, widths: np.ndarray, header: list[str], file: Dialect) -> np.ndarray:
    columns = list(table.columns.values())
    filled = np.logical_or.reduce(
        [pc.binary_length(c).fill_null(0).to_numpy() > 0 for c in columns]
    )
    # In a single column an empty line is a missing value, unless the file is double-spaced.
    keep = (widths > 0) | (len(columns) == 1 and filled.mean() > 0.6)
    comments = matches(columns[0], _COMMENT)
    for row in np.flatnonzero(comments):
        cells = _trimmed([column[row].as_py() or "" for column in columns])
        width = len(cells) if len(cells) > 1 and widths[row] == len(columns) else len(columns)
        comments[row] = widths[row] > width or _is_comment(cells, width, file)
    if comments.any():
        table.notes.append(f"Skipped {counted(comments.sum(), 'comment')} among the data.")
    keep &= ~comments
    if header:
        repeats = np.ones(len(table), bool)
        for cells, name in zip(columns[-len(header) :], header, strict=False):
            repeats &= pc.equal(cells, name).fill_null(False).to_numpy(zero_copy_only=False)
        if repeats.any() and any(map(is_word, header)):
            table.parts, table.parts_are = np.cumsum(repeats), "repeats of the header"
            keep &= ~repeats
    candidates = np.flatnonzero(keep & filled)
    n_footer = _footer_length([[c[i].as_py() or "" for c in columns] for i in candidates[-40:]])
    n_footer *= file.footer is not False
    table.dialect["footer"] = bool(n_footer or file.footer)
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
        table.damaged = ragged
        table.notes.append(
            f"{counted(ragged.sum(), 'row')} with other than {width} fields counted as missing "
            f"(the first is {table.place(ragged.argmax())})."
        )
