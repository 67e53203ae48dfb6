"""Fill in a schema: what the user states, then a known layout, then names, then values."""

from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase

from markov_gym.logs import names
from markov_gym.logs import options as stating
from markov_gym.logs.applying.episodes import prepared
from markov_gym.logs.cells.column import Column
from markov_gym.logs.guessing import clocks, identifiers, order, successors, types
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.guessing.flags import guess_flags
from markov_gym.logs.guessing.observations import guess_observations
from markov_gym.logs.guessing.signals import guess_actions_and_reward
from markov_gym.logs.layouts import monitor
from markov_gym.logs.options import ROLE_KEYWORDS, STATED, Options
from markov_gym.logs.schema import ROLES, USED_ROLES, ColumnSchema, Dialect, Rows, Schema
from markov_gym.logs.table import Table
from markov_gym.support.errors import InputError

_DIALECT_REASONS = {
    "layout": "its names and their arrangement are all of that library's",
    "files": "the commonest kind of data file",
    "format": "the first lines parse as this",
    "encoding": "the bytes decode as this",
    "sheet": "the longest table, and those like it",
    "separator": "it splits the most lines into one number of fields",
    "unquoted_arrays": "whether brackets open in one field and close in another",
    "header": "the line of names above the values; 0 if there is none",
    "group_names": "blank or repeated names stand under a line of others",
    "skip": "so many titles or units stand above the data",
    "comments": "lines with # or //; only short ones if the first column is text",
    "footer": "whether totals or remarks stand below the data",
    "other_lines": "occasional lines of other text may end episodes",
    "axes": "from the arrays' shapes, and from which neighbours are alike",
}


def guess(table: Table, options: Options) -> Draft:
    """The log with its schema. Ambiguities are left in the table's ``warnings``."""
    draft = _start(replace(table, warnings=list(table.warnings)), options)
    ambiguities = types.guess_types(draft, options)
    _apply_stated_roles(draft, options)
    _apply_layout(draft)
    _set_aside_empty_and_picking_columns(draft)
    guess_actions_and_reward(draft)
    guess_flags(draft)
    successors.guess_successors(draft)
    _guess_episode_and_time(draft)
    if "where" not in options.stated:
        regular_rows = order.regular_readings(draft)
        if regular_rows:
            return _guess_from_regular_rows(table, options, regular_rows)

    stating.state_context(draft.schema, options)
    guess_observations(draft)
    draft.check_readable()
    types.refine_types(draft, options)
    for name in draft.schema.having(*USED_ROLES):
        if ambiguities.get(name):
            draft.warn(f"In {name!r}, {ambiguities[name]}")
    with suppress(InputError):  # applying the schema raises it again, and an edit may mend it
        order.guess_order(draft, options)
    stating.state_alignment(draft.schema, options)
    _list_unread_columns(draft)
    _sort_columns_by_role(draft.schema)
    return draft


def _start(table: Table, options: Options) -> Draft:
    if table.dialect.get("layout") == monitor.NAME and "observations" not in options.stated:
        raise InputError(monitor.REFUSAL)
    where = options.stated.get("where", {})
    table = prepared(table, where, options)
    columns = {name: ColumnSchema(role="") for name in table.columns}
    reasons = _DIALECT_REASONS | dict.fromkeys(options.stated, STATED)
    schema = Schema(Dialect(**table.dialect), Rows(where), columns, reasons)
    stating.state_cells(schema, options)
    return Draft(table, schema, {}, set(options.stated), options.named("categories", columns))


def _apply_stated_roles(draft: Draft, options: Options) -> None:
    stating.state_roles(draft.schema, options)
    with_roles = {name: spec for name, spec in draft.schema.columns.items() if spec.role}
    Schema(columns=with_roles).check()
    draft.check_readable()


def _apply_layout(draft: Draft) -> None:
    layout = draft.table.dialect.get("layout")
    stated = set(draft.settled)
    for pattern, entry in draft.table.roles.items():
        role, _, alignment = entry.partition(", ")
        keyword = next((key for key, roles in ROLE_KEYWORDS.items() if role in roles), "")
        if keyword in stated:
            continue
        for column in draft.free():
            if fnmatchcase(column.name, pattern):
                draft.give([column], role, f"the {layout} layout")
                column.spec.alignment = alignment or "same row"
                draft.settled.add(keyword)


def _set_aside_empty_and_picking_columns(draft: Draft) -> None:
    draft.take(lambda column: not column.known.any(), "unused", "empty")
    picking = stating.look_up(list(draft.schema.rows.where), draft.columns, "where")
    draft.take(lambda c: c.name in picking and c.n_distinct == 1, "unused", "it picks the rows")


def _guess_episode_and_time(draft: Draft) -> None:
    # Whatever their values, obs_3 and a column with a next_ counterpart are state.
    state = {*draft.categories, *draft.successors()}
    if draft.has_actions_or_rewards:
        state.update(filter(names.is_observation, draft.columns))

    def candidates() -> list[Column]:
        return [c for c in draft.free() if c.name not in state and c.kind != "picture"]

    needs_episode = "episode" not in draft.settled
    if needs_episode:
        identifiers.guess_named(draft, candidates())
    identifiers.guess_filled_down(draft)
    found = clocks.find_clocks(draft, candidates())
    if needs_episode and identifiers.guess_unnamed(draft, candidates(), found):
        found = clocks.find_clocks(draft, candidates())
    clocks.settle(draft, found, candidates())


def _guess_from_regular_rows(table: Table, options: Options, where: dict[str, list[str]]) -> Draft:
    draft = guess(table, replace(options, stated=options.stated | {"where": where}))
    draft.schema.reasons["where"] = "its other values mark rows between the regular ones"
    kept_rows_note = draft.table.notes.pop()
    draft.warn(
        f"{kept_rows_note} They lie between the regular readings. To keep them, pass "
        "where={} (--where '')."
    )
    return draft


def _list_unread_columns(draft: Draft) -> None:
    """They stand in the schema too, so that the user sees them and can give a picture a role."""
    for name, unread in draft.table.unread.items():
        spec = ColumnSchema(type="picture" if unread.is_picture else "array", reason=unread.reason)
        draft.schema.columns.setdefault(name, spec)
        for keyword, family in (("observations", names.OBSERVATION), ("actions", names.ACTION)):
            if names.plain(name) in family and keyword not in draft.settled:
                draft.warn(f"The log was read without {name!r}: {unread.reason}.")


def _sort_columns_by_role(schema: Schema) -> None:
    def position(name: str) -> int:
        return min(map(ROLES.index, schema.columns[name].roles))

    schema.columns = {name: schema.columns[name] for name in sorted(schema.columns, key=position)}
