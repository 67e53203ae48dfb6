"""Find the column names among the first rows of a sheet or text file."""

import re
import unicodedata
from collections import Counter
from itertools import zip_longest

from markov_gym.logs.cells.dates import MONTHS
from markov_gym.logs.cells.numbers import MISSING_NUMBERS
from markov_gym.logs.formats.text.separators import Row

_VALUE = re.compile(
    r"[-+\N{MINUS SIGN}$€£¥'=\"\s]*[.,]?\d([\d\s.,:/'+\-%$€£\"]|[edtzqwm](?=[-+\d]|$)|[ap]m|utc)*"
    r"|(?:[\w.]*[\[({]+\s*)+([-+.]?\d|true|false|nan|['\"]).*|[-+]?\d[\d.,]* ?\D{1,7}|\d+ days? .*"
    rf"|true|false|[-+]?inf(inity)?|(?=.*\d)(.*\W)?({'|'.join(MONTHS)})[a-z]*[\W\d][\W\dapm]*",
    re.IGNORECASE | re.DOTALL,
)
_MEASURE = re.compile(r"\d[\d.,]* ?[^\W\d]\D*")
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[/%°].*|-+|[kmµcn]?[gmslvawjn]|min|sec|h|hz|k?pa|deg\w*|rad|units?|count|"
    r"u|iu|mmhg|bpm|ppm|usd|eur|text|string|int\w*|float\w*|number|y+-m+-d+.*",
    re.IGNORECASE,
)
_LONGEST_PREAMBLE_TABLE = 40
_MOST_TESTED_COLUMNS = 60
_VOTING_ROWS = 30


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(unicodedata.normalize("NFKC", cell[:200])))


def is_word(cell: str) -> bool:
    return cell.lower() not in MISSING_NUMBERS and not is_value(cell)


