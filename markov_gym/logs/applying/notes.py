"""Tell the user how a table was read."""

from collections import defaultdict

import numpy as np

from markov_gym.history.variables import Variable
from markov_gym.logs.applying.sequence import Sequence
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.spacing import is_regular, usual_step
from markov_gym.logs.schema import FLAG_ROLES
from markov_gym.logs.wording import counted, listed, option

_MOST_SHOWN = 24


def describe_columns(sequence: Sequence, action_variables: list[Variable]) -> list[str]:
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
    by_reason = defaultdict(list)
    for column in log.having("unused"):
        by_reason[column.spec.reason or "as the schema says"].append(column.name)
    for name, unread in log.table.unread.items():
        by_reason[unread.reason].append(name)
    notes += [
        f"Not used ({why}): {listed(found, _MOST_SHOWN)}." for why, found in by_reason.items()
    ]
    return notes + remarks([column for columns in shown.values() for column in columns])


def remarks(columns: list[Column]) -> list[str]:
    return [f"In {c.name!r}, {c.remark}." for c in columns if c.remark][:_MOST_SHOWN]


def _form(column: Column, n_choices: int, role: str) -> str:
    if column.is_array:
        size = "a picture" if column.kind == "picture" else f"an array of {column.width:,} numbers"
        return f"{column.name!r} ({size})"
    if column.kind == "text" and not role.startswith("Episode"):
        return f"{column.name!r} (one-hot categories {listed(column.labels, 5)})"
    if n_choices:
        return f"{column.name!r} ({counted(n_choices, 'discrete choice')})"
    if role == "Time":
        first, last = np.nanargmin(column.values), np.nanargmax(column.values)
        return f"{column.name!r} (from {column.show(first)} to {column.show(last)})"
    return repr(column.name)


def _spacing(sequence: Sequence) -> list[str]:
    if (time := sequence.time) is None or np.isnan(step := usual_step(waits := sequence.waits())):
        return []
    if sequence.log.schema.rows.working_days:
        return ["Rows are one working day apart, so a weekend is no gap."]
    if not is_regular(waits):
        return [
            f"Times are irregular (typically {time.duration(step)} apart) and each row was taken "
            "as one step; markov_gym.bin_events puts events on a regular grid."
        ]
    early = (
        f", though {n:,} came in under half that time" if (n := np.sum(waits < step / 2)) else ""
    )
    if time.kind == "number":
        return [f"{time.name!r} moves by {time.duration(step)} from row to row{early}."]
    return [f"Rows are {time.duration(step)} apart{early}."]


def describe_rows(sequence: Sequence) -> list[str]:
    log, table = sequence.log, sequence.log.table
    origins = "; ".join(sequence.origins)
    notes = [
        *sequence.notes,
        *_spacing(sequence),
        f"Episodes come from {origins}."
        if origins
        else f"All rows form one episode. If a column holds an id, pass {option('episode')}.",
    ]
    reasons = [f"{count:,} {reason}" for reason, count in sequence.set_aside.items() if count]
    total = f"Set aside {sum(sequence.set_aside.values()):,} of {counted(len(table), 'row')}"
    notes.append(f"{total}: {'; '.join(reasons)}." if reasons else f"{total}.")
    inner = sequence.rows[~sequence.ends]
    holes = [
        f"{column.name!r} ({len(rows):,}, first in {table.place(rows.min())})"
        for columns, among in (
            (log.having("observation", "context"), sequence.rows),
            (log.having("action", "reward"), inner),
        )
        for column in columns
        if len(rows := among[~column.known[among]])
    ]
    if holes and reasons:
        notes.append(
            f"Values are missing in {', '.join(holes[:_MOST_SHOWN])}. An empty cell is never read "
            "as 0: fill in any that mean it."
        )
    return notes
