"""CSV, TSV and space-separated text."""

import re
from itertools import islice

from markov_gym.logs.formats.text import separators
from markov_gym.logs.formats.text.decoding import lines_of
from markov_gym.logs.formats.text.grid import SAMPLE_ROWS, grid_table
from markov_gym.logs.limits import check_size
from markov_gym.logs.schema import Dialect
from markov_gym.logs.table import Table
from markov_gym.support.errors import InputError

_SAMPLE_BYTES = 1_000_000


def read_delimited(content: bytes, file: Dialect) -> Table:
    """``content`` is UTF-8."""
    check_size(n_rows=content.count(b"\n"))
    sample = _first_lines(content)
    separator = separators.checked(file.separator or separators.find_separator(sample))
    check_size(n_values=content.count(separator.encode()))
    rejoin = file.unquoted_arrays
    if rejoin is None:
        rejoin = separators.has_unquoted_arrays(sample, separator)
    rows = separators.split(lines_of(content), separator, rejoin=rejoin)
    table = grid_table(rows, file, "spaced" if separator.startswith("space") else "separated")
    table.dialect |= {"separator": separator, "unquoted_arrays": rejoin}
    _check_quotes(table, content)
    return table


def _first_lines(content: bytes) -> list[str]:
    sample: list[str] = []
    size = 0
    for line in islice(lines_of(content), SAMPLE_ROWS):
        size += len(line)
        if sample and size >= _SAMPLE_BYTES:
            break
        sample.append(line)
    return sample


def _check_quotes(table: Table, content: bytes) -> None:
    """An unclosed quotation mark swallows the lines that follow it into one cell."""
    if content.count(b'"') % 2 == 0 or table.row_numbers is None or not len(table):
        return
    last = table.row_numbers[-1]
    for number, line in enumerate(lines_of(content), 1):
        if number >= last and re.search(r'(^|[,;|\t]) *"[^"]*\n', line):
            raise InputError(f"Line {number} opens a quotation mark that never closes. Remove it.")
