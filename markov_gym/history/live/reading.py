"""Where a live value holds each variable of a window."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf, named_variables_of, variables_of
from markov_gym.history.matching import match_names, match_variables, names_of
from markov_gym.history.variables import Variable, vector_columns
from markov_gym.support.errors import InputError


@dataclass(frozen=True)
class Reading:
    """The parts of an observation or action, paired with the variables of a window.

    Attributes:
        parts: Each leaf, with the window's variable for each of its entries.
        columns: For each of the window's columns, its place when the parts lie side by side; None
            if they are in the window's order already.
    """

    parts: Sequence[tuple[Leaf, tuple[Variable, ...]]]
    columns: np.ndarray | None

    @classmethod
    def of_leaves(
        cls, leaves: Sequence[Leaf], variables: Sequence[Variable], kind: str
    ) -> "Reading":
        """Match an environment's space with the window, by name where both have names."""
        given = named_variables_of(leaves)
        if given == tuple(variables):
            return cls._in_order(leaves, variables, range(len(variables)))
        order = match_variables(variables, given, variables_of(leaves), kind=kind)
        return cls._in_order(leaves, variables, order)

    @classmethod
    def of_value(cls, value: Any, variables: Sequence[Variable], kind: str) -> "Reading":
        """With no space to go by, take the structure from one value and the kinds from the window.

        A dict, a named tuple or a table's row is matched by name, and anything else by position.
        """
        root = "obs" if kind == "observation" else kind
        known = set(names_of(variables))
        arrays = []
        for leaf, is_text in _arrays(value, (), root):
            # The wrappers leave a text field out, so it was never fitted on.
            is_left_out = is_text and bool(named_keys(value)) and leaf.name not in known
            if not is_left_out:
                arrays.append(leaf)
        order = match_names(names_of(variables), names_of(variables_of(arrays)), kind=kind)
        leaves = []
        for array, own in cls._in_order(arrays, variables, order).parts:
            leaves += _typed_leaves(array, own)
        return cls._in_order(leaves, variables, order)

    @classmethod
    def _in_order(
        cls, leaves: Sequence[Leaf], variables: Sequence[Variable], order: Sequence[int]
    ) -> "Reading":
        as_given = [variables[i] for i in np.argsort(order)]
        parts = []
        start = 0
        for leaf in leaves:
            parts.append((leaf, tuple(as_given[start : start + leaf.size])))
            start += leaf.size
        is_in_order = list(order) == sorted(order)
        return cls(parts, None if is_in_order else vector_columns(as_given, order))


class LabelledLeaf(Leaf):
    """One category that arrives as a log wrote it, such as ``"open"`` or ``2.5``."""

    def __init__(self, variable: Variable, path: tuple[Any, ...]) -> None:
        super().__init__(spaces.Discrete(variable.n_categories), path, variable.name)
        self._labels = variable.labels
        self._indices = {_label_key(label): i for i, label in enumerate(variable.labels)}
        self._indices.update({label: i for i, label in enumerate(variable.labels)})

    def index(self, value: Any) -> int:
        label = np.asarray(value).item()
        for key in (label, str(label), _label_key(label)):
            if key in self._indices:
                return self._indices[key]
        raise InputError(
            f"{self.name} is {label!r}, which was not in the data that was fitted on. "
            f"Pass one of {list(self._labels)}."
        )


def _label_key(label: Any) -> float | str:
    try:
        return float(label)
    except (TypeError, ValueError):
        return str(label)


def named_keys(value: Any) -> dict[Any, str]:
    """For a dict, a named tuple or a table's row: each key with its name. Otherwise empty."""
    if isinstance(value, Mapping):  # sorted, as a Dict space is
        return {key: str(key) for key in sorted(value, key=str)}
    if hasattr(value, "keys"):
        return {key: str(key) for key in value.keys()}  # noqa: SIM118  (a row iterates values)
    return dict(enumerate(getattr(value, "_fields", ())))


def _arrays(value: Any, path: tuple[Any, ...], name: str) -> Iterator[tuple[Leaf, bool]]:
    """Each array in ``value``, named as its space's would be, and whether it is text."""
    keys = named_keys(value)
    if keys:
        for key, own in keys.items():
            yield from _arrays(value[key], (*path, key), f"{name}.{own}" if path else own)
    elif isinstance(value, tuple):
        for position, part in enumerate(value):
            yield from _arrays(part, (*path, position), f"{name}[{position}]")
    else:
        shape = np.asarray(value, dtype=object).shape  # as objects, even a ragged list has one
        numbers = spaces.Box(-np.inf, np.inf, shape)
        yield Leaf(numbers, path, name), isinstance(value, str)


def _typed_leaves(array: Leaf, variables: Sequence[Variable]) -> list[Leaf]:
    """``array`` as it is if it holds only numbers, and otherwise a leaf for each entry."""
    if not any(variable.n_categories for variable in variables):
        return [array]
    leaves: list[Leaf] = []
    for index, variable in zip(np.ndindex(array.shape), variables, strict=True):
        path = array.path if array.size == 1 else (*array.path, *index)
        first = first_value(variable)
        if not variable.n_categories:
            leaves.append(Leaf(spaces.Box(-np.inf, np.inf, ()), path, variable.name))
        elif first is None:
            leaves.append(LabelledLeaf(variable, path))
        else:
            leaves.append(
                Leaf(spaces.Discrete(variable.n_categories, start=first), path, variable.name)
            )
    return leaves


def first_value(variable: Variable) -> int | None:
    """The first category's value, if the categories are consecutive whole numbers."""
    if not variable.labels:
        return variable.start
    if not variable.labels[0].removeprefix("-").isdecimal():
        return None
    first = int(variable.labels[0])
    consecutive = tuple(str(first + i) for i in range(variable.n_categories))
    return first if variable.labels == consecutive else None
