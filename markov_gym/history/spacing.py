"""Windows with a length for each variable, or with spaced steps: columns of a longer window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from gymnasium import spaces

from markov_gym.history.layout import WindowLayout
from markov_gym.history.options import Lengths, StackOptions
from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError

ACTIONS_KEY, REWARDS_KEY = "past_actions", "past_rewards"


def spaced_window(
    k: Lengths,
    names: Sequence[Sequence[str]],
    observed: tuple[Variable, ...],
    acted: tuple[Variable, ...],
    options: StackOptions,
) -> "tuple[SpacedWindow, list[int]]":
    """The window that ``k`` asks for, and the lengths of the pictures beside it.

    Args:
        names: All the names of each picture, and then of each variable in ``observed``.
    """
    asked = dict(k) if isinstance(k, Mapping) else {}
    counts = {
        key: asked.pop(key)
        for key, is_kept in ((ACTIONS_KEY, acted), (REWARDS_KEY, options.include_rewards))
        if is_kept and key in asked and not any(_covers(key, own[0]) for own in names)
    }
    lengths = _lengths_by_name(asked, names) if isinstance(k, Mapping) else [k] * len(names)
    n_actions, n_rewards = (counts.get(key, max(lengths) - 1) for key in (ACTIONS_KEY, REWARDS_KEY))
    longest, n_pictures = max(*lengths, n_actions + 1, n_rewards + 1), len(names) - len(observed)
    layout = WindowLayout(longest, observed, acted, options.include_rewards, options.padding)
    window = SpacedWindow(layout, tuple(lengths[n_pictures:]), n_actions, n_rewards, options.stride)
    return window, lengths[:n_pictures]


def _lengths_by_name(k: Mapping[str, int], names: Sequence[Sequence[str]]) -> list[int]:
    """A key covers the item of that name and all within it. An item that none covers gets 1."""
    keys = [[key for key in k if any(_covers(key, name) for name in own)] for own in names]
    if unknown := [key for key in k if not any(key in own for own in keys)]:
        known = list(dict.fromkeys(name for own in names for name in own))
        shown = ", ".join(known[:12]) + ", ..." * (len(known) > 12)
        raise InputError(
            f"k names {unknown[0]!r}, which is no part of the window. Choose from {shown}."
        )
    # An item's own name is more exact than any part's, however short it is.
    return [
        k[max(found, key=lambda key: (key in own, len(key)))] if found else 1
        for found, own in zip(keys, names, strict=True)
    ]


def _covers(key: str, name: str) -> bool:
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
    n_actions: int
    n_rewards: int
    stride: int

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
        widths = [layout.action_size, int(layout.include_rewards), *widths]
        counts = np.repeat([self.n_actions, self.n_rewards, *self.lengths], widths)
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
