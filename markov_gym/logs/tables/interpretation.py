"""A table becomes Trajectories: read the cells, assign roles, order the rows, cut episodes."""

from dataclasses import replace

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.logs.tables import values
from markov_gym.logs.tables.cells import read_columns
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.description import describe_columns, describe_rows
from markov_gym.logs.tables.limits import check_observed_columns, check_size
from markov_gym.logs.tables.options import Options, option
from markov_gym.logs.tables.roles import Roles, assign_roles
from markov_gym.logs.tables.sequence import order_rows
from markov_gym.logs.tables.steps import Steps, cut_episodes
from markov_gym.logs.tables.table import Table
from markov_gym.support.errors import InputError

_WIDEST_LONE_STEP = 20


def interpret(table: Table, options: Options, source: str) -> Trajectories:
    if not len(table):
        raise InputError("It has no rows of data. Check that the export finished.")
    if len(table) == 1 and len(table.columns) > _WIDEST_LONE_STEP:
        raise InputError(
            f"It has a single row, of {len(table.columns):,} values. Save one row for each step."
        )
    check_size(len(table), len(table.columns))
    columns = read_columns(table, options)
    roles = assign_roles(table, columns, options)
    state, successors = _state(roles, options)
    variables = [variable for column in state for variable in values.variables_of(column)]

    blank = ~np.logical_or.reduce([column.known for column in columns.values()])
    if table.damaged is not None:
        blank &= ~table.damaged
    sequence = order_rows(table, roles, blank, options.max_gap)
    rows = sequence.rows
    actions, action_variables, action_space = values.read_actions(roles.actions, rows)
    steps = Steps(
        values.rows_of(state, rows),
        values.rows_of(successors, rows) if roles.successors else None,
        actions,
        values.rows_of(roles.reward, rows),
    )
    episodes = cut_episodes(steps, sequence, roles)
    row_notes = describe_rows(table, roles, sequence)
    if not episodes:
        raise InputError(
            f"No two successive rows are complete, so there is no step to test. "
            f"{' '.join(row_notes)} Use a longer log, or choose fuller columns with "
            f"{option('observations')} and {option('actions')}."
        )
    n_context = sum(column.width for column in roles.context)
    return Trajectories(
        tuple(episodes),
        tuple(variables),
        tuple(action_variables),
        observation_space=values.space_of(variables),
        action_space=action_space,
        context=tuple(variable.name for variable in variables[len(variables) - n_context :]),
        source=source,
        notes=(*table.notes, *describe_columns(roles, action_variables), *row_notes),
    )


def _state(roles: Roles, options: Options) -> tuple[list[Column], list[Column]]:
    """The observation and context columns, and a successor for each."""
    for column in roles.observations + roles.context:
        if column.name in roles.successors:
            values.share_labels(column, roles.successors[column.name])
    if options.missing is None and not roles.successors:
        roles.observations = [values.without_missing_codes(c) for c in roles.observations]

    def successor(column: Column) -> Column:
        unknown = np.broadcast_to(np.nan, column.values.shape)
        return roles.successors.get(column.name) or replace(column, values=unknown)

    observed, later = roles.observations, [successor(column) for column in roles.observations]
    if options.encode is not None:
        observed = [values.encoded(observed, options.encode)]
        paired = all(column.name in roles.successors for column in roles.observations)
        unknown = replace(observed[0], values=np.broadcast_to(np.nan, observed[0].values.shape))
        later = [values.encoded(later, options.encode) if paired else unknown]
    check_observed_columns(sum(column.width for column in observed + roles.context))
    return observed + roles.context, later + [successor(column) for column in roles.context]
