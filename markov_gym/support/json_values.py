"""JSON text for values that may hold NumPy numbers and arrays."""

import json
from typing import Any

import numpy as np

from markov_gym.support.errors import InputTypeError


def to_json(value: Any, *, sort_keys: bool = True) -> str:
    return json.dumps(value, sort_keys=sort_keys, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputTypeError(f"Cannot save {value!r} as JSON. Use numbers, strings, lists and dicts.")
