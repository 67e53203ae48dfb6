"""Spaces and variables as JSON values, for saved files."""

from dataclasses import asdict
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError


def variables_to_json(variables: tuple[Variable, ...]) -> list[dict[str, Any]]:
    entries = [asdict(variable) for variable in variables]
    for entry in entries:
        if entry["start"] == 0:
            del entry["start"]  # so that earlier releases read what they can
    return entries


def variables_from_json(entries: list[dict[str, Any]]) -> tuple[Variable, ...]:
    return tuple(Variable(**{**entry, "labels": tuple(entry["labels"])}) for entry in entries)


def space_to_json(space: spaces.Space | None) -> dict[str, Any] | None:
    match space:
        case None:
            return None
        case spaces.Box():
            bounds = {"low": space.low.tolist(), "high": space.high.tolist()}
            return {"type": "Box", **bounds, "dtype": str(space.dtype)}
        case spaces.Discrete():
            return {"type": "Discrete", "n": int(space.n), "start": int(space.start)}
        case spaces.MultiDiscrete():
            counts = space.nvec.tolist()
            start = space.start.tolist()
            return {"type": "MultiDiscrete", "n": counts, "start": start, "dtype": str(space.dtype)}
        case spaces.MultiBinary():
            return {"type": "MultiBinary", "n": np.asarray(space.n).tolist()}
        case spaces.Tuple():
            return {"type": "Tuple", "parts": [space_to_json(part) for part in space.spaces]}
        case spaces.Dict():
            parts = [[key, space_to_json(part)] for key, part in space.spaces.items()]
            return {"type": "Dict", "parts": parts}
    raise InputError(f"Cannot save the space {space}. Convert it to a Box first.")


def space_from_json(entry: dict[str, Any] | None) -> spaces.Space | None:
    return None if entry is None else _build_space(entry)


def _build_space(entry: dict[str, Any]) -> spaces.Space:
    match entry["type"]:
        case "Box":
            dtype = np.dtype(entry["dtype"]).type
            low = np.array(entry["low"], dtype)
            high = np.array(entry["high"], dtype)
            return spaces.Box(low, high, dtype=dtype)
        case "Discrete":
            return spaces.Discrete(entry["n"], start=entry["start"])
        case "MultiDiscrete":
            return spaces.MultiDiscrete(entry["n"], dtype=entry["dtype"], start=entry["start"])
        case "MultiBinary":
            return spaces.MultiBinary(entry["n"])
        case "Tuple":
            return spaces.Tuple([_build_space(part) for part in entry["parts"]])
        case "Dict":
            return spaces.Dict([(key, _build_space(part)) for key, part in entry["parts"]])
    raise InputError(f"Unknown space type {entry['type']!r}. Upgrade markov_gym to read it.")
