"""Guess which rows count, their direction, and where they are cut."""

import numpy as np
import pandas as pd

from markov_gym.logs import names
from markov_gym.logs.applying.sequence import END_ROLES, Sequence
from markov_gym.logs.applying.steps import cut_at_breaks
from markov_gym.logs.applying.values import rows_of
from markov_gym.logs.cells import spacing
from markov_gym.logs.cells.spacing import DAY, is_regular, steps_within, usual_step
from markov_gym.logs.guessing import alignment
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.guessing.successors import follows
from markov_gym.logs.options import STATED, Options
from markov_gym.logs.wording import option

_MOST_EVENT_TYPES = 12


def other_events(draft: Draft) -> dict[str, list[str]]:
    """The column and value of the regular readings, if rows of other kinds lie between them."""
    labels = [c for c in draft.free() if c.can_identify and 1 < c.n_distinct <= _MOST_EVENT_TYPES]
    if not labels or (time := draft.time()) is None:
        return {}
    every = steps_within(time.values, groups := draft.groups(), sort=True)
    for column in sorted(labels, key=lambda column: column.kind != "text"):
        usual = column.codes == np.bincount(column.codes[column.known]).argmax()
        if usual.mean() <= 0.5 or not (n_others := np.sum(time.known & ~usual)):
            continue
        step = usual_step(own := steps_within(time.values[usual], groups[usual], sort=True))
        n_crowded = np.count_nonzero(every < 0.6 * step) - np.count_nonzero(own < 0.6 * step)
        # Without a row of the series itself, its neighbours would be two steps apart.
        n_absent = [np.sum(np.maximum(np.round(waits / step) - 1, 0)) for waits in (own, every)]
        is_between = n_crowded >= 0.7 * n_others and n_absent[0] - n_absent[1] <= 0.3 * n_others
        if is_between and is_regular(own) and np.mean(own == 0) <= 0.05:
            return {column.name: [column.show(usual.argmax())]}
    return {}


def guess_order(draft: Draft, options: Options) -> None:
    """Each guess looks at the rows as the ones before it leave them."""
    sequence = Sequence(draft)
    is_long = len(sequence.rows) > 5 * sequence.n_blocks > 5 * sequence.starts.sum()
    if is_long and not draft.having("time", "next"):
        draft.decide("interleaved", False, "ids come back, but in long blocks")
        sequence = Sequence(draft)
    if sequence.time is not None:
        _guess_direction(draft, sequence)
        sequence.face_forward()
        _guess_restarts(draft, sequence)
        sequence.sort()
        sequence.drop_repeated_times()
        _guess_gaps(draft, sequence)
        sequence.cut_at_gaps()
    alignment.guess_early_flags(draft, sequence)
    sequence.cut_at_flags()
    if "lagged" not in draft.settled:
        alignment.guess_lagged(draft, sequence)
    if draft.having("done") and not draft.having("truncated"):
        _guess_time_limit(draft, sequence, options)


def _guess_direction(draft: Draft, sequence: Sequence) -> None:
    """A clock that falls may count down, or the file may have its newest row first."""
    time, waits, rows = sequence.clock, sequence.waits(), sequence.rows
    if np.sum(waits < 0) <= 1.5 * np.sum(waits > 0):
        return
    name, flags = names.plain(time.name, names.TIME_QUALIFIERS), draft.flags(*END_ROLES)[rows]
    pairs = [(later, draft.columns[name]) for name, later in draft.successors().items()]
    dates = [np.diff(c.values[rows]) for c in draft.columns.values() if c.kind == "date"]
    forward, backward = (
        any(follows(*pair, step) for pair in pairs)
        or np.sum(flags & last_rows) > 0.7 * flags.sum()
        or any(np.mean(step * moves > 0) > 0.7 for moves in dates)
        for step, last_rows in ((1, np.roll(~(waits < 0), -1)), (-1, ~(waits < 0)))
    )
    ids = [np.diff(column.values[rows]) for column in draft.ids() if column.kind == "number"]
    backward |= any(moves.any() and moves.max() <= 0 for moves in ids)
    is_stated = time.spec.reason == STATED
    if time.kind == "date" or name in names.CALENDAR["year"] or (backward and not forward):
        draft.decide("order", "newest first", "dates, ids, flags or next observations run back")
    elif forward and not is_stated:
        draft.decide("order", "countdown", "the time falls, while other columns run forwards")
    else:
        is_counter = name.rstrip("0123456789") in names.COUNTERS
        is_reversed = is_stated or (is_counter and not any(moves.sum() > 0 for moves in ids))
        draft.decide("order", "newest first" if is_reversed else "countdown", "the time falls")
        if forward or not is_stated:
            done = "so the rows were turned round" if is_reversed else "as a countdown does"
            draft.warn(
                f"{time.name!r} falls from row to row, {done}. If the newest row is first, pass "
                f"{option('time', time.name)}; if the rows are in order, pass {option('time', '')}."
            )


