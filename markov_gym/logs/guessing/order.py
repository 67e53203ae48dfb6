"""Guess which rows count, their direction, and where they are cut."""

import numpy as np
import pandas as pd

from markov_gym.logs import names
from markov_gym.logs.applying.sequence import END_ROLES, OrderedRows
from markov_gym.logs.applying.steps import cut_at_breaks
from markov_gym.logs.applying.values import rows_of
from markov_gym.logs.cells import spacing
from markov_gym.logs.cells.spacing import DAY, is_regular, steps_within, usual_step
from markov_gym.logs.guessing import alignment, flags
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.guessing.successors import follows
from markov_gym.logs.options import STATED, Options
from markov_gym.logs.wording import option

_MOST_EVENT_TYPES = 12


def regular_readings(draft: Draft) -> dict[str, list[str]]:
    """The column and value of the regular readings, if rows of other kinds lie between them."""
    labels = [c for c in draft.free() if c.can_identify and 1 < c.n_distinct <= _MOST_EVENT_TYPES]
    time = draft.time() if labels else None
    if time is None:
        return {}
    groups = draft.groups()
    all_waits = steps_within(time.values, groups, sort=True)
    for column in sorted(labels, key=lambda column: column.kind != "text"):
        is_usual = column.codes == np.bincount(column.codes[column.known]).argmax()
        n_others = np.sum(time.known & ~is_usual)
        if is_usual.mean() <= 0.5 or not n_others:
            continue
        own_waits = steps_within(time.values[is_usual], groups[is_usual], sort=True)
        is_series = is_regular(own_waits) and np.mean(own_waits == 0) <= 0.05
        if is_series and _lie_between(n_others, own_waits, all_waits):
            return {column.name: [column.show(is_usual.argmax())]}
    return {}


def _lie_between(n_others: int, own_waits: np.ndarray, all_waits: np.ndarray) -> bool:
    """Whether the other rows crowd a series' waits, and do not fill its holes."""
    step = usual_step(own_waits)

    def count_crowded(waits: np.ndarray) -> int:
        return int(np.count_nonzero(waits < 0.6 * step))

    def count_holes(waits: np.ndarray) -> float:
        return np.sum(np.maximum(np.round(waits / step) - 1, 0))

    n_crowding = count_crowded(all_waits) - count_crowded(own_waits)
    n_filling = count_holes(own_waits) - count_holes(all_waits)
    return n_crowding >= 0.7 * n_others and n_filling <= 0.3 * n_others


def guess_order(draft: Draft, options: Options) -> None:
    """Each guess looks at the rows as the ones before it leave them."""
    sequence = OrderedRows(draft)
    ids_come_back = sequence.n_blocks > sequence.starts.sum()
    has_long_blocks = len(sequence.rows) > 5 * sequence.n_blocks
    if ids_come_back and has_long_blocks and not draft.having("time", "next"):
        draft.decide("interleaved", False, "ids come back, but in long blocks")
        sequence = OrderedRows(draft)
    if sequence.time is not None:
        _guess_direction(draft, sequence)
        sequence.face_forward()
        _guess_restarts(draft, sequence)
        sequence.sort()
        sequence.drop_repeated_times()
        _guess_gaps(draft, sequence)
        sequence.cut_at_gaps()
    flags.guess_flag_alignment(draft, sequence)
    sequence.cut_at_flags()
    if "lagged" not in draft.settled:
        alignment.guess_lagged(draft, sequence)
    if draft.having("done") and not draft.having("truncated"):
        _guess_time_limit(draft, sequence, options)


def _guess_direction(draft: Draft, sequence: OrderedRows) -> None:
    """A clock that falls may count down, or the file may have its newest row first."""
    time = sequence.clock
    waits = sequence.waits()
    if np.sum(waits < 0) <= 1.5 * np.sum(waits > 0):
        return
    id_moves = [np.diff(c.values[sequence.rows]) for c in draft.ids() if c.kind == "number"]
    ids_fall = any(moves.any() and moves.max() <= 0 for moves in id_moves)
    runs_forward = _other_columns_run(draft, sequence, direction=1)
    runs_backward = ids_fall or _other_columns_run(draft, sequence, direction=-1)

    name = names.plain(time.name, names.TIME_QUALIFIERS)
    is_calendar = time.kind == "date" or name in names.CALENDAR["year"]
    is_stated = time.spec.reason == STATED
    if is_calendar or (runs_backward and not runs_forward):
        draft.decide("order", "newest first", "dates, ids, flags or next observations run back")
        return
    if runs_forward and not is_stated:
        draft.decide("order", "countdown", "the time falls, while other columns run forwards")
        return

    is_counter = name.rstrip("0123456789") in names.COUNTERS
    ids_rise = any(moves.sum() > 0 for moves in id_moves)
    is_reversed = is_stated or (is_counter and not ids_rise)
    draft.decide("order", "newest first" if is_reversed else "countdown", "the time falls")
    if runs_forward or not is_stated:
        reading = "so the rows were turned round" if is_reversed else "as a countdown does"
        draft.warn(
            f"{time.name!r} falls from row to row, {reading}. If the newest row is first, pass "
            f"{option('time', time.name)}; if the rows are in order, pass {option('time', '')}."
        )


