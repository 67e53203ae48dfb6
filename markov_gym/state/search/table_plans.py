"""Every table that the variables allow: what to file under what, and which cells to show."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from markov_gym.history.layout import WindowLayout
from markov_gym.state.linear.candidates import FEW_VALUES
from markov_gym.state.memories.table import MAX_CELLS, Key
from markov_gym.state.search.fields import Field, joint_key, varying_fields
from markov_gym.state.steps import StepTable

# The plans grow with the cube of the variables, so only this many are used.
MAX_FIELDS = 6


@dataclass(frozen=True, eq=False)
class Plan:
    """A table before it is fitted. See ``MemoryTable`` for the attributes that they share.

    Attributes:
        where: Which cells are shown, in words.
        choices: At each step, the column of ``shown`` that the coming action points to. None if
            one cell is shown.
    """

    key: Key
    key_name: str
    writes_first: bool
    query: Key | None
    shown: np.ndarray
    where: str
    choices: np.ndarray | None = None
    value: Field | None = None

    @property
    def size(self) -> int:
        """About how many numbers the agent would be shown."""
        n_means = len(self.value.columns) if self.value else 0
        return self.shown.shape[1] * (1 + n_means)


class Planner:
    """Lists plans on the windows of two steps in ``layout``.

    Args:
        rows: The rows of ``steps`` that have a next observation.

    Attributes:
        coming_actions: At each of ``rows``, the number of the joint action, if it is discrete.
    """

    def __init__(self, steps: StepTable, layout: WindowLayout, rows: np.ndarray) -> None:
        self._layout = replace(layout, k=2)
        self._rows = rows
        self.windows = steps.windows(self._layout)
        after_step = self.windows[rows + 1]
        size = layout.observation_size
        observed = varying_fields(layout.observation_variables, layout.stride, self.windows)
        self._observed = sorted(observed, key=lambda field: -len(field.levels))[:MAX_FIELDS]
        self._observed_keys = _keys(self._observed)
        self._action_keys = _keys(varying_fields(layout.action_variables, size, after_step))
        self._rewards = []
        if layout.include_rewards and np.ptp(after_step[:, layout.stride - 1]):
            self._rewards = [Field("reward", np.array([layout.stride - 1]), np.zeros(0))]
        self.coming_actions = None
        if self._action_keys:
            self._action = self._key(self._action_keys[-1])
            self.coming_actions = self._action.of_rows(after_step)

    def plans(self) -> Iterator[Plan]:
        """Simple ones first, as the earlier of two equals wins."""
        for fields in self._action_keys:
            yield from self._by_action(fields)
        for fields in self._observed_keys:
            yield from self._by_observation(fields)
            if self._action_keys:
                yield from self._by_observation_and_action(fields)

    def _by_action(self, fields: list[Field]) -> Iterator[Plan]:
        """As in a bandit: what has followed each action."""
        key = self._key(fields)
        choices = key.of_rows(self.windows[self._rows + 1])
        everything = np.arange(key.size)[None]
        plan = Plan(key, _name(fields), False, None, everything, "all shown", choices)
        yield from _with_values(plan, [None, *self._rewards, *self._observed])

    def _by_observation_and_action(self, fields: list[Field]) -> Iterator[Plan]:
        """As in a contextual bandit: what has followed each action, in the current situation."""
        key_fields = [*self._earlier(fields), *self._action_keys[-1]]
        key = self._key(key_fields)
        if key.size > MAX_CELLS:
            return
        shown = np.arange(key.size).reshape(-1, self._action.size)
        where = f"shown for the current {_name(fields)}"
        query = self._key(fields)
        plan = Plan(key, _name(key_fields), False, query, shown, where, self.coming_actions)
        yield from _with_values(plan, [None, *self._rewards, *self._observed])

    def _by_observation(self, fields: list[Field]) -> Iterator[Plan]:
        """As in counting cards or visiting cells: what has come with each observed value."""
        key = self._key(fields)
        name = _name(fields)
        others = [field for field in self._observed if field not in fields]
        cells = np.arange(key.size)
        own = Plan(key, name, True, key, cells[:, None], f"shown for the current {name}")
        yield own
        # Filed a step late, so that asking for a value does not overwrite it.
        late = replace(own, key=self._key(self._earlier(fields)), writes_first=False)
        yield from _with_values(late, [*self._rewards, *self._earlier(others)])

        if len(fields) == 1:
            yield from self._at_other_variables(own, fields[0], others)
            if key.size <= FEW_VALUES:
                for cell, level in enumerate(fields[0].levels):
                    where = f"shown for {name} = {level:g}"
                    yield replace(own, query=None, shown=np.array([[cell]]), where=where)
        if self.coming_actions is None:
            return
        by_action = replace(own, choices=self.coming_actions)
        if self._action.size == key.size:  # an action may name a value
            named = replace(by_action, query=None, shown=cells[None], where="all shown")
            yield from _with_values(named, [None, *others])
        where = "shown for the value that each action leads to"
        ahead = replace(by_action, shown=self._successors(key), where=where)
        yield ahead
        yield from _with_values(replace(ahead, writes_first=False), self._rewards)

    def _at_other_variables(self, own: Plan, field: Field, others: list[Field]) -> Iterator[Plan]:
        """Another variable asks for a cell, by taking the value that it is filed under."""
        for query in others:
            matches = np.isclose(query.levels[:, None], field.levels)
            if 2 * matches.sum() <= max(len(query.levels), len(field.levels)):
                continue
            empty_cell = own.key.size
            shown = np.where(matches.any(axis=1), matches.argmax(axis=1), empty_cell)
            where = f"shown for the value that {query.name} has now"
            plan = replace(own, query=self._key([query]), shown=shown[:, None], where=where)
            yield from _with_values(plan, [None, *(v for v in others if v is not query)])

    def _successors(self, key: Key) -> np.ndarray:
        """The cell that most often followed each cell and action; the empty one if none did."""
        assert self.coming_actions is not None
        cells = key.of_rows(self.windows)
        moves = cells[self._rows] * self._action.size + self.coming_actions
        transitions, counts = np.unique(
            moves * key.size + cells[self._rows + 1], return_counts=True
        )
        successors = np.full(key.size * self._action.size, key.size)
        for transition in transitions[np.argsort(counts, kind="stable")].tolist():
            move, cell = divmod(transition, key.size)
            successors[move] = cell
        return successors.reshape(key.size, self._action.size)

    def _key(self, fields: Sequence[Field]) -> Key:
        return joint_key(fields, self._layout.size)

    def _earlier(self, fields: Sequence[Field]) -> list[Field]:
        return [field.earlier(self._layout.stride) for field in fields]


def _keys(fields: Sequence[Field]) -> list[list[Field]]:
    """Each discrete field, then neighbouring pairs such as a row and a column, then all of them."""
    discrete = [field for field in fields if len(field.levels)]
    discrete.sort(key=lambda field: field.columns[0])
    keys = [[field] for field in discrete[:MAX_FIELDS]]
    keys += [list(pair) for pair in pairwise(discrete[:MAX_FIELDS])]
    if len(discrete) > 2:
        keys.append(discrete)
    return [key for key in keys if math.prod(len(field.levels) for field in key) <= MAX_CELLS]


def _with_values(plan: Plan, values: Sequence[Field | None]) -> Iterator[Plan]:
    return (replace(plan, value=value) for value in values)


def _name(fields: Sequence[Field]) -> str:
    names = ", ".join(field.name for field in fields)
    return names if len(fields) == 1 else f"({names})"
