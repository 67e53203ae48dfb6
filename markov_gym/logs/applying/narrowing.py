"""Data that already has its episodes and variables: a schema can only choose among them."""

from dataclasses import replace
from typing import Any

from gymnasium import spaces

from markov_gym.data.trajectories import Trajectories
from markov_gym.logs.options import Options, state_context, state_roles
from markov_gym.logs.schema import ColumnSchema, Rows, Schema
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

_FIXED = "does not apply: this data already has its episodes, actions and rewards. Leave it out."


def schema_of(data: Trajectories, options: Options, schema: Schema | None) -> Schema:
    other_options = options.stated.keys() - {"observations", "context"}
    if other_options:
        raise InputError(f"{option(min(other_options))} {_FIXED}")
    types = {picture.name: "picture" for picture in data.pictures}
    for variable in data.observation_variables:
        types[variable.name] = "category" if variable.n_categories else "number"
    if schema is None:
        schema = Schema(columns={n: _stored(n in data.context, t) for n, t in types.items()})
    schema.check()
    for name in schema.having("observation", "context"):
        if schema.columns[name].type != types.get(name):
            raise InputError(f"The schema's {name!r} does not fit the stored data. Guess it again.")
    fitting = schema.having("observation", "context", "unused")
    if schema.rows != Rows() or len(fitting) < len(schema.columns):
        raise InputError(f"A schema with [rows], or with roles beyond the observation, {_FIXED}")
    order = list(schema.columns)
    state_roles(schema, options)
    state_context(schema, options)
    if "observations" in options.stated:
        order = [*schema.having("observation"), *schema.having("context"), *order]
    schema.columns = {name: schema.columns[name] for name in order}
    return schema


def _stored(is_context: bool, kind: Any) -> ColumnSchema:
    return ColumnSchema("context" if is_context else "observation", kind, reason="it is stored so")


def narrowed(data: Trajectories, schema: Schema) -> Trajectories:
    data = only(replace(data, context=()), schema.having("observation", "context"))
    return replace(data, context=tuple(schema.having("context")))


def only(data: Trajectories, names: list[str]) -> Trajectories:
    positions = {variable.name: i for i, variable in enumerate(data.observation_variables)}
    columns = [positions[name] for name in names if name in positions]
    pictures = tuple(picture for picture in data.pictures if picture.name in names)
    if columns == list(positions.values()) and pictures == data.pictures:
        return data
    dropped = [name for name in part_names(data) if name not in names]
    whole = data.observation_space
    space = None
    if isinstance(whole, spaces.Dict) and set(dropped) <= set(whole) and columns == sorted(columns):
        space = spaces.Dict({key: whole[key] for key in whole if key not in dropped})
    notes = [f"Not used: the observation's {listed(dropped)}."] if dropped else []
    episodes = (
        replace(
            episode,
            observations=episode.observations[:, columns],
            frames={p.name: episode.frames[p.name] for p in pictures},
            fingerprints={p.name: episode.fingerprints[p.name] for p in pictures},
        )
        for episode in data
    )
    return replace(
        data,
        episodes=tuple(episodes),
        observation_variables=tuple(data.observation_variables[column] for column in columns),
        pictures=pictures,
        observation_space=space,
        notes=(*data.notes, *notes),
    )


def part_names(data: Trajectories) -> list[str]:
    return [p.name for p in data.pictures] + [v.name for v in data.observation_variables]
