"""Find the flags that start and end episodes, and guess in which rows they count."""

from collections.abc import Container

import numpy as np

from markov_gym.logs import names
from markov_gym.logs.applying.log import marks
from markov_gym.logs.applying.sequence import END_ROLES, OrderedRows
from markov_gym.logs.applying.values import rows_of
from markov_gym.logs.cells.column import Column
from markov_gym.logs.guessing.draft import USUAL_NAME, ColumnTest, Draft, leaps
from markov_gym.logs.guessing.signals import uses_initials
from markov_gym.logs.names import plain, words
from markov_gym.logs.wording import counted, option

# Where episodes are typically shorter than this, many may really have a single step.
_SHORTEST_TYPICAL_EPISODE = 5
_COMPARED_ROWS = 20_000
_COMPARED_VARIABLES = 32


def guess_flags(draft: Draft) -> None:
    def called(spellings: Container[str]) -> ColumnTest:
        return lambda column: _flag_name(column) in spellings and _may_cut(draft, column)

    def is_damaged(column: Column) -> bool:
        """Passing over it would join the episodes, and test the flag as state."""
        return plain(column.name) in ("done", "dones", "terminated") and column.flags is None

    done_tests = [called(names.DONE - {"end"}), called({"end"})]
    if uses_initials(draft):
        done_tests.append(called({"d"}))
    if not draft.take_first("terminated", "terminated", called(names.TERMINATED)):
        draft.take_first("terminated", "done", *done_tests)
    draft.take_first("truncated", "truncated", called(names.TRUNCATED))
    if draft.having("terminated", "done"):  # beside "terminated", "done" adds the other ends
        draft.take_first("truncated", "truncated", called(names.DONE))
    elif not draft.take_first("terminated", "continues", called(names.CONTINUES)):
        draft.take_first("terminated", "done", is_damaged)
    if draft.having("truncated"):
        terminal = [c for c in draft.having("done") if _flag_name(c) in ("terminal", "terminals")]
        draft.give(terminal, "terminated", USUAL_NAME)
    draft.take(called(names.FIRST), "first", USUAL_NAME)
    draft.take(lambda c: plain(c.name) == "islast" and _may_cut(draft, c), "last", USUAL_NAME)


def _flag_name(column: Column) -> str:
    return plain(column.name, names.FLAG_QUALIFIERS)


def _may_cut(draft: Draft, column: Column) -> bool:
    """Whether a column with a flag's name behaves as one. It warns if it may be a measurement."""
    if column.flags is None:
        return False
    flags = ~column.flags if _flag_name(column) in names.CONTINUES else column.flags
    is_start = _flag_name(column) in names.FIRST
    n_repeats = np.sum(flags[1:] & flags[:-1])
    is_frequent = n_repeats > 0.3 * flags.sum()
    # "start" or "reset" may be an action, unless the first row has it too.
    if is_start and len(words(column.name)) == 1 and (n_repeats or not flags[0]):
        return False

    has_usual_name = plain(column.name, frozenset({"is"})) not in names.LOOSE_FLAGS
    has_usual_name |= plain(column.name) == "isfirst" and bool(flags[0])
    is_trusted = has_usual_name and draft.has_actions_or_rewards
    if flags.all() or (is_trusted and not is_frequent):
        return is_trusted
    edges = flags[1:] & ~flags[:-1] if is_start else flags[:-1] & ~flags[1:]
    if draft.jumps_at(edges, column):
        return True
    # The row of a final observation may come between the flag and the reset.
    if is_trusted and draft.jumps_at(np.r_[False, edges[:-1]], column):
        return True
    if is_frequent and not is_trusted:
        return False

    cuts = has_usual_name or (not n_repeats and (flags[0] or not is_start))
    _warn_of_weak_evidence(draft, column, int(edges.sum()), cuts)
    return bool(cuts)


def _warn_of_weak_evidence(draft: Draft, column: Column, n_marks: int, cuts: bool) -> None:
    if cuts:
        reading = "a flag between episodes"
        remedy = f"If it is a measurement, name it among {option('observations')}."
    else:
        reading = "a measurement"
        remedy = "If it is a flag, set its role in the schema."
    draft.warn(
        f"{column.name!r} was read as {reading}, but nothing else changes at its "
        f"{counted(n_marks, 'mark')}. {remedy}"
    )


