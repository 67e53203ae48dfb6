"""Printed logs, whose every line names its values: ``step=3 x=0.5``, or a Python dict."""

import re
from itertools import islice

import numpy as np
import pyarrow as pa

from markov_gym.logs.formats.text.decoding import lines_of
from markov_gym.logs.formats.text.grid import SAMPLE_ROWS
from markov_gym.logs.limits import check_size
from markov_gym.logs.schema import Dialect
from markov_gym.logs.table import Table
from markov_gym.logs.wording import counted
from markov_gym.support.errors import InputError

_PAIR = re.compile(
    r"""(?<![\w.:/-])['"]?([^\W\d][\w./]{0,60})['"]?(?:=|: | = |(?<=['"]):) *"""
    r"""('[^']*'|"[^"]*"|\{[^{}]*\}|[\w.]*\([^()]*\)|\[[^=:]*\]"""
    r"""|\d{4}-\d\d-\d\d \d\d:[\d:.+]+|(?:[^\s,;|}]|,(?=\d))+)"""
)
# A quoted field, or a separator beside a word other than the milliseconds that logging prints.
_FIELDS = re.compile(r"^\"|\w[,;\t](?!\d{3} )|[,;\t](?!\d{3} )\w")
_LONGEST_SAMPLED_LINE = 2_000
_SHORTEST_BLOCK = 3


def looks_like_pairs(content: bytes) -> bool:
    """A table may hold such pairs in its cells too, but then other values stand beside them."""
    lines = [line for line in islice(lines_of(content), SAMPLE_ROWS) if line.strip()]
    if sum("=" in line or ":" in line for line in lines) < len(lines) / 2:
        return False
    splits = [_PAIR.subn("", line[:_LONGEST_SAMPLED_LINE]) for line in lines]
    fits = [n_pairs > 1 and not _FIELDS.search(rest) for rest, n_pairs in splits]
    has_header = bool(lines) and not splits[0][1] and bool(re.search(r"\w[,;\t]\w", lines[0]))
    return sum(fits) > max(1, len(lines) / 2) and not has_header


def read_pairs(content: bytes, file: Dialect) -> Table:
    """``content`` is UTF-8. Words that are in no pair, such as a logger's prefix, are left out."""
    check_size(n_rows=content.count(b"\n"))
    columns: dict[str, list[str | None]] = {}
    numbers: list[int] = []
    skipped: list[int] = []
    for number, line in enumerate(lines_of(content), 1):
        pairs = _PAIR.findall(line)
        if len(pairs) < 2:
            if line.strip():
                skipped.append(number)
            continue
        for key, value in pairs:
            cells = columns.setdefault(key, [])
            if len(cells) > len(numbers):
                raise InputError(
                    f"Line {number} names {key!r} twice. Give each value its own name."
                )
            cells += [None] * (len(numbers) - len(cells))
            cells.append(value.strip("'\""))
        numbers.append(number)
        check_size(len(numbers), len(columns))
    padded = {key: cells + [None] * (len(numbers) - len(cells)) for key, cells in columns.items()}
    table = Table(
        {key: pa.array(cells, pa.large_string()) for key, cells in padded.items()},
        [f"Read the name=value pairs, and skipped {counted(len(skipped), 'line')} of other text."],
        row_word="line",
        row_numbers=np.array(numbers),
    )
    # An occasional line such as "Game over" may be the only sign that an episode ended.
    parts = np.unique(np.searchsorted(skipped, numbers), return_inverse=True)[1]
    is_occasional = 0 < _SHORTEST_BLOCK * parts.max(initial=0) < len(parts)
    table.dialect["other_lines"] = file.other_lines or ("cut" if is_occasional else "skip")
    if table.dialect["other_lines"] == "cut":
        table.parts = parts
        table.parts_are = "the lines of other text"
    if is_occasional and not file.other_lines:
        table.warnings.append(
            "Each line of other text among the pairs ends an episode. If it should not, set "
            'other_lines = "skip" in the schema.'
        )
    return table
