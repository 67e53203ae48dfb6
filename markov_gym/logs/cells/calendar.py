"""Times that are spread over several columns or packed into one number."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from markov_gym.logs import names
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.dates import MONTHS, from_numbers
from markov_gym.logs.cells.spacing import DAY

_SECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_LARGEST = {"quarter": 4, "month": 12, "hour": 24, "minute": 59, "second": 60}


def as_time(column: Column) -> Column:
    """A column of numbers with a format stands for dates wherever it tells the time."""
    if not (column.is_scalar_number and column.spec.format):
        return column
    return replace(
        from_numbers(column.values, column.spec.format), name=column.name, spec=column.spec
    )


def combined(columns: Sequence[Column]) -> tuple[Column, list[Column]] | None:
    """One time from a date and a clock, or year, month and so on; and the columns it took."""
    parts = _calendar_parts(columns)
    used: list[Column] = []

    def take(part: str) -> np.ndarray:
        column, values = parts[part]
        used.append(column)
        return values

    dates = [as_time(c) if names.plain(c.name) == "date" else c for c in columns]
    days = [c for c in dates if c.kind == "date" and not np.any(c.values[c.known] % DAY)]
    is_date = True
    if days:
        used.append(max(days, key=lambda column: column.n_distinct))
        seconds = used[0].values
    elif "year" in parts or {"month", "day"} <= parts.keys():
        year = take("year") if "year" in parts else _unnamed_years(parts)
        months = (np.where(year < 100, year + 1900 + 100 * (year < 69), year) - 1970) * 12
        if "month" in parts or "quarter" in parts:
            months += take("month") - 1 if "month" in parts else 3 * take("quarter") - 3
        firsts = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]")
        seconds = firsts.astype("datetime64[s]").astype(np.float64) + 0 * months
        if "day" in parts or "week" in parts:
            unit = "day" if "day" in parts else "week"
            seconds += (take(unit) - 1) * _SECONDS[unit]
    else:
        is_date = False
        seconds = take("day") * DAY if "day" in parts else np.zeros(len(columns[0].values))
    clocks = [column for column in columns if column.kind == "clock"]
    if clocks:
        used.append(clocks[0])
        seconds = seconds + clocks[0].values
    elif "hour" in parts:
        for unit in ("hour", "minute", "second"):
            if unit not in parts:
                break
            seconds = seconds + take(unit) * _SECONDS[unit]
    if len(used) < 2:
        return None
    name = " + ".join(column.name for column in used)
    remark = "; ".join(column.remark for column in used if column.remark)
    return Column("date" if is_date else "clock", seconds, remark=remark, name=name), used


def _calendar_parts(columns: Sequence[Column]) -> dict[str, tuple[Column, np.ndarray]]:
    parts: dict[str, tuple[Column, np.ndarray]] = {}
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
                values = np.append(numbers + 1, np.nan)[np.nan_to_num(values, nan=-1).astype(int)]
            if np.nanmin(values) >= 0 and np.nanmax(values) <= _LARGEST.get(part, 9999):
                parts.setdefault(part, (column, values))
    return parts


def _unnamed_years(parts: dict[str, tuple[Column, np.ndarray]]) -> np.ndarray:
    month, day = parts["month"][1], parts["day"][1]
    years = np.cumsum(np.diff(month, prepend=month[0]) == -11)
    leap_days = np.flatnonzero((month == 2) & (day == 29))
    return years + (2000.0 - years[leap_days[0]] if len(leap_days) else 2001.0)


def derived(name: str, time: Column) -> Column:
    """The hour of the day, the day of the week (Monday is 0) or the month of each time."""
    wall = time.values + time.utc_offset
    if name == "month":
        months = (
            np.nan_to_num(wall).astype(np.int64).astype("datetime64[s]").astype("datetime64[M]")
        )
        values = months.astype(np.int64) % 12 + 1 + 0 * wall
    else:
        values = wall % DAY / 3600 if name == "hour" else (wall // DAY + 3) % 7
    return Column("number", values, remark=f"it was computed from {time.name!r}", name=name)