def guess_flag_alignment(draft: Draft, sequence: OrderedRows) -> None:
    """An end flag is not always true in an episode's last row alone."""
    columns = [c for c in draft.having(*END_ROLES) if c.spec.alignment == "same row"]
    for column in columns:
        flags = marks(column)[sequence.rows]
        if _is_set_within_stored_episodes(draft, sequence, flags):
            column.spec.alignment = "episode end"
            column.spec.reason += "; it is also true within the log's own episodes"
        elif _stays_set(draft, sequence, flags):
            column.spec.alignment = "stays set"
            column.spec.reason += "; it stays true for several rows at the end of an episode"
    others = [column for column in columns if column.spec.alignment == "same row"]
    if _stand_on_the_last_action(others, sequence):
        for column in others:
            column.spec.alignment = "last action"
            column.spec.reason += "; a row with no action follows each flag"


def _stand_on_the_last_action(columns: list[Column], sequence: OrderedRows) -> bool:
    """Whether one more row, for the final observation, follows the flags."""
    ends = np.zeros(len(sequence.rows), bool)
    for column in columns:
        ends |= marks(column)[sequence.rows]
    has_action = ~sequence.without_action()
    return bool(np.sum(ends & sequence.last_actions()) > np.sum(ends & has_action) / 2)


def _is_set_within_stored_episodes(draft: Draft, sequence: OrderedRows, flags: np.ndarray) -> bool:
    """Whether the log has episodes of its own, inside which the flag marks no reset."""
    is_inside = flags & ~sequence.ends & ~sequence.last_actions()
    if not is_inside.any() or flags.all():
        return False
    id_names = {plain(name, names.ID_QUALIFIERS) for name in draft.schema.having("episode")}
    if not (draft.table.parts_are_episodes or id_names & names.EPISODE):
        return False
    clears = is_inside & ~np.roll(flags, -1)
    stays = is_inside & ~clears
    # A group may hold a whole run. Its flags then outnumber the groups, and seldom stay set.
    if clears.sum() > max(sequence.ends.sum(), stays.sum()):
        return False
    return not (_resets(draft, sequence, clears, flags) or _resets(draft, sequence, stays, flags))


def _stays_set(draft: Draft, sequence: OrderedRows, flags: np.ndarray) -> bool:
    """Whether successive flagged rows are the tail of one episode, not episodes of one step."""
    stays = flags & np.roll(flags, -1) & ~sequence.ends & ~sequence.last_actions()
    last_rows = np.flatnonzero((flags & ~stays) | sequence.ends)
    if stays.sum() < max(2, np.sum(flags & ~stays) / 2):
        return False
    n_unflagged_rows = np.diff(np.cumsum(~flags)[last_rows], prepend=0)
    if np.median(n_unflagged_rows) + 1 < _SHORTEST_TYPICAL_EPISODE:
        return False
    return not _resets(draft, sequence, stays, flags)


def _resets(draft: Draft, sequence: OrderedRows, after: np.ndarray, flags: np.ndarray) -> bool:
    """Whether the observation leaps after these rows, compared with the unflagged rows."""
    rows = sequence.rows[:_COMPARED_ROWS]
    after = after[: len(rows) - 1]
    is_ordinary = (~flags & ~sequence.ends)[: len(rows) - 1]
    if not (after.any() and is_ordinary.any()):
        return False
    successors = draft.successors()
    for column in draft.having("observation")[:_COMPARED_VARIABLES]:
        if column.kind != "number":
            continue
        values = rows_of([column], rows)[:, :_COMPARED_VARIABLES]
        expected = values
        if column.name in successors and successors[column.name].width == column.width:
            expected = rows_of([successors[column.name]], rows)[:, :_COMPARED_VARIABLES]
        with np.errstate(invalid="ignore"):
            surprises = np.nan_to_num(np.abs(values[1:] - expected[:-1]), posinf=0)
        if any(leaps(moves[after], moves[is_ordinary]) for moves in surprises.T):
            return True
    return False
