"""Tell the user how a table was read."""

from collections import defaultdict

import numpy as np

from markov_gym.history.variables import Variable
from markov_gym.logs.applying.log import Log
from markov_gym.logs.applying.sequence import END_ROLES, OrderedRows
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.spacing import is_regular, usual_step
from markov_gym.logs.schema import FLAG_ROLES
from markov_gym.logs.wording import counted, listed, option

_MOST_SHOWN = 24
# So many episodes of one row, in number and as a share of all, suggest a misread flag or id.
_MANY_SINGLE_ROWS = 5
_LARGE_SHARE_OF_SINGLE_ROWS = 0.25
_MANY_ZERO_ROWS = 10


def describe_columns(sequence: OrderedRows, action_variables: list[Variable]) -> list[str]:
    log = sequence.log
    counts = {variable.name: variable.n_categories for variable in action_variables}
    shown = {
        "Observations": log.having("observation"),
        "Context (conditioned on, not tested)": log.having("context"),
        "Next observations": list(log.successors().values()),
        "Actions": log.having("action"),
        "Reward": log.having("reward"),
        "Time": [sequence.time] if sequence.time else [],
        "Episode id": log.having("episode"),
        "Episode flags": log.having(*FLAG_ROLES),
    }
    notes = []
    for role, columns in shown.items():
        if columns:
            forms = [_form(column, counts.get(column.name, 0), role) for column in columns]
            more = f" and {len(forms) - _MOST_SHOWN:,} more" if len(forms) > _MOST_SHOWN else ""
            notes.append(f"{role}: {', '.join(forms[:_MOST_SHOWN])}{more}.")
        elif role == "Actions":
            notes.append(f"Actions: none. If a column is one, name it with {option('actions')}.")
        elif role == "Time":
            notes.append("Time: none, so the rows keep their order.")
    used = [column for columns in shown.values() for column in columns]
    return notes + _describe_unused(log) + remarks(used)


def _describe_unused(log: Log) -> list[str]:
    by_reason = defaultdict(list)
    for column in log.having("unused"):
        by_reason[column.spec.reason or "as the schema says"].append(column.name)
    for name, unread in log.table.unread.items():
        by_reason[unread.reason].append(name)
    return [f"Not used ({why}): {listed(found, _MOST_SHOWN)}." for why, found in by_reason.items()]


def remarks(columns: list[Column]) -> list[str]:
    return [f"In {c.name!r}, {c.remark}." for c in columns if c.remark][:_MOST_SHOWN]


def _form(column: Column, n_choices: int, role: str) -> str:
    if column.is_array:
        return f"{column.name!r} ({_contents(column)})"
    if column.kind == "text" and not role.startswith("Episode"):
        return f"{column.name!r} (one-hot categories {listed(column.labels, 5)})"
    if n_choices:
        return f"{column.name!r} ({counted(n_choices, 'discrete choice')})"
    if role == "Time":
        first = column.show(np.nanargmin(column.values))
        last = column.show(np.nanargmax(column.values))
        return f"{column.name!r} (from {first} to {last})"
    return repr(column.name)


def _contents(array: Column) -> str:
    if array.kind == "picture":
        return "a picture"
    if array.entry_names:
        return listed(array.variable_names)
    return f"an array of {array.width:,} numbers"


def warnings_about_rows(sequence: OrderedRows) -> list[str]:
    return _warn_of_single_rows(sequence) + _warn_of_unwritten_rows(sequence.log)


def _warn_of_unwritten_rows(log: Log) -> list[str]:
    """A buffer that was saved before it was full ends in rows of zeros."""
    is_zero = np.ones(len(log.table), bool)
    for column in log.having("observation", "action", "reward", "time"):
        if column.kind != "picture":
            is_zero &= ~column.values.reshape(len(is_zero), -1).any(axis=1)
    n_trailing = int(is_zero[::-1].argmin())
    if n_trailing < max(_MANY_ZERO_ROWS, is_zero.sum() / 2):
        return []
    if all(column.kind != "number" or column.is_whole for column in log.having("observation")):
        return []  # a count or a category may well stay at 0
    return [
        f"The last {n_trailing:,} rows hold only zeros, and were read as steps. If they are the "
        f"unwritten part of a buffer, save only the first {len(is_zero) - n_trailing:,} rows."
    ]


def _warn_of_single_rows(sequence: OrderedRows) -> list[str]:
    lengths = sequence.episode_lengths()
    n_single = np.sum(lengths == 1)
    if n_single < max(_MANY_SINGLE_ROWS, _LARGE_SHARE_OF_SINGLE_ROWS * len(lengths)):
        return []
    flags = sequence.log.schema.having(*END_ROLES)
    if flags:
        remedy = (
            f"If {listed(flags)} stays true until an episode is over, give it the alignment "
            '"stays set" in the schema.'
        )
    else:
        remedy = f"If that is wrong, check {option('episode')} and {option('time')}."
    return [f"{n_single:,} of the {len(lengths):,} episodes have a single row. {remedy}"]


def describe_rows(sequence: OrderedRows) -> list[str]:
    notes = [*sequence.notes, *_spacing(sequence)]
    if sequence.origins:
        notes.append(f"Episodes come from {'; '.join(sequence.origins)}.")
    else:
        notes.append(
            f"All rows form one episode. If a column holds an id, pass {option('episode')}."
        )

    reasons = [f"{count:,} {reason}" for reason, count in sequence.set_aside.items() if count]
    n_set_aside = sum(sequence.set_aside.values())
    total = f"Set aside {n_set_aside:,} of {counted(len(sequence.log.table), 'row')}"
    if not reasons:
        return [*notes, f"{total}."]
    notes.append(f"{total}: {'; '.join(reasons)}.")
    holes = _holes(sequence.log, ("observation", "context"), sequence.rows)
    holes += _holes(sequence.log, ("action", "reward"), sequence.rows[~sequence.ends])
    if holes:
        notes.append(
            f"Values are missing in {', '.join(holes[:_MOST_SHOWN])}. An empty cell is never read "
            "as 0: fill in any that mean it."
        )
    return notes


def _spacing(sequence: OrderedRows) -> list[str]:
    time = sequence.time
    if time is None:
        return []
    waits = sequence.waits()
    step = usual_step(waits)
    if np.isnan(step):
        return []
    if sequence.log.schema.rows.working_days:
        return ["Rows are one working day apart, so a weekend is no gap."]
    if not is_regular(waits):
        return [
            f"Times are irregular (typically {time.duration(step)} apart) and each row was taken "
            "as one step; markov_gym.bin_events puts events on a regular grid."
        ]
    n_early = np.sum(waits < step / 2)
    early = f", though {n_early:,} came in under half that time" if n_early else ""
    if time.kind == "number":
        return [f"{time.name!r} moves by {time.duration(step)} from row to row{early}."]
    return [f"Rows are {time.duration(step)} apart{early}."]


def _holes(log: Log, roles: tuple[str, ...], rows: np.ndarray) -> list[str]:
    """Each column with one of these roles that lacks a value in these rows, and where."""
    holes = []
    for column in log.having(*roles):
        missing = rows[~column.known[rows]]
        if len(missing):
            first = log.table.place(missing.min())
            holes.append(f"{column.name!r} ({len(missing):,}, first in {first})")
    return holes
