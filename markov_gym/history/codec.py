"""Turn the values of a Gymnasium space into rows of numbers, and back."""

import reprlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError

_ARRAY_SPACES = (spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)


class Leaf:
    """One array-valued part of a space, and the keys that lead to it.

    Attributes:
        aliases: The environment's own name for each of its variables; empty if it has none.
    """

    def __init__(self, space: spaces.Space, path: tuple[Any, ...], name: str) -> None:
        self.space = space
        self.path = path
        self.name = name
        self.aliases: tuple[str, ...] = ()
        self.shape: tuple[int, ...] = space.shape or ()
        self.size = int(np.prod(self.shape))
        self.counts: np.ndarray | None = None
        self.starts = np.zeros(self.size, dtype=np.int64)
        if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            self.counts = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
            self.starts = np.ravel(space.start)

    def pick(self, value: Any) -> Any:
        for key in self.path:
            try:
                value = value[key]
            except (KeyError, IndexError, TypeError):
                raise InputError(
                    f"{self.name} is missing from the value {value!r}. "
                    "Make the values match their declared space."
                ) from None
        return value

    def to_rows(self, part: Any, n: int) -> np.ndarray:
        try:
            array = np.asarray(part, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.name} is {reprlib.repr(part)}, which is not an array of numbers. "
                f"Make the values match their declared space, {self.space}."
            ) from error
        if array.size != n * self.size:
            raise InputError(
                f"{self.name} has shape {array.shape}, which is not {n} value(s) of {self.space}. "
                "Make the values match their declared space."
            )
        rows = array.reshape(n, self.size) - self.starts
        if self.counts is not None:
            # Gymnasium's own flatten would silently pick another category.
            valid = (rows >= 0) & (rows < self.counts) & (rows == np.floor(rows))
            if not valid.all():
                raise InputError(
                    f"{self.name} is {(rows + self.starts)[~valid][0]:g}, which is outside "
                    f"{self.space}. Correct the value or declare a space that holds it."
                )
        return rows

    def variables(self) -> Iterator[Variable]:
        """Its variables, named after its keys and their indices."""
        low = self.space.low.ravel() if isinstance(self.space, spaces.Box) else np.zeros(self.size)
        high = self.space.high.ravel() if isinstance(self.space, spaces.Box) else np.ones(self.size)
        for i, index in enumerate(np.ndindex(self.shape)):
            name = self.name if self.size == 1 else f"{self.name}[{','.join(map(str, index))}]"
            if self.counts is None:
                yield Variable(name, low=float(low[i]), high=float(high[i]))
            else:
                yield Variable(name, n_categories=int(self.counts[i]), start=int(self.starts[i]))

    def named_variables(self) -> list[Variable]:
        """Its variables under the environment's own names, where there are any."""
        if not self.aliases:
            return list(self.variables())
        pairs = zip(self.variables(), self.aliases, strict=True)
        return [replace(variable, name=alias) for variable, alias in pairs]


def variables_of(leaves: Iterable[Leaf]) -> tuple[Variable, ...]:
    return tuple(variable for leaf in leaves for variable in leaf.variables())


def named_variables_of(leaves: Iterable[Leaf]) -> tuple[Variable, ...]:
    return tuple(variable for leaf in leaves for variable in leaf.named_variables())


def is_text(space: spaces.Space | None) -> bool:
    """True for ``spaces.Text``, and for other spaces of strings such as MiniGrid's missions."""
    return getattr(getattr(space, "dtype", None), "kind", "") == "U"


def leaves_with_text(space: spaces.Space, name: str) -> list[Leaf]:
    """The leaves of ``space``, its text fields included. It must hold some numbers too."""
    leaves = [Leaf(*part) if is_text(part[0]) else _leaf(*part) for part in _parts(space, (), name)]
    if not any(leaf.size for leaf in leaves if not is_text(leaf.space)):
        return SpaceCodec(space, name).leaves  # which says why it cannot be used
    return leaves


def _parts(
    space: spaces.Space, path: tuple[Any, ...], name: str
) -> Iterator[tuple[spaces.Space, tuple[Any, ...], str]]:
    if isinstance(space, spaces.Dict):
        # Equal Dict spaces can list their keys in different orders, so always sort.
        for key in sorted(space.spaces, key=str):
            yield from _parts(space[key], (*path, key), f"{name}.{key}" if path else str(key))
    elif isinstance(space, spaces.Tuple):
        for position, part in enumerate(space.spaces):
            yield from _parts(part, (*path, position), f"{name}[{position}]")
    else:
        yield space, path, name


def _leaf(space: spaces.Space, path: tuple[Any, ...], name: str) -> Leaf:
    if not isinstance(space, _ARRAY_SPACES):
        raise InputError(
            f"The space of {name}, {space}, is not supported. Use Box, Discrete, MultiDiscrete, "
            "MultiBinary, or a Tuple or Dict of them; for example, convert it with "
            "gymnasium.wrappers.TransformObservation or TransformAction."
        )
    return Leaf(space, path, name)


@dataclass
class SpaceCodec:
    """The variables of a space, named after ``name`` or the space's Dict keys.

    >>> codec = SpaceCodec(spaces.Dict(door=spaces.Discrete(3, start=1)), "obs")
    >>> codec.to_row({"door": 3})
    array([2.])
    """

    space: spaces.Space
    name: str

    def __post_init__(self) -> None:
        self.leaves = [_leaf(*part) for part in _parts(self.space, (), self.name)]
        self.size = sum(leaf.size for leaf in self.leaves)
        if not self.size:
            raise InputError(
                f"The space of {self.name}, {self.space}, is empty. Give it at least one variable."
            )

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return variables_of(self.leaves)

    def to_row(self, value: Any) -> np.ndarray:
        """A new row for one value of the space."""
        return self.to_rows(value, 1)[0]

    def to_rows(self, batch: Any, n: int) -> np.ndarray:
        """New rows for ``n`` values batched as vector environments do: containers of arrays."""
        parts = [leaf.to_rows(leaf.pick(batch), n) for leaf in self.leaves]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def from_row(self, row: np.ndarray) -> Any:
        """The value of the space that ``row`` stands for."""
        parts = {}
        offset = 0
        for leaf in self.leaves:
            part = (row[offset : offset + leaf.size] + leaf.starts).astype(leaf.space.dtype)
            parts[leaf.path] = part.reshape(leaf.shape)[()]
            offset += leaf.size
        return _assemble(self.space, (), parts)


def _assemble(space: spaces.Space, path: tuple[Any, ...], parts: dict[Any, Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _assemble(part, (*path, key), parts) for key, part in space.spaces.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_assemble(part, (*path, i), parts) for i, part in enumerate(space.spaces))
    return parts[path]
