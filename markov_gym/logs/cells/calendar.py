"""Times that are spread over several columns or packed into one number."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from markov_gym.logs import names
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.dates import MONTHS, from_numbers
from markov_gym.logs.cells.spacing import DAY

_SECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_LARGEST = {"quarter": 4, "month": 12, "hour": 24, "minute": 59, "second": 60}


# For each part of the calendar, the column that holds it, and its values as numbers.
_Parts = dict[str, tuple[Column, np.ndarray]]


@dataclass(frozen=True)
class CombinedTime:
    """One time, and the columns that add up to it."""

    time: Column
    parts: list[Column]


def as_time(column: Column) -> Column:
    """A column of numbers with a format stands for dates wherever it tells the time."""
    if not (column.is_scalar_number and column.spec.format):
        return column
    return replace(
        from_numbers(column.values, column.spec.format), name=column.name, spec=column.spec
    )


def combined(columns: Sequence[Column]) -> CombinedTime | None:
    """One time from a date and a clock, or from year, month and so on."""
    parts = _calendar_parts(columns)
    dates = [as_time(c) if names.plain(c.name) == "date" else c for c in columns]
    days = [c for c in dates if c.kind == "date" and not np.any(c.values[c.known] % DAY)]
    has_calendar_date = "year" in parts or {"month", "day"} <= parts.keys()
    if days:
        finest = max(days, key=lambda column: column.n_distinct)
        seconds = finest.values
        used = [finest]
    elif has_calendar_date:
        seconds, used = _calendar_date(parts)
    elif "day" in parts:
        day_column, day = parts["day"]
        seconds = day * DAY
        used = [day_column]
    else:
        seconds = np.zeros(len(columns[0].values))
        used = []

    for column, seconds_of_day in _times_of_day(columns, parts):
        used.append(column)
        seconds = seconds + seconds_of_day
    if len(used) < 2:
        return None
    name = " + ".join(column.name for column in used)
    remark = "; ".join(column.remark for column in used if column.remark)
    time = Column(
        "date" if days or has_calendar_date else "clock", seconds, remark=remark, name=name
    )
    return CombinedTime(time, used)


def _calendar_date(parts: _Parts) -> tuple[np.ndarray, list[Column]]:
    """Each row's midnight in seconds since 1970, and the columns that gave it."""
    used = []

    def take(part: str) -> np.ndarray:
        column, values = parts[part]
        used.append(column)
        return values

    year = take("year") if "year" in parts else _unnamed_years(parts)
    century = np.where(year < 69, 2000, 1900)  # for two digits, as in strptime
    year = np.where(year < 100, century + year, year)
    months = (year - 1970) * 12
    if "month" in parts:
        months += take("month") - 1
    elif "quarter" in parts:
        months += 3 * (take("quarter") - 1)
    first_days = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]")
    seconds = first_days.astype("datetime64[s]").astype(np.float64)
    seconds[~np.isfinite(months)] = np.nan
    if "day" in parts or "week" in parts:
        unit = "day" if "day" in parts else "week"
        seconds += (take(unit) - 1) * _SECONDS[unit]
    return seconds, used


def _times_of_day(columns: Sequence[Column], parts: _Parts) -> list[tuple[Column, np.ndarray]]:
    """A clock, or else the hour, minute and second, each with the seconds that it adds."""
    for column in columns:
        if column.kind == "clock":
            return [(column, column.values)]
    found = []
    for unit in ("hour", "minute", "second"):
        if unit not in parts:
            break
        column, values = parts[unit]
        found.append((column, values * _SECONDS[unit]))
    return found


def _calendar_parts(columns: Sequence[Column]) -> _Parts:
    parts: _Parts = {}
    for column in columns:
        for part, spellings in names.CALENDAR.items():
            if names.plain(column.name) not in spellings or not column.can_identify:
                continue
            values = column.values
            if column.kind == "text":
                order = MONTHS if part == "month" else ("q1", "q2", "q3", "q4")
                numbers = pd.Index(order).get_indexer(pd.Index(column.labels).str[:3].str.lower())
                if np.any(numbers < 0):
                    continue
                values = column.by_label(numbers + 1)
            if np.nanmin(values) >= 0 and np.nanmax(values) <= _LARGEST.get(part, 9999):
                parts.setdefault(part, (column, values))
    return parts


def _unnamed_years(parts: _Parts) -> np.ndarray:
    """Years that fit the months and days: 29 February falls in a leap year."""
    _, month = parts["month"]
    _, day = parts["day"]
    years_passed = np.cumsum(np.diff(month, prepend=month[0]) == -11)
    leap_days = np.flatnonzero((month == 2) & (day == 29))
    first_year = 2000.0 - years_passed[leap_days[0]] if len(leap_days) else 2001.0
    return first_year + years_passed


def derived(name: str, time: Column) -> Column:
    """The hour of the day, the day of the week (Monday is 0) or the month of each time."""
    wall = time.values + time.utc_offset
    if name == "month":
        moments = np.nan_to_num(wall).astype(np.int64).astype("datetime64[s]")
        months = moments.astype("datetime64[M]").astype(np.int64)
        values = np.where(np.isfinite(wall), months % 12 + 1, np.nan)
    elif name == "hour":
        values = wall % DAY / 3600
    else:
        values = (wall // DAY + 3) % 7  # 1970 began on a Thursday
    return Column("number", values, remark=f"it was computed from {time.name!r}", name=name)
