"""Numbers as people and spreadsheets spell them."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# Missing wherever they stand; the others may also be the label of a category.
BLANKS = ("", "na", "n/a", "nan", "null", "<na>", "nat", "#n/a", "?", "\\n")
MISSING_NUMBERS = (
    *BLANKS,
    *("none", "nil", "missing", "undefined", "n.a.", "-nan", "-", "--", "---", ".", "..", "*"),
    *("\N{EN DASH}", "\N{EM DASH}", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"),
)

_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_REWRITES = (
    ("\N{MINUS SIGN}|\N{EN DASH}", "-"),
    (r"^'|^=|\"|\s*[$€£¥]\s*", ""),
    (r"(\d)d([-+]\d)", r"\1e\2"),
    (r"^\(([\d.,]*\d)\)$|^([\d.,]*\d)-$", r"-\1\2"),  # as accountants write negatives
    ("^true$", "1"),
    ("^false$", "0"),
)
_SPACED_THOUSANDS = "^[-+]?\\d{1,3}([ '\N{RIGHT SINGLE QUOTATION MARK}]\\d{3})+([.,]\\d+)?$"
_UNIT = re.compile(r"[-+]?[\d.,]*\d\s*([^\d\s.,:/-]\D{0,7})")


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    found = pc.match_substring_regex(cells, pattern).fill_null(False)
    return found.to_numpy(zero_copy_only=False)


def sample_of(cells: pa.Array, size: int = 200) -> pa.Array:
    """Filled cells from all along a column."""
    filled = np.flatnonzero(cells.is_valid().to_numpy(zero_copy_only=False))
    return cells.take(filled[np.linspace(0, len(filled) - 1, min(size, len(filled))).astype(int)])


def grouped(mark: str) -> str:
    """Digits that the mark may be splitting into thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d\d)*(\{mark}\d{{3}})+"


def read_plain(cells: pa.Array) -> np.ndarray | None:
    """The quick way, for a column in which every cell is a number as programs write them."""
    try:
        cells[:10].cast(pa.float64())  # a cast goes on past its first failure, slowly
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def from_words(words: Iterable[object]) -> np.ndarray:
    """The numbers among what a user typed."""
    return read_numbers(pa.array(list(map(str, words)), pa.large_string()), ".")


def read_numbers(cells: pa.Array, mark: str) -> np.ndarray:
    """The value of each cell, or NaN. ``mark`` is the decimal mark."""
    plain = read_plain(cells) if mark == "." else None
    if plain is not None:
        return plain
    cells = tidied(cells)
    thousands = "," if mark == "." else "."
    is_grouped = matches(cells, rf"^{grouped(thousands)}(\{mark}\d*)?$")
    cells = pc.if_else(is_grouped, pc.replace_substring(cells, thousands, ""), cells)
    if mark == ",":
        cells = pc.replace_substring(cells, ",", ".")
    cells = pc.if_else(matches(cells, _NUMBER), cells, None)
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)


def tidied(cells: pa.Array) -> pa.Array:
    """The cells without currency signs, quotation marks, a shared unit and the like."""
    cells = pc.utf8_lower(cells)
    if matches(cells, r"[^-+0-9.,e]|-$").any():
        cells = pc.utf8_normalize(cells, "NFKC")
        for pattern, replacement in _REWRITES:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
        sample = sample_of(cells).to_pylist()
        units = Counter(found[1] for found in map(_UNIT.fullmatch, sample) if found)
        for unit, count in units.items():
            if count >= 0.9 * len(sample):
                cells = pc.utf8_rtrim_whitespace(pc.replace_substring(cells, unit, ""))
        joined = pc.replace_substring_regex(cells, r"[^-+\d.,]", "")
        cells = pc.if_else(matches(cells, _SPACED_THOUSANDS), joined, cells)
    return cells