def find_header(rows: list[Row], is_spaced: bool) -> tuple[int | None, int]:
    """The positions of the names (None if there are none) and of the first row of data."""
    pattern = _RowPattern([cells for _, cells in rows[len(rows) // 2 :]])
    if not pattern.numeric:
        return _above_text(rows, pattern.n_filled)

    start = _first_full_rows(rows, pattern)
    candidates = [i for i in range(start) if pattern.is_names(rows[i][1])]
    if not candidates:
        while start and pattern.is_data_of_full_length(rows[start - 1][1]):
            start -= 1
        return None, start

    def score(position: int) -> tuple[int, int]:
        may_be_title = is_spaced or position < start - 1
        return pattern.score_as_names(rows[position][1], may_be_title), position

    last_line = rows[candidates[-1]][0]
    best = max((i for i in candidates if last_line - rows[i][0] <= 3), key=score)
    start = best + 1
    while start < len(rows) - 1 and _is_subheading(rows[start][1]):
        start += 1
    return best, start


class _RowPattern:
    """What a row of data looks like, learnt from the later half of the sample.

    Attributes:
        n_filled: The usual number of filled cells.
        numeric: The positions of the columns that hold numbers or dates.
    """

    def __init__(self, body: list[list[str]]) -> None:
        self._body = body
        self.n_filled = Counter(map(_filled, body)).most_common(1)[0][0]
        self.numeric = _numeric_columns(body)
        self._with_units = {
            i
            for cells in body[-_VOTING_ROWS:]
            for i in self.numeric
            if i < len(cells) and _MEASURE.fullmatch(cells[i])
        }

    def is_data(self, cells: list[str]) -> bool:
        tested = self._above_numbers(cells)
        is_mostly_values = sum(map(is_value, tested)) > sum(map(is_word, tested))
        return is_mostly_values and not _numbers_columns(cells, self._body)

    def is_data_of_full_length(self, cells: list[str]) -> bool:
        return len(cells) >= self.n_filled and self.is_data(cells)

    def is_names(self, cells: list[str]) -> bool:
        if _numbers_columns(cells, self._body):
            return True
        has_word = any(map(is_word, self._above_numbers(cells)))
        return has_word and not self.is_data(cells) and 2 * _filled(cells) >= self.n_filled

    def score_as_names(self, cells: list[str], may_be_title: bool) -> int:
        """The number of distinct names, less one for a row of units and one for any value."""
        filled = [cell for cell in cells if cell]
        # A title splits into many words. So do the names above columns that are mostly empty.
        is_long = len(cells) > max(map(len, self._body)) + 2
        score = 0 if is_long and may_be_title else min(len(set(filled)), self.n_filled)
        units = [cell for cell in filled if _UNIT.fullmatch(cell)]
        if 2 * len(units) > len(filled):
            score -= 1
        if any(map(is_value, self._above_numbers(cells))):
            score -= 1
        return score

    def _above_numbers(self, cells: list[str]) -> list[str]:
        """Among these cells "3 Mo" is a name, unless the numbers below have units too."""
        return [
            "name" if _MEASURE.fullmatch(cells[i]) and i not in self._with_units else cells[i]
            for i in self.numeric
            if i < len(cells)
        ]


def _first_full_rows(rows: list[Row], pattern: _RowPattern) -> int:
    """Where three well-filled rows of data first follow one another."""
    is_data = [pattern.is_data(cells) for _, cells in rows]
    is_full = [
        is_data[i] and 2 * _filled(cells) > pattern.n_filled for i, (_, cells) in enumerate(rows)
    ]
    first_data = is_data.index(True) if any(is_data) else 0
    start = next((i for i in range(len(rows)) if all(is_full[i : i + 3])), first_data)
    # "Rate, 50" and the like above an empty line can pass for data.
    for i in range(start + 1, min(start + _LONGEST_PREAMBLE_TABLE, len(rows) // 2)):
        number, cells = rows[i]
        is_new = cells not in [earlier for _, earlier in rows[:i]]
        is_apart = number > rows[i - 1][0] + 1
        is_wide = len(cells) >= max(pattern.n_filled, 2)
        if is_apart and is_new and is_wide and all(map(is_word, cells)):
            return i + 1
    return start


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _numeric_columns(body: list[list[str]]) -> list[int]:
    votes: Counter[int] = Counter()
    for cells in body[-_VOTING_ROWS:]:
        for i, cell in enumerate(cells[:_MOST_TESTED_COLUMNS]):
            if is_value(cell):
                votes[i] += 1
            elif is_word(cell):
                votes[i] -= 1
    return [i for i, vote in votes.items() if vote > 0]


def _numbers_columns(cells: list[str], body: list[list[str]]) -> bool:
    """Whether a row is a header such as pandas' ``,0,1,2``, or ``id,1990,1991,1992``."""
    cells = cells[:_MOST_TESTED_COLUMNS]
    numbered = {i: int(cell) for i, cell in enumerate(cells) if re.fullmatch("[0-9]{1,4}", cell)}
    numbers = list(numbered.values())
    if not numbers or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    if sum(map(is_value, cells)) > len(numbers) or (numbers[0] and len(numbers) < 4):
        return False
    below = [row[i] for row in body[-10:] for i in numbered if i < len(row) and row[i]]
    has_index = not cells[0] and all(row[0] for row in body)
    return has_index or len(numbers) >= 6 or not any(cell.isdigit() for cell in below)


def _is_subheading(cells: list[str]) -> bool:
    """Units, or a rule, between the names and the data. A lone word may be a damaged value."""
    if any(map(is_value, cells)):
        return False
    is_rule = all(re.fullmatch(r"[-=:+ ]{3,}|", cell) for cell in cells)
    return is_rule or any(map(is_word, cells))


def qualified(names: list[str], above: list[str]) -> list[str]:
    """Under a row of group names, blank and repeated names take their group's."""
    if _filled(above) < 2 or len(set(names)) == len(names) == _filled(names) >= len(above):
        return names
    counts = Counter(names)
    result = []
    group = ""
    for name, over in zip_longest(names, above, fillvalue=""):
        group = over or group
        result.append(f"{group} {name}" if name and counts[name] > 1 else name or over)
    return result


def _above_text(rows: list[Row], usual: int) -> tuple[int | None, int]:
    """With no numbers to go by, the names are the last full row before values start to recur."""
    counts = Counter((i, cell) for _, cells in rows for i, cell in enumerate(cells))
    best = None
    for position, (number, cells) in enumerate(rows[:_LONGEST_PREAMBLE_TABLE]):
        if any(counts[entry] > 1 for entry in enumerate(cells)):
            break
        if _filled(cells) >= usual and (best is None or number > rows[position - 1][0] + 1):
            best = position
    return best, 0 if best is None else best + 1
