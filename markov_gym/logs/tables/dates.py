"""Dates and clock times in their many spellings, as seconds since 1970."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs.tables.numbers import matches
from markov_gym.logs.tables.options import option
from markov_gym.logs.tables.spacing import DAY, GAP_FACTOR, usual_step
from markov_gym.support.errors import InputError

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
_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%G w%V %u"),
    *("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y", "%y %b", "%d %b", "%b %d"),
)


@dataclass(frozen=True)
class Dates:
    """Seconds in UTC (NaN where unread), and what to add to reach the clock on the wall."""

    seconds: np.ndarray
    utc_offset: np.ndarray | float = 0.0
    has_day: bool = True
    remark: str = ""


def from_timestamps(stamps: pd.Series) -> Dates:
    wall = _seconds(stamps.dt.tz_localize(None))
    utc = wall if stamps.dt.tz is None else _seconds(stamps.dt.tz_convert(None))
    return Dates(utc, wall - utc)


def _seconds(stamps: pd.Series) -> np.ndarray:
    return (stamps.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def read_with_format(cells: pa.Array, date_format: str) -> Dates:
    texts = pd.Series(cells.to_pylist(), dtype=object)
    return from_timestamps(pd.to_datetime(texts, format=date_format, errors="coerce", utc=True))


def read_dates(cells: pa.Array, *, decide: bool = True) -> Dates:
    """Without ``decide``, an ambiguous order of day and month is no error."""
    try:
        return from_timestamps(cells.cast(pa.timestamp("us")).to_pandas())
    except pa.ArrowInvalid:
        pass
    day_texts, clock, offset = _split(pc.utf8_lower(cells))
    encoded = day_texts.dictionary_encode()
    spellings = pd.Series([_tidied(text) for text in encoded.dictionary.to_pylist()], dtype=object)
    codes = encoded.indices.fill_null(-1).to_numpy()
    elapsed = spellings.str.extract(r"^(?:(\d+) days?)?$")[0].astype(float).fillna(0)
    is_elapsed = spellings.str.fullmatch(r"(\d+ days?)?").to_numpy(bool)
    if np.mean(np.append(is_elapsed, True)[codes]) > 0.5 and is_elapsed.any():
        days = np.where(is_elapsed, elapsed * DAY, np.nan)
        return Dates(np.append(days, np.nan)[codes] + clock - offset, offset, has_day=False)

    clock = np.nan_to_num(clock) - offset
    days_by_format = {
        form: _seconds(pd.to_datetime(spellings, format=form, errors="coerce")) for form in _FORMATS
    }
    most = max(np.isfinite(days).sum() for days in days_by_format.values())
    readings: dict[str, np.ndarray] = {}
    for form, days in days_by_format.items():
        if np.isfinite(days).sum() == most:
            # A spreadsheet may have rewritten some cells as ISO dates.
            days = np.where(np.isnan(days), days_by_format[_FORMATS[0]], days)
            readings[form] = np.append(days, np.nan)[codes] + clock
    form = next(iter(readings))
    if len(readings) == 1 or not most or not decide:
        return Dates(readings[form], offset)
    form = _most_regular(readings, cells)
    order = "-".join({"d": "day", "y": "year"}.get(f[1].lower(), "month") for f in form.split())
    remark = f"its dates fit several orders, and were read as {order}, which is evenly spaced"
    return Dates(readings[form], offset, remark=remark)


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
    hour = np.where(matches(text("half"), "."), hour % 12 + 12 * matches(text("half"), "p"), hour)
    # In 12:34.5, the fields are minutes and seconds.
    scale = np.where(matches(text("fraction"), ".") & ~matches(text("second"), "."), 1, 60)
    clock = (hour * 60 + number("minute")) * scale + number("second") + number("fraction", "0.")
    offset = np.nan_to_num(number("zone_hour") * 3600 + number("zone_minute") * 60)
    around = pc.binary_join_element_wise(text("before"), text("after"), pa.scalar(" ", cells.type))
    return pc.coalesce(around, cells), clock, np.where(matches(text("sign"), "-"), -offset, offset)


def _tidied(text: str) -> str:
    for pattern, replacement in _DATE_REWRITES:
        text = re.sub(pattern, replacement, text)
    return re.sub(r" ?q([1-4])$", lambda quarter: f" {int(quarter[1]) * 3 - 2}", text.strip())


def _most_regular(readings: dict[str, np.ndarray], cells: pa.Array) -> str:
    """01/02 and 02/02 are a day or a month apart. The wrong order leaves a trail of gaps."""

    def gaps(form: str) -> int:
        steps = np.diff(np.unique(readings[form][np.isfinite(readings[form])]))
        return int(np.sum(steps > GAP_FACTOR * usual_step(steps)))

    best, *others = sorted(readings, key=gaps)
    differing = [f for f in others if not np.array_equal(readings[f], readings[best], True)]
    if not differing or gaps(best) <= 0.5 * gaps(differing[0]):
        return best
    raise InputError(
        f"dates such as {cells.drop_null()[0].as_py()!r} may have the day or the month first. "
        f"Spell out the whole format, as in {option('date_format', '%d/%m/%Y %H:%M')}"
    )
