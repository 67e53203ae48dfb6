"""Tell the user how a table was read."""

from collections import defaultdict
from collections.abc import Sequence as Several

import numpy as np

from markov_gym.history.variables import Variable
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.options import counted, listed, option
from markov_gym.logs.tables.roles import Roles
from markov_gym.logs.tables.sequence import Sequence
from markov_gym.logs.tables.table import Table

_MOST_SHOWN = 24


def describe_columns(roles: Roles, action_variables: Several[Variable]) -> list[str]:
    counts = {variable.name: variable.n_categories for variable in action_variables}
    shown = {
        "Observations": roles.observations,
        "Context (conditioned on, not tested)": roles.context,
        "Next observations": list(roles.successors.values()),
        "Actions": roles.actions,
        "Reward": roles.reward,
        "Time": [roles.clock.time] if roles.clock else [],
        "Episode id": roles.episode,
        "Episode flags": roles.terminated + roles.truncated + roles.first + roles.last,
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
    for name, reason in roles.unused.items():
        by_reason[reason].append(name)
    notes += [
        f"Not used ({why}): {listed(found, _MOST_SHOWN)}." for why, found in by_reason.items()
    ]
    remarks = [f"In {c.name!r}, {c.remark}." for found in shown.values() for c in found if c.remark]
    return notes + remarks[:_MOST_SHOWN]


def _form(column: Column, n_choices: int, role: str) -> str:
    if column.width > 1:
        return f"{column.name!r} (an array of {column.width:,} numbers)"
    if column.kind == "text" and not role.startswith("Episode"):
        return f"{column.name!r} (one-hot categories {listed(column.labels, 5)})"
    if n_choices:
        return f"{column.name!r} ({counted(n_choices, 'discrete choice')})"
    if role == "Time":
        first, last = np.nanargmin(column.values), np.nanargmax(column.values)
        return f"{column.name!r} (from {column.show(first)} to {column.show(last)})"
    return repr(column.name)


def describe_rows(table: Table, roles: Roles, sequence: Sequence) -> list[str]:
    origins = "; ".join(sequence.origins)
    notes = [
        *sequence.notes,
        f"Episodes come from {origins}."
        if origins
        else f"All rows form one episode. If a column holds an id, pass {option('episode')}.",
    ]
    reasons = [f"{count:,} {reason}" for reason, count in sequence.set_aside.items() if count]
    total = f"Set aside {sum(sequence.set_aside.values()):,} of {counted(len(table), 'row')}"
    notes.append(f"{total}: {'; '.join(reasons)}." if reasons else f"{total}.")
    inner = sequence.rows[~np.append(sequence.starts[1:], True)]
    holes = [
        f"{column.name!r} ({len(rows):,}, first in {table.place(rows.min())})"
        for columns, among in (
            (roles.observations + roles.context, sequence.rows),
            (roles.actions + roles.reward, inner),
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
