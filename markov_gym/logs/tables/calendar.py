"""Times that are spread over several columns or packed into one number."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from markov_gym.logs.tables import names
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.dates import MONTHS, from_timestamps
from markov_gym.logs.tables.spacing import DAY

DERIVED_CONTEXT = ("hour", "weekday", "month")
_SECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_LARGEST = {"quarter": 4, "month": 12, "hour": 24, "minute": 59, "second": 60}
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def unpacked(column: Column) -> Column:
    """A time column as dates, if its numbers are like 20240131 or count from 1970."""
    if not column.is_scalar_number or not column.known.any():
        return column
    low, high = np.nanmin(column.values), np.nanmax(column.values)
    digits = len(f"{low:.0f}")
    if column.is_whole and digits in _PACKED and 1700 <= low / 10 ** (digits - 4) < 2100:
        texts = pd.Series(column.values).map("{:.0f}".format)
        form = _PACKED[digits]
        if pd.to_datetime(texts[:200], format=form, errors="coerce").notna().mean() > 0.9:
            dates = from_timestamps(pd.to_datetime(texts, format=form, errors="coerce"))
            if np.array_equal(np.isfinite(dates.seconds), column.known):
                return replace(column, kind="date", values=dates.seconds, cells=None)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < low / per_second <= high / per_second < 4e9:
            return replace(column, kind="date", values=column.values / per_second, cells=None)
    return column


def combined(columns: Sequence[Column]) -> tuple[Column, list[Column]] | None:
    """One time from a date and a clock, or year, month and so on; and the columns it took."""
    parts = _calendar_parts(columns)
    used: list[Column] = []

    def take(part: str) -> np.ndarray:
        column, values = parts[part]
        used.append(column)
        return values

    dates = [unpacked(c) if names.plain(c.name) == "date" else c for c in columns]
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
    return Column(name, "date" if is_date else "clock", seconds, remark=remark), used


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
    return Column(name, "number", values, remark=f"it was computed from {time.name!r}")
