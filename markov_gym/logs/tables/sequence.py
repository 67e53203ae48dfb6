"""Put the rows in order, and find where the ids and the clock interrupt them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.options import counted, listed, option
from markov_gym.logs.tables.roles import Roles
from markov_gym.logs.tables.spacing import DAY, GAP_FACTOR, is_regular, usual_step
from markov_gym.logs.tables.table import Table
from markov_gym.support.errors import InputError

_MOST_CLASHES = 0.1
# Where rows come at no fixed rate, only a much longer wait than usual is a gap.
_IRREGULAR_GAP_FACTOR = 10


@dataclass
class Sequence:
    """The table's rows in the order of time. Each mask has an entry for each of ``rows``.

    Attributes:
        starts: The row begins an episode.
        cuts: The row does not follow from the one before, although no episode began.
        origins: Where episodes came from, to complete "Episodes come from ...".
        set_aside: How many rows were left out, for each reason.
    """

    rows: np.ndarray
    starts: np.ndarray
    cuts: np.ndarray
    origins: list[str]
    set_aside: dict[str, int]
    notes: list[str]

    def keep(self, selection: np.ndarray) -> None:
        """Reorder or drop rows. An episode whose first row goes starts at its next."""
        episodes = np.cumsum(self.starts)[selection]
        self.rows, self.cuts = self.rows[selection], self.cuts[selection]
        self.starts = np.diff(episodes, prepend=-1) != 0


def order_rows(
    table: Table, roles: Roles, blank: np.ndarray, max_gap: float | str | None
) -> Sequence:
    time = roles.clock.time if roles.clock else None
    sequence = _grouped(table, roles, blank)
    if time is None:
        if max_gap is not None:
            raise InputError(f"{option('max_gap')} needs a time. Name it with {option('time')}.")
        return sequence
    _sort_by_time(sequence, time, roles)
    _drop_repeated_times(sequence, time, table, roles)
    _cut_at_gaps(sequence, time, max_gap)
    return sequence


def _grouped(table: Table, roles: Roles, blank: np.ndarray) -> Sequence:
    keys = [*roles.episode, *([roles.clock.time] if roles.clock else [])]
    # An empty row is layout where something else shows the order; otherwise values are missing.
    layout = blank & bool(keys or roles.successors or roles.terminated or roles.truncated)
    lost, set_aside = np.zeros(len(table), bool), {}
    for key in keys:
        unknown = ~key.known & ~layout & ~lost
        if unknown.any():
            first = table.place(unknown.argmax())
            set_aside[f"with no {key.name!r} (the first is {first})"] = int(unknown.sum())
        lost |= unknown
    rows = np.flatnonzero(~lost & ~layout)
    if not len(rows):
        raise InputError(f"No row has all of {listed(k.name for k in keys)}. Name other columns.")
    groups = pd.factorize(roles.groups[rows])[0]
    n_blocks = np.count_nonzero(np.diff(groups)) + 1
    rows = rows[np.argsort(groups, kind="stable")]
    starts = np.diff(np.sort(groups), prepend=-1) != 0
    cuts = np.r_[False, lost[:-1]][rows]
    origins = [table.parts_are] if table.parts is not None and table.parts.any() else []
    origins += [f"the column {column.name!r}" for column in roles.episode]
    notes = [f"Skipped {counted(layout.sum(), 'empty row')}."] if layout.any() else []
    if n_blocks > starts.sum() and roles.clock is None:
        if len(rows) / n_blocks > 5 and not roles.successors:
            starts |= np.diff(np.cumsum(~layout & ~lost)[rows], prepend=-1) != 1
            notes.append("Some ids come back after other episodes; each return starts a new one.")
        else:
            notes.append("The episodes' rows are interleaved; each keeps the order of the file.")
    return Sequence(rows, starts, cuts, origins, set_aside, notes)


def _steps(sequence: Sequence, times: np.ndarray) -> np.ndarray:
    """The time since the row before; NaN where an episode starts."""
    return np.where(sequence.starts, np.nan, np.diff(times, prepend=np.nan))


def _sort_by_time(sequence: Sequence, time: Column, roles: Roles) -> None:
    steps = _steps(sequence, time.values[sequence.rows])
    backwards = np.sum(steps < 0) > 1.5 * np.sum(steps > 0)
    if backwards:
        sequence.keep(np.arange(len(steps))[::-1])
        sequence.cuts = np.roll(sequence.cuts, 1)
    if time.kind == "clock":
        _run_past_midnight(sequence, time)
    times = time.values[sequence.rows]
    restarts = _restarts(sequence, times, roles)
    if restarts.any():
        sequence.starts |= restarts
        sequence.origins.append(f"restarts of {time.name!r}")
    n_late = np.sum(_steps(sequence, times) < 0)
    if n_late or backwards:
        # Ordering episodes by id too makes the result independent of how rows were shuffled.
        sequence.keep(np.lexsort((times, np.cumsum(sequence.starts), roles.groups[sequence.rows])))
        found = f"{counted(n_late, 'row')} out of order" if n_late else "the newest first"
        sequence.notes.append(f"Sorted the rows by {time.name!r}: the file had {found}.")


def _run_past_midnight(sequence: Sequence, time: Column) -> None:
    steps = _steps(sequence, time.values[sequence.rows])
    wraps = (steps < -DAY / 2) & (steps + DAY < _IRREGULAR_GAP_FACTOR * usual_step(steps))
    if wraps.any() and np.array_equal(wraps, steps < 0):
        time.values = time.values.copy()
        time.values[sequence.rows] += DAY * np.cumsum(wraps)


def _restarts(sequence: Sequence, times: np.ndarray, roles: Roles) -> np.ndarray:
    """Where time goes back because a new episode begins, not because rows are out of order."""
    steps = _steps(sequence, times)
    back, nowhere = steps < 0, np.zeros(len(steps), bool)
    if not back.any():
        return nowhere
    after_end = nowhere.copy()
    for column in roles.terminated + roles.truncated:
        after_end[1:] |= np.asarray(column.flags)[sequence.rows[:-1]]
    episodes = np.cumsum(sequence.starts) - 1
    earliest = np.minimum.reduceat(times, np.flatnonzero(sequence.starts))[episodes]
    at_beginning = times <= earliest + usual_step(steps) / 2
    begins_again = at_beginning & (np.bincount(episodes, at_beginning)[episodes] > 1)
    explained = (steps <= 0) & (begins_again | after_end)
    if explained.sum() >= 0.8 * np.sum(steps <= 0):
        return explained
    repeated = pd.DataFrame({"episode": episodes, "time": times}).duplicated(keep=False)
    return back if repeated.mean() > 0.5 and np.mean(steps > 0) > 0.8 else nowhere


def _drop_repeated_times(sequence: Sequence, time: Column, table: Table, roles: Roles) -> None:
    """Keep one of several identical rows, and none of several that disagree."""
    rows = sequence.rows
    repeats = _steps(sequence, time.values[rows]) == 0
    if not repeats.any():
        return
    later, differs = np.flatnonzero(repeats), np.zeros(len(rows), bool)
    for column in roles.observations + roles.actions + roles.reward:
        this, last = column.values[rows[later]], column.values[rows[later - 1]]
        same = np.isclose(this, last, rtol=0, atol=0, equal_nan=True)
        differs[later] |= ~same.reshape(len(later), -1).all(axis=1)
    moments = np.cumsum(~repeats)
    clashes = np.isin(moments, moments[differs])
    examples = listed(dict.fromkeys(time.show(row) for row in rows[later[:50]][:3]))
    where = f"{table.place(rows[later[0] - 1])} and {table.place(rows[later[0]])}"
    found = f"duplicate times in {time.name!r}, such as {examples} (first in {where})"
    if differs.sum() > max(1, _MOST_CLASHES * len(rows)) or clashes.all():
        raise InputError(
            f"{counted(len(later), 'row')} have {found}. If the log holds several series, name "
            f"the id column with {option('episode')}. To take the rows as they stand, pass "
            f"{option('time', '')}. To merge them, use markov_gym.bin_events."
        )
    sequence.notes.append(f"Found {found}.")
    sequence.set_aside["repeating the row before"] = int(np.sum(repeats & ~clashes))
    sequence.set_aside["with a duplicate time and different values"] = int(clashes.sum())
    sequence.cuts[1:] |= clashes[:-1]
    sequence.keep(~repeats & ~clashes)


def _cut_at_gaps(sequence: Sequence, time: Column, max_gap: float | str | None) -> None:
    times = time.values[sequence.rows]
    steps = _steps(sequence, times)
    step = usual_step(steps)
    if np.isnan(step):
        return
    spacing = f"Rows are {_duration(step, time)} apart"
    if time.kind == "number":
        spacing = f"{time.name!r} advances by {_duration(step, time)} from row to row"
    if time.kind == "date" and abs(step / DAY - 1) < 0.05 and max_gap is None:
        days = ((time.values + time.utc_offset)[sequence.rows] // DAY).astype(np.int64)
        dates = days.astype("datetime64[D]")
        if np.is_busday(dates).all() and np.sum(np.round(steps / DAY) == 3) > 1:
            steps = _steps(sequence, np.busday_count(dates[0], dates) * DAY)
            spacing = "Rows are one working day apart, so a weekend is no gap"
    longest = GAP_FACTOR * step
    if not is_regular(steps):
        longest = _IRREGULAR_GAP_FACTOR * step
        spacing = (
            f"Times are irregular (typically {_duration(step, time)} apart) and each row was taken "
            "as one step; markov_gym.bin_events puts events on a regular grid"
        )
    elif n_early := np.sum(steps < step / 2):
        spacing += f", though {n_early:,} came in under half that time"
    if max_gap is not None:
        longest = _as_length(max_gap, time)
    gaps = steps > longest * (1 + 1e-9)
    sequence.cuts |= gaps
    sequence.notes.append(f"{spacing}.")
    if gaps.any():
        sequence.origins.append(
            f"{counted(gaps.sum(), 'gap')} in time of more than {_duration(longest, time)} "
            f"(the longest is {_duration(steps[gaps].max(), time)}; see {option('max_gap')})"
        )


def _as_length(max_gap: float | str, time: Column) -> float:
    try:
        length = float(max_gap)
    except ValueError:
        try:
            length = np.nan if time.kind == "number" else pd.Timedelta(max_gap).total_seconds()
        except ValueError:
            length = np.nan
    if not length > 0:
        wanted = "number" if time.kind == "number" else "duration such as '15min', or seconds"
        raise InputError(f"{option('max_gap')} is {max_gap!r}. Pass a positive {wanted}.")
    return length


def _duration(length: float, time: Column) -> str:
    if time.kind == "number":
        return f"{length:.6g}"
    units = ((3 * DAY, DAY, "day"), (3600, 3600, "hour"), (60, 60, "minute"), (0, 1, "second"))
    size, unit = next((size, unit) for least, size, unit in units if length >= least)
    amount = f"{length / size:.4g}"
    return f"{amount} {unit}{'' if amount == '1' else 's'}"
