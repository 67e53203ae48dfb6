"""Windows with a length for each variable, or with spaced steps: columns of a longer window."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from gymnasium import spaces

from markov_gym.history.layout import WindowLayout
from markov_gym.history.matching import listed
from markov_gym.history.options import ACTIONS_KEY, REWARDS_KEY, Lengths, StackOptions
from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError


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

    @classmethod
    def whole(cls, layout: WindowLayout) -> "SpacedWindow":
        """The window that keeps all of ``layout``."""
        lengths = (layout.k,) * len(layout.observation_variables)
        return cls(layout, lengths, layout.k - 1, layout.k - 1, stride=1)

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
        layout = self.layout
        lags, within = self._places
        observed_widths = [variable.width for variable in layout.observation_variables]
        widths = [layout.action_size, layout.reward_size, *observed_widths]
        lengths = np.repeat([self.n_actions, self.n_rewards, *self.lengths], widths)
        is_on_stride = lags % self.stride == 0
        is_recent_enough = lags < lengths[within] * self.stride
        return np.flatnonzero(is_on_stride & is_recent_enough)

    def part(self, start: int, stop: int) -> np.ndarray:
        """The kept columns of ``dense`` that lie in this range of a step's ``a, r, o`` columns."""
        within = self._places[1][self.columns]
        return self.columns[(start <= within) & (within < stop)]

    def space(self) -> spaces.Box:
        whole = self.dense.space()
        return spaces.Box(whole.low[self.columns], whole.high[self.columns], dtype=np.float32)

    def names(self) -> list[str]:
        """A name for each column, such as ``"angle[t-2]"`` or ``"action=1[t-1]"``."""
        layout = self.layout
        observed = _column_names(layout.observation_variables)
        between = _column_names(layout.action_variables)
        if layout.include_rewards:
            between.append("reward")
        while not set(observed).isdisjoint(between):  # an observation may be called "reward" too
            between = [f"past_{name}" for name in between]
        step = between + observed
        lags, within = self._places
        ages = np.where(within < len(between), lags + 1, lags)
        return [lagged_name(step[within[i]], int(ages[i])) for i in self.columns]

    def windows(
        self, observations: np.ndarray, actions: np.ndarray, rewards: np.ndarray | None = None
    ) -> np.ndarray:
        """As ``WindowLayout.windows``."""
        return self.dense.windows(observations, actions, rewards)[:, self.columns]


def spaced_window(
    k: Lengths,
    names: Sequence[Sequence[str]],
    observed: tuple[Variable, ...],
    acted: tuple[Variable, ...],
    options: StackOptions,
) -> tuple[SpacedWindow, list[int]]:
    """The window that ``k`` asks for, and the lengths of the pictures beside it.

    Args:
        names: All the names of each picture, and then of each variable in ``observed``.
    """
    include_rewards = options.include_rewards
    if isinstance(k, Mapping):
        counts = _counts(k, names, bool(acted), options)
        asked = {key: length for key, length in k.items() if key not in counts}
        lengths = _lengths_by_name(asked, names)
        n_actions = counts.get(ACTIONS_KEY, max(lengths) - 1)
        n_rewards = counts.get(REWARDS_KEY, max(lengths) - 1 if include_rewards else 0)
        acted = acted if n_actions else ()
        include_rewards = n_rewards > 0
    else:
        lengths = [k] * len(names)
        n_actions = k - 1
        n_rewards = k - 1
    longest = max(*lengths, n_actions + 1, n_rewards + 1)
    layout = WindowLayout(longest, observed, acted, include_rewards, options.padding)
    n_pictures = len(names) - len(observed)
    window = SpacedWindow(layout, tuple(lengths[n_pictures:]), n_actions, n_rewards, options.stride)
    return window, lengths[:n_pictures]


def lagged_name(name: str, lag: int) -> str:
    return f"{name}[t-{lag}]" if lag else f"{name}[t]"


def covers(key: str, name: str) -> bool:
    """Whether ``name`` is ``key`` or lies within it. Nested keys are joined by "." or "/"."""
    key = key.replace("/", ".")
    name = name.replace("/", ".")
    return name == key or name.startswith((f"{key}.", f"{key}["))


def _column_names(variables: Sequence[Variable]) -> list[str]:
    return [name for variable in variables for name in variable.column_names]


def _counts(
    k: Mapping[str, int], names: Sequence[Sequence[str]], has_actions: bool, options: StackOptions
) -> dict[str, int]:
    """The numbers of past actions and rewards that ``k`` states, and that the window can hold."""
    counts = {}
    for key in (ACTIONS_KEY, REWARDS_KEY):
        is_observed = any(covers(key, own[0]) for own in names)
        if key in k and not (is_observed and k[key]):
            counts[key] = k[key]
    for key, count in counts.items():
        if not count:
            continue
        if options.output == "image":
            reason = "output='image' holds frames alone. Use output='dict' with convert_images=True"
        elif key == ACTIONS_KEY and not options.include_actions:
            reason = "include_actions is False. Leave that option out"
        elif key == ACTIONS_KEY and not has_actions:
            raise InputError(f"k asks for {key!r}, but there are no actions. Leave that key out.")
        else:
            continue
        warnings.warn(f"k asks for {key!r}, but {reason} to keep them.", stacklevel=4)
        counts[key] = 0
    return counts


def _lengths_by_name(k: Mapping[str, int], names: Sequence[Sequence[str]]) -> list[int]:
    """Each item's length: that of its own name, or of the smallest part that holds it, or 1."""
    known = dict.fromkeys(name for own in names for name in own)
    parts = sorted((key for key in k if key not in known), key=len, reverse=True)
    for key in parts:
        if not any(covers(key, name) for name in known):
            raise InputError(
                f"k names {key!r}, which is not in the window. Choose from "
                f"{listed(list(known))[1:-1]}. To use a log's names on an environment, set its "
                "observation_names, or pass the log's variables as variables=."
            )
    lengths = []
    for own in names:
        keys = [name for name in own if name in k]
        keys += [key for key in parts if any(covers(key, name) for name in own)]
        lengths.append(k[keys[0]] if keys else 1)
    return lengths
