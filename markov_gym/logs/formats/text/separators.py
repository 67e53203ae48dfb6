"""Split lines of text into fields, and find out what separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from markov_gym.logs.wording import option
from markov_gym.support.errors import InputError

Row = tuple[int, list[str]]

SPACES = "space"
_SPACES_AROUND_TIMES = "space outside timestamps"
_FIELD = r""""[^"]*"|\w*[\[(][^\])]*[\])]+(?!\S)|\S+"""
_TIMESTAMP = r"\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?"
_COMMA_NUMBER = r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?"
_LONGEST_ARRAY = 5_000


def split(lines: Iterable[str], separator: str, *, rejoin: bool = False) -> Iterator[Row]:
    """Each row's first line number and its fields."""
    if separator in (SPACES, _SPACES_AROUND_TIMES):
        fields = re.compile(_FIELD if separator == SPACES else f"{_TIMESTAMP}|{_FIELD}")
        for number, line in enumerate(lines, 1):
            plain = separator == SPACES and not re.search(r'["\[(]', line)
            yield number, line.split() if plain else [f.strip('"') for f in fields.findall(line)]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            yield number, _rejoined(row, reader, separator) if rejoin else row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"The row that starts in line {number} cannot be split ({error}). Look there for an "
            "unclosed quotation mark; save very long arrays as NPZ or Parquet."
        ) from error


def _opens(field: str) -> int:
    """How many more brackets a printed array opens than it closes."""
    if not re.match(r"[\[({]|\w+\(", field):
        return 0
    return sum(map(field.count, "[({")) - sum(map(field.count, "])}"))


def has_unquoted_arrays(lines: list[str], separator: str) -> bool:
    bracketed = [line for line in lines if any(mark in line for mark in "[({")]
    rows = [row for _, row in split(lines, separator)] if len(bracketed) > 1 else []
    return sum(any(_opens(field) > 0 for field in row) for row in rows) > max(1, len(rows) / 20)


def _rejoined(row: list[str], later_rows: Iterator[list[str]], separator: str) -> list[str]:
    """Mend arrays that were written without quotes, and so were split at commas or line ends."""
    fields: list[str] = []
    for _ in range(_LONGEST_ARRAY):
        for field in row:
            if fields and _opens(fields[-1]) > 0:
                fields[-1] += separator + field
            else:
                fields.append(field)
        if not fields or _opens(fields[-1]) <= 0:
            break
        row = next(later_rows, [])
    return fields


def checked(separator: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", " ": SPACES}.get(separator, separator)
    if not re.fullmatch(rf'[^"\r\n]|{SPACES}|{_SPACES_AROUND_TIMES}', separator):
        raise InputError(
            f"{option('separator')} is {separator!r}. Pass one character, 'tab' or 'space'."
        )
    return separator


def find_separator(lines: list[str]) -> str:
    """The separator that splits the most lines into one same number of fields."""
    declared = re.fullmatch(r'"?sep=(.)"?\n', lines[0]) if lines else None  # as Excel reads it
    if declared:
        return declared[1]
    lines = [line for line in lines if line.strip() and not line.startswith("# ")] or lines
    body = [line.strip() for line in lines[len(lines) // 2 :]]
    around_numbers = _separator_of_comma_numbers(lines, body)
    if around_numbers:
        return around_numbers
    scores = {mark: _agreement(lines, mark) for mark in "\t;|,"}
    spaced = {mark: _agreement(lines, mark) for mark in (SPACES, _SPACES_AROUND_TIMES)}
    best = max(scores, key=scores.__getitem__)
    best_spaced = max(spaced, key=spaced.__getitem__)
    only_decimal_commas = best == "," and not re.search(
        r"\D,|,\D|,\d+,|\d[:/-]\d+,", " ".join(body)
    )
    if not scores[best] and spaced[best_spaced]:
        return best_spaced
    if only_decimal_commas and spaced[best_spaced] > scores[best]:
        return best_spaced
    return best


def _separator_of_comma_numbers(lines: list[str], body: list[str]) -> str | None:
    """1,5 is one number if the header above it is one word, or if spaces separate such numbers."""
    if all(re.fullmatch(rf"{_COMMA_NUMBER}( +{_COMMA_NUMBER})+", line) for line in body):
        return SPACES
    if all(re.fullmatch(_COMMA_NUMBER, line) for line in body):
        titles = [line for line in lines if not re.fullmatch(_COMMA_NUMBER, line.strip())]
        if titles and not any("," in title for title in titles):
            return ";"
    return None


def _agreement(lines: list[str], separator: str) -> int:
    try:
        rejoin = has_unquoted_arrays(lines, separator)
        widths = [len(row) for _, row in split(lines, separator, rejoin=rejoin)]
    except ValueError:
        return 0
    late = widths[len(widths) // 2 :]
    if not late or sum(width > 1 for width in late) <= 0.6 * len(late):
        return 0
    usual = Counter(width for width in late if width > 1).most_common(1)[0][0]
    return widths.count(usual)
