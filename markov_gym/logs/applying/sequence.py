"""Put the rows in order, and find where the ids, the clock and the flags interrupt them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from markov_gym.logs.applying.log import Log, marks
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.spacing import DAY, IRREGULAR_GAP_FACTOR, usual_step
from markov_gym.logs.schema import FLAG_ROLES
from markov_gym.logs.wording import counted, listed, option
from markov_gym.support.errors import InputError

END_ROLES = ("terminated", "done", "continues", "truncated")
# If more rows than this share a time and disagree, the log holds several series.
_LARGEST_CLASHING_SHARE = 0.1


class OrderedRows:
    """The table's rows in the order of time. Each mask has an entry for each of ``rows``.

    Attributes:
        starts: The row begins an episode.
        cuts: The row does not follow from the one before, although no episode began.
        origins: Where episodes came from, to complete "Episodes come from ...".
        set_aside: How many rows were left out, for each reason.
        marked: For each role of a flag, the rows that it marks. ``cut_at_flags`` fills it.
    """

    def __init__(self, log: Log) -> None:
        """The rows of each episode together, in the file's order."""
        self.log = log
        self.time = log.time()
        self.groups = log.groups()
        self.notes: list[str] = []
        self.set_aside: dict[str, int] = {}
        self.marked: dict[str, np.ndarray] = {}
        rows, lost = self._rows_with_keys()
        groups = pd.factorize(self.groups[rows])[0]
        order = np.argsort(groups, kind="stable")
        self.rows = rows[order]
        self.starts = np.diff(groups[order], prepend=-1) != 0
        self.cuts = np.r_[False, lost[:-1]][self.rows]
        if log.table.after_gap is not None:
            self.cuts |= log.table.after_gap[self.rows]
        self.origins = [log.table.parts_are] if np.any(log.table.parts) else []
        self.origins += [f"the column {name!r}" for name in log.schema.having("episode")]
        self.n_blocks = np.count_nonzero(np.diff(groups)) + 1
        if self.n_blocks > self.starts.sum() and not log.schema.rows.interleaved:
            self.starts |= np.diff(order, prepend=-1) != 1
            self.notes.append("Some ids come back later; each return starts a new episode.")
        elif self.n_blocks > self.starts.sum() and self.time is None:
            self.notes.append("The episodes' rows are interleaved; each keeps the file's order.")

    def _rows_with_keys(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have their ids and time, and a mask of those that lost one."""
        log = self.log
        table = log.table
        keys = log.ids() + ([self.time] if self.time else [])
        # An empty row is layout where something else shows the order; otherwise values are missing.
        is_layout = np.zeros(len(table), bool)
        if keys or log.having("next", *END_ROLES):
            filled = [c.known for c in log.columns.values() if c.kind != "unreadable"]
            is_layout = ~np.any(filled, axis=0)
            if table.damaged is not None:
                is_layout &= ~table.damaged
        if is_layout.any():
            self.notes.append(f"Skipped {counted(is_layout.sum(), 'empty row')}.")
        lost = np.zeros(len(table), bool)
        for key in keys:
            unknown = ~key.known & ~is_layout & ~lost
            if unknown.any():
                first = table.place(unknown.argmax())
                self.set_aside[f"with no {key.name!r} (the first is {first})"] = int(unknown.sum())
            lost |= unknown
        if (lost | is_layout).all():
            raise InputError(f"No row has all of {listed(k.name for k in keys)}. Name others.")
        return np.flatnonzero(~lost & ~is_layout), lost

    @property
    def clock(self) -> Column:
        assert self.time is not None
        return self.time

    @property
    def ends(self) -> np.ndarray:
        return np.append(self.starts[1:], True)

    def episode_lengths(self) -> np.ndarray:
        """In rows."""
        return np.diff(np.flatnonzero(self.starts), append=len(self.rows))

    def waits(self, times: np.ndarray | None = None) -> np.ndarray:
        """The time since the row before; NaN where an episode starts."""
        times = self.clock.values[self.rows] if times is None else times
        steps = np.where(self.starts, np.nan, np.diff(times, prepend=np.nan))
        return -steps if self.log.schema.rows.order == "countdown" else steps

    def keep(self, selection: np.ndarray) -> None:
        """Reorder or drop rows. An episode whose first row goes starts at its next."""
        episodes = np.cumsum(self.starts)[selection]
        self.rows = self.rows[selection]
        self.cuts = self.cuts[selection]
        self.starts = np.diff(episodes, prepend=-1) != 0

    def face_forward(self) -> None:
        """Turn a file that runs backwards, and let a time of day run on past midnight."""
        if self.log.schema.rows.order == "newest first":
            self.keep(np.arange(len(self.rows))[::-1])
            self.cuts = np.roll(self.cuts, 1)
        if self.clock.kind == "clock":
            waits = self.waits()
            longest = IRREGULAR_GAP_FACTOR * usual_step(waits)
            midnights = (waits < -DAY / 2) & (waits + DAY < longest)
            if midnights.any() and np.array_equal(midnights, waits < 0):
                self.time = replace(self.clock, values=self.clock.values.copy())
                self.time.values[self.rows] += DAY * np.cumsum(midnights)

    def returns_to_start(self) -> np.ndarray:
        """Where time goes back to its first value, or goes back after an end flag."""
        times = self.clock.values[self.rows]
        waits = self.waits()
        episodes = np.cumsum(self.starts) - 1
        earliest = np.minimum.reduceat(times, np.flatnonzero(self.starts))[episodes]
        at_beginning = times <= earliest + usual_step(waits) / 2
        begins_again = at_beginning & (np.bincount(episodes, at_beginning)[episodes] > 1)
        follows_end_flag = np.roll(self.log.flags(*END_ROLES)[self.rows], 1)
        return (waits <= 0) & (begins_again | follows_end_flag)

    def sort(self) -> None:
        settings = self.log.schema.rows
        name = self.clock.name
        falls = self.waits() < 0
        if settings.restarts != "never" and falls.any():
            self.starts |= self.returns_to_start() if settings.restarts == "at the start" else falls
            self.origins.append(f"restarts of {name!r}")
        n_late = np.sum(self.waits() < 0)
        if n_late or settings.order == "newest first":
            times = self.clock.values[self.rows]
            if settings.order == "countdown":
                times = -times
            # Ordering episodes by id too makes the result independent of how rows were shuffled.
            self.keep(np.lexsort((times, np.cumsum(self.starts), self.groups[self.rows])))
            found = f"{counted(n_late, 'row')} out of order" if n_late else "the newest first"
            self.notes.append(f"Sorted the rows by {name!r}: the file had {found}.")

    def drop_repeated_times(self) -> None:
        """Keep one of several identical rows, and none of several that disagree."""
        repeats = self.waits() == 0
        if not repeats.any():
            return
        rows = self.rows
        later = np.flatnonzero(repeats)
        differs = np.zeros(len(repeats), bool)
        for column in self.log.having("observation", "action", "reward"):
            values = column.values[rows[later]]
            values_before = column.values[rows[later - 1]]
            same = np.isclose(values, values_before, rtol=0, atol=0, equal_nan=True)
            differs[later] |= ~same.reshape(len(later), -1).all(axis=1)
        moments = np.cumsum(~repeats)
        clashes = np.isin(moments, moments[differs])
        examples = listed(dict.fromkeys(map(self.clock.show, rows[later[:3]])))
        first_pair = rows[later[0] - 1 : later[0] + 1]
        where = " and ".join(map(self.log.table.place, first_pair))
        found = f"duplicate times in {self.clock.name!r}, such as {examples} (first in {where})"
        if differs.sum() > max(1, _LARGEST_CLASHING_SHARE * len(rows)) or clashes.all():
            raise InputError(
                f"{counted(len(later), 'row')} have {found}. If the log holds several series, name "
                f"the id column with {option('episode')}, or pick one with {option('where')}. To "
                f"take the rows as they stand, pass {option('time', '')}. To merge them, use "
                "markov_gym.bin_events."
            )
        self.notes.append(f"Found {found}.")
        self.set_aside["repeating the row before"] = int(np.sum(repeats & ~clashes))
        self.set_aside["with a duplicate time and different values"] = int(clashes.sum())
        self.cuts[1:] |= clashes[:-1]
        self.keep(~repeats & ~clashes)

    def dates(self) -> np.ndarray:
        wall = (self.clock.values + self.clock.utc_offset)[self.rows]
        return (wall // DAY).astype(np.int64).astype("datetime64[D]")

    def working_waits(self) -> np.ndarray:
        if not self.log.schema.rows.working_days:
            return self.waits()
        dates = self.dates()
        return self.waits(np.busday_count(dates[0], dates) * DAY)

    def cut_at_gaps(self) -> None:
        settings = self.log.schema.rows
        time = self.clock
        waits = self.working_waits()
        if settings.first_step is not None:
            self.cuts |= self.starts & (time.values[self.rows] > settings.first_step)
        longest = np.inf if settings.max_gap is None else _length(settings.max_gap, time)
        gaps = waits > longest * (1 + 1e-9)
        if gaps.any():
            self.cuts |= gaps
            self.origins.append(
                f"{counted(gaps.sum(), 'gap')} in time of more than {time.duration(longest)} "
                f"(the longest is {time.duration(waits[gaps].max())}; see {option('max_gap')})"
            )

    def _flags(self, role: str, ends: np.ndarray) -> np.ndarray:
        """Each flag on the last row of its episode, or for "first" on the first.

        A flag that is aligned to the "episode end" counts only at ``ends``.
        """
        flags = np.zeros(len(self.rows), bool)
        for column in self.log.having(role):
            own = marks(column)[self.rows]
            alignment = column.spec.alignment
            if alignment == "last action":
                on_last_action = own & self.before_final_row()
                own = (own & ~on_last_action) | np.roll(on_last_action, 1)
            elif alignment == "stays set":
                own = self._carried_to_final_row(own)
                own &= ~np.roll(own, -1) | ends
            elif alignment == "episode end":
                own = self._carried_to_final_row(own) & ends
            flags |= own
        return flags

    def _carried_to_final_row(self, flags: np.ndarray) -> np.ndarray:
        """The row of a final observation may have no flag of its own."""
        return flags | np.roll(flags & self.last_actions(), 1)

    def last_actions(self) -> np.ndarray:
        """``before_final_row``, unless the rows with no action are the episodes' first."""
        return self.before_final_row() & ~self.without_action()[0]

    def without_action(self) -> np.ndarray:
        """The rows with no action, or in a log without actions no reward."""
        columns = self.log.having("action") or self.log.having("reward")
        known = np.logical_and.reduce([~self.log.flags("last"), *(c.known for c in columns)])
        return ~known[self.rows]

    def before_final_row(self) -> np.ndarray:
        """The rows with an action, whose episode goes on with a row that has none."""
        has_none = self.without_action()
        return ~has_none & np.append((has_none & ~self.starts)[1:], False)

    def cut_at_flags(self) -> None:
        """The flags are read first, since "last action" looks past a row only within an episode."""
        stored_ends = self.ends
        ends = np.any([self._flags(role, stored_ends) for role in (*END_ROLES, "last")], axis=0)
        starts = np.r_[False, ends[:-1]] | self._flags("first", stored_ends)
        every_end = stored_ends | np.append(starts[1:], True)
        self.marked = {role: self._flags(role, every_end) for role in FLAG_ROLES}
        if np.any(starts & ~self.starts):
            self.origins.append(f"the flags in {listed(self.log.schema.having(*FLAG_ROLES))}")
        self.starts |= starts
        self._note_uncounted_flags()

    def _note_uncounted_flags(self) -> None:
        for column in self.log.having(*END_ROLES):
            n_inside = np.sum(marks(column)[self.rows] & ~self.ends & ~self.last_actions())
            if n_inside and column.spec.alignment in ("stays set", "episode end"):
                self.notes.append(
                    f"{column.name!r} is also true in {counted(n_inside, 'row')} before the last "
                    "of an episode. Those rows end no episode."
                )


def ordered(log: Log) -> OrderedRows:
    sequence = OrderedRows(log)
    if sequence.time is not None:
        sequence.face_forward()
        sequence.sort()
        sequence.drop_repeated_times()
        sequence.cut_at_gaps()
    sequence.cut_at_flags()
    return sequence


def _length(max_gap: float | str, time: Column) -> float:
    length = pd.to_numeric(max_gap, errors="coerce")
    if np.isnan(length) and time.kind != "number":
        length = pd.to_timedelta([max_gap], errors="coerce").total_seconds()[0]
    if not length > 0:
        wanted = "number" if time.kind == "number" else "duration such as '15min', or seconds"
        raise InputError(f"{option('max_gap')} is {max_gap!r}. Pass a positive {wanted}.")
    return float(length)
