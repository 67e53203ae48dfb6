"""Dates and clock times in their many spellings, as seconds since 1970."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.numbers import matches, read_numbers
from markov_gym.logs.cells.spacing import DAY

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?P<hour>\d+):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?(?:[.,](?P<fraction>\d+))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:z|utc|gmt)?"
    r"\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
)
_WHOLE = rf"^(?P<before>.*?(?:^|[^\d:]|\d{{4}}:)){_CLOCK}\s*(?:[a-z]{{1,3}}t\b)?(?P<after>.*)$"
_REWRITES = (
    (r"^(\d{4})(\d\d)(\d\d)[t_ -]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"(\d{4}.*[ t_])(\d\d?)[-.](\d\d)[-.](\d\d)$", r"\1\2:\3:\4"),
    (r"(^|\s)(\d\d?)\s*([ap]m)$", r"\1\2:00 \3"),
)
_DATE_REWRITES = (
    (r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t|m)(?![a-z])|\b(at|of)\b", " "),
    (rf"({'|'.join(MONTHS)})[a-z]*", r" \1 "),
    (r"[-/.,_:\s年月日]+", " "),
    (r"^ ?(\d{4})(\d\d)(\d\d) ?$", r"\1 \2 \3"),
    (r"^(\d{4}) ?w(\d+)$", r"\1 w\2 1"),
    (r"^(q[1-4]) ?(\d{4})$", r"\2\1"),
)
PER_SECOND = {"unix s": 1, "unix ms": 1e3, "unix us": 1e6, "unix ns": 1e9}
# These give only the order of the day's parts. Any punctuation may part them, and a time follow.
DAY_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%G w%V %u"),
    *("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y", "%y %b", "%d %b", "%b %d"),
)


def from_timestamps(stamps: pd.Series) -> Column:
    """Seconds in UTC, and what to add to reach the clock on the wall."""
    wall = _seconds(stamps.dt.tz_localize(None))
    utc = wall if stamps.dt.tz is None else _seconds(stamps.dt.tz_convert(None))
    return Column("date", utc, utc_offset=wall - utc)


def from_numbers(values: np.ndarray, form: str) -> Column:
    """Numbers that count from 1970, or that are like 20240131."""
    if form in PER_SECOND:
        return Column("date", values / PER_SECOND[form])
    width = len(form) + 2 * form.count("%Y")  # a leading zero is lost in a number
    return read_dates(pa.array([f"{value:0{width}.0f}" for value in values]), form)


def _seconds(stamps: pd.Series) -> np.ndarray:
    return (stamps.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def read_dates(cells: pa.Array, form: str | None) -> Column:
    if form in PER_SECOND:
        return from_numbers(read_numbers(cells, "."), form)
    if form is None or form in DAY_FORMATS:
        return next(iter(readings(cells, [form or DAY_FORMATS[0]]).values()))
    texts = pd.Series(cells.to_pylist(), dtype=object)
    return from_timestamps(pd.to_datetime(texts, format=form, errors="coerce", utc=True))


def readings(cells: pa.Array, forms: Sequence[str] = DAY_FORMATS) -> dict[str | None, Column]:
    """The column under each of the formats that read the most. ISO and clocks need no format."""
    with suppress(pa.ArrowInvalid):
        return {None: from_timestamps(cells.cast(pa.timestamp("us")).to_pandas())}
    day_texts, clock, offset = _split(pc.utf8_lower(cells))
    encoded = day_texts.dictionary_encode()
    spellings = pd.Series([_tidied(text) for text in encoded.dictionary.to_pylist()], dtype=object)
    codes = encoded.indices.fill_null(-1).to_numpy()

    def by_row(values: np.ndarray, missing: float = np.nan) -> np.ndarray:
        """Each distinct day is parsed once. This spreads the results over the rows."""
        return np.append(values, missing)[codes]

    def parsed(form: str) -> np.ndarray:
        return _seconds(pd.to_datetime(spellings, format=form, errors="coerce"))

    # A time of day has no day at all, and a duration such as "3 days".
    is_elapsed = spellings.str.fullmatch(r"(\d+ days?)?").to_numpy(bool)
    if is_elapsed.any() and np.mean(by_row(is_elapsed, True)) > 0.5:
        n_days = spellings.str.extract(r"^(?:(\d+) days?)?$")[0].astype(float).fillna(0)
        elapsed = by_row(np.where(is_elapsed, n_days * DAY, np.nan))
        return {None: Column("clock", elapsed + clock - offset, utc_offset=offset)}

    days_by_form = {form: parsed(form) for form in forms}
    most_read = max(np.isfinite(days).sum() for days in days_by_form.values())
    iso_days = parsed(DAY_FORMATS[0])  # a spreadsheet may have rewritten some cells so
    since_midnight = np.nan_to_num(clock) - offset
    columns: dict[str | None, Column] = {}
    for form, days in days_by_form.items():
        if np.isfinite(days).sum() == most_read:
            midnights = by_row(np.where(np.isnan(days), iso_days, days))
            columns[form] = Column("date", midnights + since_midnight, utc_offset=offset)
    return columns


def _split(cells: pa.Array) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """The text of the day, the seconds on the clock (NaN for none), and the zone's offset."""
    for pattern, replacement in _REWRITES:
        if matches(cells, pattern).any():
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    if matches(cells, r"^\d\d?\.00\.00$").any():  # no date has a month 00
        cells = pc.replace_substring(cells, ".", ":")
    parts = pc.extract_regex(cells, _WHOLE)

    def text(name: str) -> pa.Array:
        return pc.struct_field(parts, name)

    def number(name: str, prefix: str = "0") -> np.ndarray:
        digits = pc.utf8_replace_slice(text(name), 0, 0, prefix)
        return digits.cast(pa.float64()).to_numpy(zero_copy_only=False)

    hour = number("hour")
    hour = np.where(matches(text("half"), "a"), hour % 12, hour)
    hour = np.where(matches(text("half"), "p"), hour % 12 + 12, hour)
    # In 12:34.5, the fields are minutes and seconds.
    scale = np.where(matches(text("fraction"), ".") & ~matches(text("second"), "."), 1, 60)
    clock = (hour * 60 + number("minute")) * scale + number("second") + number("fraction", "0.")
    offset = np.nan_to_num(number("zone_hour") * 3600 + number("zone_minute") * 60)
    offset = np.where(matches(text("sign"), "-"), -offset, offset)
    around = pc.binary_join_element_wise(text("before"), text("after"), pa.scalar(" ", cells.type))
    return pc.coalesce(around, cells), clock, offset


def _tidied(text: str) -> str:
    for pattern, replacement in _DATE_REWRITES:
        text = re.sub(pattern, replacement, text)
    # A quarter becomes its first month.
    return re.sub(r" ?q([1-4])$", lambda quarter: f" {int(quarter[1]) * 3 - 2}", text.strip())
