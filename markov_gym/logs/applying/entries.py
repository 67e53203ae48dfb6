"""Single entries of a vector column, which an option or a schema may name."""

from dataclasses import replace
from fnmatch import fnmatchcase
from glob import escape
from typing import Any

from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.reading import read_column, typed_cells
from markov_gym.logs.names import successor_key
from markov_gym.logs.options import COLUMN_KEYWORDS, Options, matching, split, vector_of
from markov_gym.logs.schema import USED_ROLES, ColumnSchema, Schema
from markov_gym.logs.table import Table


def with_named_entries(
    table: Table, options: Options, schema: Schema | None
) -> tuple[Table, Options]:
    """Give each entry its own column, in every vector of which one entry is named.

    The options that are returned use the new columns' names. ``schema`` is changed in place.
    """
    stated = {
        keyword: [
            column
            for name in split(options.stated[keyword], table.columns)
            for column in matching(name, table.columns) or _entries_called(name, keyword, table)
        ]
        for keyword in COLUMN_KEYWORDS
        if keyword in options.stated
    }
    named = [name for names in stated.values() for name in names]
    named += schema.having(*USED_ROLES) if schema else []
    vectors = _vectors_holding(
        [name for name in named if name not in table.columns], table, options
    )
    if not vectors:
        return table, options
    entries = {name: vector.variable_names for name, vector in vectors.items()}
    for keyword, names in stated.items():
        stated[keyword] = [entry for name in names for entry in entries.get(name, [name])]
    if schema:
        schema.columns = _split_schema(schema.columns, entries)
    return _split_table(table, vectors), replace(options, stated=options.stated | stated)


def _entries_called(name: str, keyword: str, table: Table) -> list[str]:
    """The source's names of the entries that ``name`` means; or else ``name``, as it is."""
    if keyword in ("actions", "lagged"):  # a joint has one name in the state and in the action
        for vector in ("action", "actions"):
            found = matching(f"{vector}.{name}", table.entry_names.get(vector, ()))
            if found:
                return found
    for vector, entries in table.entry_names.items():
        numbered = {f"{vector}[{position}]": entry for position, entry in enumerate(entries)}
        if name in numbered:
            return [numbered[name]]
        found = matching(name, entries) or matching(name.removeprefix(f"{vector}."), entries)
        if found:
            return found
    return [name]


def _vectors_holding(entries: list[str], table: Table, options: Options) -> dict[str, Column]:
    """The columns that hold these entries, and those that hold their next values."""
    owners = [vector for vector, own in table.entry_names.items() if set(own) & set(entries)]
    for entry in entries:
        if vector_of(entry) != entry:
            owners += matching(vector_of(entry), table.columns)
    keys = {successor_key(name)[1] for name in owners}
    vectors = {}
    for name in [name for name in table.columns if successor_key(name)[1] in keys]:
        typed = replace(table, columns={name: typed_cells(table.columns[name])})
        column = read_column(typed, name, ColumnSchema(type="array"), options)
        if column.values.ndim > 1:
            vectors[name] = column
    return vectors


def _split_table(table: Table, vectors: dict[str, Column]) -> Table:
    columns: dict[str, Any] = {}
    for name, cells in table.columns.items():
        if name in vectors:
            rows = vectors[name].values.reshape(len(table), -1)
            columns.update(zip(vectors[name].variable_names, rows.T, strict=True))
        else:
            columns[name] = cells
    roles = {}
    for pattern, role in table.roles.items():
        roles[pattern] = role
        for name in [name for name in vectors if fnmatchcase(name, pattern)]:
            roles |= dict.fromkeys(map(escape, vectors[name].variable_names), role)
    return replace(table, columns=columns, roles=roles)


def _split_schema(
    columns: dict[str, ColumnSchema], entries: dict[str, list[str]]
) -> dict[str, ColumnSchema]:
    """Each entry is read as its vector was."""
    result = {}
    for name, spec in columns.items():
        if name not in entries:
            result[name] = spec
            continue
        earlier = dict(zip(entries[name], entries.get(spec.of or "", ()), strict=False))
        for entry in entries[name]:
            result[entry] = replace(
                spec,
                type="discrete" if spec.type == "discrete" else "number",
                format=None,
                of=earlier.get(entry),
            )
    return result
