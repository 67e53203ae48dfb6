"""Windows with a length for each variable, or with spaced steps: columns of a longer window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from gymnasium import spaces

from markov_gym.history.layout import WindowLayout
from markov_gym.history.options import Lengths
from markov_gym.support.errors import InputError


def lengths_by_name(k: Lengths, names: Sequence[Sequence[str]]) -> list[int]:
    """A length for each item, which goes by any of its ``names``.

    A key of ``k`` covers the item of that name and all that lie within it. The longest such key
    wins, and an item that none covers has length 1.
    """
    if not isinstance(k, Mapping):
        return [k] * len(names)
    keys = [[key for key in k if any(covers(key, name) for name in own)] for own in names]
    if unknown := [key for key in k if not any(key in own for own in keys)]:
        known = list(dict.fromkeys(name for own in names for name in own))
        shown = ", ".join(known[:12]) + ", ..." * (len(known) > 12)
        raise InputError(
            f"k names {unknown[0]!r}, which is no part of the observation. Choose from {shown}."
        )
    # An item's own name is more exact than any part's, however short it is.
    return [
        k[max(found, key=lambda key: (key in own, len(key)))] if found else 1
        for found, own in zip(keys, names, strict=True)
    ]


def covers(key: str, name: str) -> bool:
    """Whether ``name`` is ``key`` or lies within it. Nested keys are joined by "." or "/"."""
    key, name = key.replace("/", "."), name.replace("/", ".")
    return name == key or name.startswith((f"{key}.", f"{key}["))


@dataclass(frozen=True)
class SpacedWindow:
    """``layout`` with its ``k`` observations ``stride`` steps apart.

    Observation variable i is kept only in the newest ``lengths[i]`` of them. Between two
    observations come the action and the reward that led to the later one.
    """

    layout: WindowLayout
    lengths: tuple[int, ...]
    stride: int = 1

    @cached_property
    def dense(self) -> WindowLayout:
        """The unbroken window that holds this one."""
        return replace(self.layout, k=(self.layout.k - 1) * self.stride + 1)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column of ``dense`` as steps back, and as a column of one step: ``a, r, o``."""
        layout = self.layout
        before = layout.stride - layout.observation_size
        steps, within = np.divmod(np.arange(self.dense.size) + before, layout.stride)
        return self.dense.k - 1 - steps, within

    @cached_property
    def columns(self) -> np.ndarray:
        """The columns of ``dense`` that are kept."""
        layout, (lags, within) = self.layout, self._places
        widths = [variable.width for variable in layout.observation_variables]
        between = np.full(layout.stride - layout.observation_size, layout.k - 1)
        counts = np.concatenate([between, np.repeat(self.lengths, widths)])
        return np.flatnonzero((lags % self.stride == 0) & (lags < counts[within] * self.stride))

    def part(self, start: int, stop: int) -> np.ndarray:
        """The kept columns of ``dense`` that lie in this range of a step's ``a, r, o`` columns."""
        within = self._places[1][self.columns]
        return self.columns[(start <= within) & (within < stop)]

    def space(self) -> spaces.Box:
        whole = self.dense.space()
        return spaces.Box(whole.low[self.columns], whole.high[self.columns], dtype=np.float32)

    def names(self) -> list[str]:
        """A name for each column, such as ``"angle[t-2]"`` or ``"action=1[t-1]"``."""
        layout, (lags, within) = self.layout, self._places
        between = [name for variable in layout.action_variables for name in variable.column_names]
        between += ["reward"] * layout.include_rewards
        step = between + [name for v in layout.observation_variables for name in v.column_names]
        ages = lags + (within < len(between))
        return [f"{step[within[i]]}[t{f'-{ages[i]}' if ages[i] else ''}]" for i in self.columns]

    def windows(
        self, observations: np.ndarray, actions: np.ndarray, rewards: np.ndarray | None = None
    ) -> np.ndarray:
        """As ``WindowLayout.windows``."""
        return self.dense.windows(observations, actions, rewards)[:, self.columns]