def _guess_restarts(draft: Draft, sequence: Sequence) -> None:
    """Time may go back because a new episode begins, or because rows are out of order."""
    if not np.any((waits := sequence.waits()) < 0):
        return
    moments = {"episode": np.cumsum(sequence.starts), "time": sequence.clock.values[sequence.rows]}
    if draft.schema.rows.order == "countdown":
        draft.decide("restarts", "at every fall", "the countdown is wound up again")
    elif sequence.returns_to_start().sum() >= 0.8 * np.sum(waits <= 0):
        draft.decide("restarts", "at the start", "the time goes back only to its first value")
    elif np.mean(waits > 0) > 0.8 and pd.DataFrame(moments).duplicated(keep=False).mean() > 0.5:
        draft.decide("restarts", "at every fall", "the same times come again, in order")


def _guess_gaps(draft: Draft, sequence: Sequence) -> None:
    time, waits = sequence.clock, sequence.waits()
    firsts = time.values[sequence.rows[sequence.starts]]
    if names.plain(time.name, names.TIME_QUALIFIERS) in {*names.STEP, "t"} and time.is_whole:
        if draft.schema.file.layout == "RLlib":
            draft.decide("first_step", 0, "the RLlib layout")
        elif (first := firsts.min()) in (0, 1) and np.mean(firsts == first) > 0.5 < len(firsts) - 1:
            draft.decide("first_step", int(first), "most episodes begin there")
    if "max_gap" in draft.settled or np.isnan(step := usual_step(waits)):
        return
    is_daily = time.kind == "date" and abs(step / DAY - 1) < 0.05
    if is_daily and np.is_busday(sequence.dates()).all() and np.sum(np.round(waits / DAY) == 3) > 1:
        draft.decide("working_days", True, "no row falls on a weekend")
    is_even = is_regular(sequence.working_waits())
    factor = spacing.GAP_FACTOR if is_even else spacing.IRREGULAR_GAP_FACTOR
    reason = f"{factor} times the usual wait of {time.duration(step)}"
    draft.decide("max_gap", float(f"{factor * step:.12g}"), reason)


def _guess_time_limit(draft: Draft, sequence: Sequence, options: Options) -> None:
    logged = {name: c for name, c in draft.successors().items() if c.kind == "number"}
    if logged and options.encode is None:
        now = rows_of([draft.columns[name] for name in logged], sequence.rows)
        cut_at_breaks(now, rows_of([*logged.values()], sequence.rows), sequence)
    lengths = np.diff(np.flatnonzero(sequence.starts), append=len(sequence.rows))
    n_longest = sequence.marked["done"][sequence.ends][lengths == lengths.max()].sum()
    # A limit piles episodes up at one length; chance leaves fewer there than just below it.
    if n_longest > max(1, np.sum(lengths == lengths.max() - 1)):
        reason = f"{n_longest:,} episodes end there, and none is longer"
        draft.decide("time_limit", int(lengths.max()), reason)
