"""Find the column names among the first rows of a sheet or text file."""

import re
import unicodedata
from collections import Counter

from markov_gym.logs.cells.dates import MONTHS
from markov_gym.logs.cells.numbers import MISSING_NUMBERS
from markov_gym.logs.formats.separators import Row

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


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(unicodedata.normalize("NFKC", cell[:200])))


def is_word(cell: str) -> bool:
    return cell.lower() not in MISSING_NUMBERS and not is_value(cell)


def find_header(rows: list[Row], is_spaced: bool) -> tuple[int | None, int]:
    """The positions of the names (None if there are none) and of the first row of data."""
    body = [cells for _, cells in rows[len(rows) // 2 :]]
    usual = Counter(_filled(cells) for cells in body).most_common(1)[0][0]
    numeric = _numeric_columns(body)
    if not numeric:
        return _above_text(rows, usual)

    with_units = {
        i for row in body[-30:] for i in numeric if i < len(row) and _MEASURE.fullmatch(row[i])
    }

    def tested_cells(cells: list[str]) -> list[str]:
        """The cells above numbers. "3 Mo" is a name, unless the numbers below have units too."""
        found = ((i, cells[i]) for i in numeric if i < len(cells))
        return ["name" if _MEASURE.fullmatch(c) and i not in with_units else c for i, c in found]

    def is_data(cells: list[str]) -> bool:
        tested = tested_cells(cells)
        n_values = sum(map(is_value, tested))
        return n_values > sum(map(is_word, tested)) and not _numbers_columns(cells, body)

    def is_names(cells: list[str]) -> bool:
        if _numbers_columns(cells, body):
            return True
        has_word = any(map(is_word, tested_cells(cells)))
        return has_word and not is_data(cells) and 2 * _filled(cells) >= usual

    data = [is_data(cells) for _, cells in rows]
    full = [found and 2 * _filled(row[1]) > usual for found, row in zip(data, rows, strict=True)]
    start = next((i for i in range(len(rows)) if all(full[i : i + 3])), data.index(any(data)))
    # "Rate, 50" and the like above an empty line can pass for data.
    for i in range(start + 1, min(start + _LONGEST_PREAMBLE_TABLE, len(rows) // 2)):
        number, cells = rows[i]
        is_new = cells not in [earlier for _, earlier in rows[:i]]
        is_apart = number > rows[i - 1][0] + 1
        if is_apart and is_new and len(cells) >= max(usual, 2) and all(map(is_word, cells)):
            start = i + 1
            break
    candidates = [i for i in range(start) if is_names(rows[i][1])]
    if not candidates:
        while start and data[start - 1] and len(rows[start - 1][1]) >= usual:
            start -= 1
        return None, start

    def merit(i: int) -> tuple[int, int]:
        cells = [cell for cell in rows[i][1] if cell]
        n_units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
        # A title splits into many words. So do the names above columns that are mostly empty.
        is_long = len(rows[i][1]) > max(map(len, body)) + 2
        n_names = 0 if is_long and (is_spaced or i < start - 1) else len(set(cells))
        n_values = sum(map(is_value, tested_cells(rows[i][1])))
        return min(n_names, usual) - (2 * n_units > len(cells)) - bool(n_values), i

    nearby = [i for i in candidates if rows[candidates[-1]][0] - rows[i][0] <= 3]
    best = max(nearby, key=merit)
    start = best + 1
    while start < len(rows) - 1 and _is_subheading(rows[start][1]):
        start += 1
    return best, start


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _numeric_columns(body: list[list[str]]) -> list[int]:
    votes: Counter[int] = Counter()
    for cells in body[-30:]:
        for i, cell in enumerate(cells[:_MOST_TESTED_COLUMNS]):
            votes[i] += is_value(cell) - is_word(cell)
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
    counts, result, group = Counter(names), [], ""
    for i in range(max(len(names), len(above))):
        name, over = (row[i] if i < len(row) else "" for row in (names, above))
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
