"""Read the cells, order the rows, and cut them into Trajectories, all as the schema says."""

from markov_gym.data.trajectories import Trajectories
from markov_gym.data.validation import check_width
from markov_gym.logs import options as stating
from markov_gym.logs.applying import notes, steps, values
from markov_gym.logs.applying.log import Log, picked_rows
from markov_gym.logs.applying.sequence import ordered
from markov_gym.logs.cells.reading import read_column, typed_cells
from markov_gym.logs.limits import check_size
from markov_gym.logs.options import FILE_KEYWORDS, Options
from markov_gym.logs.schema import USED_ROLES, ColumnSchema, Schema
from markov_gym.logs.table import Table
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

_WIDEST_LONE_STEP = 20


def prepared(table: Table, where: dict, options: Options) -> Table:
    """The chosen rows, with cells that are numbers, text or arrays."""
    if not len(table):
        raise InputError("It has no rows of data. Check that the export finished.")
    if len(table) == 1 and len(table.columns) > _WIDEST_LONE_STEP:
        raise InputError(
            f"It has a single row, of {len(table.columns):,} values. Save one for each step."
        )
    check_size(len(table), len(table.columns))
    _check_were_read(stating.split(options.stated.get("observations", ()), table.unread), table)
    layout = options.file.layout
    if layout not in (None, "none", table.dialect.get("layout")):
        raise InputError(f"The schema is for a {layout} log, and this is not one. Guess it again.")
    for name in options.stated.keys() & (set(FILE_KEYWORDS) - table.dialect.keys()):
        table.warnings.append(f"{option(name)} does not apply to this format, and was not used.")
    table.columns = {name: typed_cells(cells) for name, cells in table.columns.items()}
    return picked_rows(table, where, options)


def _check_were_read(names: list[str], table: Table) -> None:
    for name in names:
        if name in table.unread:
            raise InputError(f"Cannot use {name!r}: {table.unread[name].reason}. Leave it out.")


def read_log(table: Table, schema: Schema, options: Options) -> Log:
    """The options override ``schema``, which is changed in place."""
    schema.check()
    schema.rows.where = options.stated.get("where", schema.rows.where)
    table = prepared(table, schema.rows.where, options)
    for name in table.columns:
        schema.columns.setdefault(name, ColumnSchema(reason="not in the schema"))
    stating.state_cells(schema, options)
    stating.state_roles(schema, options)
    stating.state_context(schema, options)
    stating.state_alignment(schema, options)
    derived = [
        name for name in schema.having("context") if schema.columns[name].of in table.columns
    ]
    available = {*table.columns, *derived}
    absent = [name for name in schema.having(*USED_ROLES) if name not in available]
    _check_were_read(absent, table)
    if absent:
        raise InputError(
            f"The schema needs {listed(absent)}, and the log has {listed(table.columns, 30)}. "
            "Correct the schema, or guess it again."
        )
    columns = {n: read_column(table, n, schema.columns[n], options) for n in table.columns}
    return Log(table, schema, columns)


def apply_schema(log: Log, options: Options) -> Trajectories:
    log.schema.check()
    log.check_readable()
    if "max_gap" in options.stated and not log.having("time"):
        raise InputError(f"{option('max_gap')} needs a time. Name it with {option('time')}.")
    acted = values.actions(log)
    reward = values.reward(log)
    state, successors, n_context = values.state(log, options)
    pictures = [column.name for column in state if column.kind == "picture"]
    check_width(sum(c.width for c in state), f" Or choose some with {option('observations')}.")
    sequence = ordered(log)
    rows = sequence.rows
    variables = values.variables_of(state)
    actions, action_variables, action_space = values.choices(acted, rows)
    later = values.rows_of(successors, rows) if successors else None
    found = steps.StepValues(
        values.rows_of(state, rows), later, actions, values.rows_of(reward, rows)
    )
    episodes = steps.cut_episodes(found, sequence)
    row_notes = notes.describe_rows(sequence)
    if not episodes:
        reasons = " ".join([*notes.remarks(state + acted + reward), *row_notes])
        raise InputError(
            f"No two successive rows are complete, so there is no step to test. {reasons} Use a "
            f"longer log, or choose fuller columns with {option('observations')} and "
            f"{option('actions')}."
        )
    if pictures:
        episodes = [options.frames.with_frames(episode, pictures) for episode in episodes]
    table = log.table
    table.warnings += notes.warnings_about_rows(sequence)
    column_notes = notes.describe_columns(sequence, action_variables)
    column_notes += options.frames.notes(pictures)
    return Trajectories(
        tuple(episodes),
        tuple(variables[len(pictures) :]),
        tuple(action_variables),
        pictures=options.frames.pictures(pictures),
        observation_space=None if pictures else values.space_of(variables),
        action_space=action_space,
        context=tuple(variable.name for variable in variables[len(variables) - n_context :]),
        source=table.source,
        notes=(*dict.fromkeys(table.warnings), *table.notes, *column_notes, *row_notes),
    )
