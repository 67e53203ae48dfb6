"""Rows of text become a Table, less the titles, comments and totals around the data."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs.cells.numbers import matches
from markov_gym.logs.formats.text.header import find_header, is_value, is_word, qualified
from markov_gym.logs.formats.text.separators import Row
from markov_gym.logs.limits import check_size
from markov_gym.logs.schema import Dialect
from markov_gym.logs.table import Table, distinct_names
from markov_gym.logs.wording import counted, listed, option
from markov_gym.support.errors import InputError

SAMPLE_ROWS = 400
_CELLS_AT_ONCE = 200_000
_COMMENT = r"^(#|//|%)(\s|$|#|[A-Za-z][a-z])"
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|gesamt)\b.{0,12}", re.IGNORECASE)
# Up to this share of the rows may have too many or too few fields, and count as damaged.
_LARGEST_RAGGED_SHARE = 0.02
_LONGEST_FOOTER_SAMPLE = 40


# In a sheet, a cell cannot slip into another column. Between spaces, an empty one leaves no trace.
GridKind = Literal["sheet", "separated", "spaced"]


@dataclass
class _Body:
    """The rows below the header. Each array has an entry for each row.

    Attributes:
        widths: The number of its fields; 0 for a blank line.
        overflows: It has a filled cell beyond the last column.
    """

    columns: list[pa.Array]
    numbers: np.ndarray
    widths: np.ndarray
    overflows: np.ndarray


def grid_table(rows: Iterator[Row], file: Dialect, kind: GridKind) -> Table:
    head = list(islice(rows, SAMPLE_ROWS + (file.header or 0) + (file.skip or 0)))
    trimmed = [(number, _trimmed(row)) for number, row in head]
    sample = [(number, cells) for number, cells in trimmed if cells]
    file, data = _first_data_rows(sample, file, kind == "spaced")
    data_cells = [cells for _, cells in data]
    header = _header(dict(sample), file, data_cells, kind == "spaced")
    names = _names(header, data_cells)
    first_line = data[0][0]
    body = _body(chain((row for row in head if row[0] >= first_line), rows), len(names))

    table = Table(
        dict(zip(names, body.columns, strict=True)),
        row_word="row" if kind == "sheet" else "line",
        row_numbers=body.numbers,
        has_header=bool(header),
        dialect={key: getattr(file, key) for key in ("header", "group_names", "skip", "comments")},
    )
    above = [cells for number, cells in sample if number < first_line and number != file.header]
    _note_what_is_above(table, above)
    if kind == "sheet":
        body.widths[:] = len(names)
    keep = _data_rows(table, body.widths, header, file)
    if kind != "sheet":
        _blank_ragged_rows(table, body.widths, body.overflows & keep, keep, kind)
    elif body.overflows.any():
        first = table.place(body.overflows.argmax())
        table.notes.append(f"Ignored cells to the right of the table (the first is in {first}).")
    return table if keep.all() else table.where(keep)


def _first_data_rows(
    sample: list[Row], file: Dialect, is_spaced: bool
) -> tuple[Dialect, list[Row]]:
    """The dialect with its comments and header found, and the sample's rows below the header."""
    if not sample:
        raise InputError("It is empty. Check that the export finished.")
    check_size(n_columns=max(len(cells) for _, cells in sample))
    late = [cells for _, cells in sample[len(sample) // 2 :]]
    if file.comments is None:  # among labels, "#ff0000" and "% change" are labels too
        is_text = 2 * sum(is_word(cells[0]) for cells in late) > len(late)
        file = replace(file, comments="marked and short" if is_text else "marked")
    width = max(map(len, late))
    bare = [(n, cells) for n, cells in sample if not _is_comment(cells, width, file)] or sample
    if file.header is None:
        file = _with_header(file, sample, bare, is_spaced)
    below = [(number, cells) for number, cells in bare if number > (file.header or 0)]
    return file, below[file.skip or 0 :]


def _note_what_is_above(table: Table, skipped: list[list[str]]) -> None:
    if not table.has_header:
        table.notes.append(
            f"There is no header, so the columns are called {listed(table.columns, 3)}. If one is "
            f"an action, a reward or an end flag, say so with {option('actions')}, "
            f"{option('reward')} or {option('terminated')}."
        )
    if skipped:
        examples = listed((" ".join(filter(None, cells)) for cells in skipped), 2)
        n_skipped = counted(len(skipped), table.row_word)
        table.notes.append(f"Skipped {n_skipped} above the data: {examples}.")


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
    lines = dict(sample)
    width = max((len(cells) for _, cells in bare[start:]), default=0)
    if position is None:  # the names may be in a comment, as numpy.savetxt writes them
        line = max((number for number in lines if number < bare[0][0]), default=0)
        fits = line and len(_uncommented(lines[line], width)) == len(bare[-1][1])
        return replace(file, header=line if fits else 0, skip=start or None)
    line, names = bare[position]
    if is_spaced and 0 < width < len(_with_units(names, width)):  # a title
        return replace(file, header=0, skip=start)
    above = dict(bare).get(line - 1, [])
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
    names = lines[file.header]
    width = max(map(len, data))
    if file.group_names:
        names = qualified(names, lines.get(file.header - 1, []))
    if re.match(_COMMENT, names[0]):
        names = _uncommented(names, width)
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
    is_numbered = labels[:3] in (["0", "1", "2"], ["1", "2", "3"]) and all(map(str.isdigit, labels))
    # R leaves out the name of its row labels.
    lacks_one = width == len(names) + 1 and names[0] and widths[width] > 0.9 * len(data)
    return distinct_names(["", *names] if is_numbered and lacks_one else names)


def _body(rows: Iterator[Row], width: int) -> _Body:
    """The rows are turned into columns a chunk at a time, since Python's strings are large."""
    pieces: list[list[pa.Array]] = [[] for _ in range(width)]
    numbers = []
    widths = []
    overflows = []
    rows_at_once = max(1, _CELLS_AT_ONCE // width)
    for chunk in iter(lambda: list(islice(rows, rows_at_once)), []):
        part = _chunk_as_columns(chunk, width)
        for column_pieces, piece in zip(pieces, part.columns, strict=True):
            column_pieces.append(piece)
        numbers.append(part.numbers)
        widths.append(part.widths)
        overflows.append(part.overflows)
    columns = [pa.concat_arrays(pieces.pop(0)) for _ in range(width)]  # each is freed in turn
    return _Body(
        columns, np.concatenate(numbers), np.concatenate(widths), np.concatenate(overflows)
    )


def _chunk_as_columns(chunk: list[Row], width: int) -> _Body:
    numbers, fields = zip(*chunk, strict=True)
    lists = pa.array(fields, pa.list_(pa.large_string()))
    cells = pc.utf8_trim_whitespace(lists.flatten())
    offsets = lists.offsets.to_numpy()
    starts = offsets[:-1]
    stops = offsets[1:]
    widths = stops - starts
    columns = [cells.take(pa.array(starts + i, mask=widths <= i)) for i in range(width)]

    n_filled_before = np.r_[0, np.cumsum(pc.binary_length(cells).to_numpy() > 0)]
    overflows = n_filled_before[stops] > n_filled_before[starts + np.minimum(widths, width)]
    if width > 1:
        is_blank_line = (widths == 1) & (n_filled_before[stops] == n_filled_before[starts])
        widths = np.where(is_blank_line, 0, widths)
    return _Body(columns, np.array(numbers), widths, overflows)


def _data_rows(table: Table, widths: np.ndarray, header: list[str], file: Dialect) -> np.ndarray:
    """A mask without the empty lines, comments, repeated headers and footer, which are noted."""
    lengths = (pc.binary_length(cells).fill_null(0).to_numpy() for cells in table.columns.values())
    is_filled = np.logical_or.reduce([length > 0 for length in lengths])
    # In a single column an empty line is a missing value, unless the file is double-spaced.
    keep = (widths > 0) | (len(table.columns) == 1 and is_filled.mean() > 0.6)

    comments = _comment_rows(table, widths, file)
    if comments.any():
        table.notes.append(f"Skipped {counted(comments.sum(), 'comment')} among the data.")
    keep &= ~comments

    repeats = _repeats_of_header(table, header)
    if repeats.any():
        table.parts = np.cumsum(repeats)
        table.parts_are = "repeats of the header"
        keep &= ~repeats

    end = _end_of_data(table, np.flatnonzero(keep & is_filled), file)
    keep[end:] = False
    n_empty = np.sum((~keep & (widths == 0))[:end])
    if n_empty:
        empty = counted(n_empty, f"empty {table.row_word}")
        table.notes.append(f"Skipped {empty} among the data; an empty one ends no episode.")
    return keep


def _cells_in(table: Table, row: int) -> list[str]:
    return [column[row].as_py() or "" for column in table.columns.values()]


def _comment_rows(table: Table, widths: np.ndarray, file: Dialect) -> np.ndarray:
    n_columns = len(table.columns)
    comments = matches(next(iter(table.columns.values())), _COMMENT)
    for row in np.flatnonzero(comments).tolist():
        cells = _trimmed(_cells_in(table, row))
        width = len(cells) if len(cells) > 1 and widths[row] == n_columns else n_columns
        comments[row] = widths[row] > width or _is_comment(cells, width, file)
    return comments


def _repeats_of_header(table: Table, header: list[str]) -> np.ndarray:
    if not any(map(is_word, header)):
        return np.zeros(len(table), bool)
    repeats = np.ones(len(table), bool)
    named_columns = list(table.columns.values())[-len(header) :]
    for cells, name in zip(named_columns, header, strict=False):
        repeats &= pc.equal(cells, name).fill_null(False).to_numpy(zero_copy_only=False)
    return repeats


def _end_of_data(table: Table, filled_rows: np.ndarray, file: Dialect) -> int:
    """The position after the last row of data. A footer below it is noted."""
    n_footer = 0
    if file.footer is not False:
        last_rows = filled_rows[-_LONGEST_FOOTER_SAMPLE:]
        n_footer = _footer_length([_cells_in(table, row) for row in last_rows])
    table.dialect["footer"] = bool(n_footer or file.footer)
    if n_footer:
        text = listed([" ".join(filter(None, _cells_in(table, filled_rows[-n_footer])))])
        table.notes.append(f"Skipped {counted(n_footer, table.row_word)} below the data: {text}.")
    return filled_rows[-n_footer - 1] + 1 if len(filled_rows) else 0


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
    table: Table, widths: np.ndarray, overflows: np.ndarray, keep: np.ndarray, kind: GridKind
) -> None:
    width = len(table.columns)
    most_ragged = max(1, _LARGEST_RAGGED_SHARE * len(table))
    if overflows.sum() > most_ragged:
        row = overflows.argmax()
        raise InputError(
            f"{table.place(row).capitalize()} has {widths[row]} fields, but there are {width} "
            f"column names ({overflows.sum():,} rows are too long). Name every column, quote cells "
            f"that hold the separator, or pass {option('separator')} or {option('header')}."
        )
    short = keep & (widths > 0) & (widths < width)
    # Many short rows are a writer that omits empty cells at the end; a rare one is damaged.
    if kind == "separated" and short.sum() > most_ragged:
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