def _other_columns_run(draft: Draft, sequence: OrderedRows, direction: int) -> bool:
    """Whether next observations, end flags or dates run down the file (1) or up it (-1)."""
    for name, successor in draft.successors().items():
        if follows(successor, draft.columns[name], direction):
            return True
    begins_block = ~(sequence.waits() < 0)
    last_rows = np.roll(begins_block, -1) if direction == 1 else begins_block
    end_flags = draft.flags(*END_ROLES)[sequence.rows]
    if np.sum(end_flags & last_rows) > 0.7 * end_flags.sum():
        return True
    dates = [c.values[sequence.rows] for c in draft.columns.values() if c.kind == "date"]
    return any(np.mean(direction * np.diff(values) > 0) > 0.7 for values in dates)


def _guess_restarts(draft: Draft, sequence: OrderedRows) -> None:
    """Time may go back because a new episode begins, or because rows are out of order."""
    waits = sequence.waits()
    if not np.any(waits < 0):
        return
    moments = {"episode": np.cumsum(sequence.starts), "time": sequence.clock.values[sequence.rows]}
    if draft.schema.rows.order == "countdown":
        draft.decide("restarts", "at every fall", "the countdown is wound up again")
    elif sequence.returns_to_start().sum() >= 0.8 * np.sum(waits <= 0):
        draft.decide("restarts", "at the start", "the time goes back only to its first value")
    elif np.mean(waits > 0) > 0.8 and pd.DataFrame(moments).duplicated(keep=False).mean() > 0.5:
        draft.decide("restarts", "at every fall", "the same times come again, in order")


def _guess_gaps(draft: Draft, sequence: OrderedRows) -> None:
    time = sequence.clock
    if names.plain(time.name, names.TIME_QUALIFIERS) in {*names.STEP, "t"} and time.is_whole:
        _guess_first_step(draft, time.values[sequence.rows[sequence.starts]])
    waits = sequence.waits()
    step = usual_step(waits)
    if "max_gap" in draft.settled or np.isnan(step):
        return
    is_daily = time.kind == "date" and abs(step / DAY - 1) < 0.05
    if is_daily and np.is_busday(sequence.dates()).all():
        n_weekends = np.sum(np.round(waits / DAY) == 3)
        if n_weekends > 1:
            draft.decide("working_days", True, "no row falls on a weekend")
    is_even = is_regular(sequence.working_waits())
    factor = spacing.GAP_FACTOR if is_even else spacing.IRREGULAR_GAP_FACTOR
    reason = f"{factor} times the usual wait of {time.duration(step)}"
    draft.decide("max_gap", float(f"{factor * step:.12g}"), reason)


def _guess_first_step(draft: Draft, first_steps: np.ndarray) -> None:
    """``first_steps`` holds the step counter in each episode's first row."""
    lowest = first_steps.min()
    is_shared = len(first_steps) > 1 and np.mean(first_steps == lowest) > 0.5
    if draft.schema.file.layout == "RLlib":
        draft.decide("first_step", 0, "the RLlib layout")
    elif lowest in (0, 1) and is_shared:
        draft.decide("first_step", int(lowest), "most episodes begin there")


def _guess_time_limit(draft: Draft, sequence: OrderedRows, options: Options) -> None:
    successors = {name: c for name, c in draft.successors().items() if c.kind == "number"}
    if successors and options.encode is None:
        now = rows_of([draft.columns[name] for name in successors], sequence.rows)
        cut_at_breaks(now, rows_of(list(successors.values()), sequence.rows), sequence)
    lengths = sequence.episode_lengths()
    n_longest = sequence.marked["done"][sequence.ends][lengths == lengths.max()].sum()
    # A limit piles episodes up at one length; chance leaves fewer there than just below it.
    if n_longest > max(1, np.sum(lengths == lengths.max() - 1)):
        reason = f"{n_longest:,} episodes end there, and none is longer"
        draft.decide("time_limit", int(lengths.max()), reason)
