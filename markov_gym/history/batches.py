"""Batch the values of parallel environments."""

from collections.abc import Sequence
from typing import Any

from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array


def to_batch(space: spaces.Space, values: Sequence[Any]) -> Any:
    """A new batch that holds ``values``, each of which lies in ``space``."""
    batch: Any = create_empty_array(space, len(values))
    return concatenate(space, values, batch)
