"""The finite set of actions that a fitted Q-function chooses from."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.batches import to_batch
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.variables import Variable
from markov_gym.offline.protocols import ActionGrid
from markov_gym.offline.transitions import Transitions
from markov_gym.rollouts.protocols import Action
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError

# Every backup values every action, so more would be too slow.
MAX_ACTIONS = 256


class LoggedActions(NamedTuple):
    """How the logged steps used an action set.

    Attributes:
        indices: The nearest action at each step.
        vectors: Each action as a window holds it.
        tried: For each action, whether some step took it.
    """

    indices: np.ndarray
    vectors: np.ndarray
    tried: np.ndarray


@dataclass(frozen=True, eq=False)
class ActionSet:
    """Every combination of the ``levels`` of each action variable, the last varying fastest."""

    variables: tuple[Variable, ...]
    levels: tuple[np.ndarray, ...]
    space: spaces.Space

    @classmethod
    def of(cls, data: Trajectories, grid: ActionGrid | None) -> "ActionSet":
        variables = data.action_variables
        space = action_space_of(data)
        switches = [
            isinstance(leaf.space, spaces.MultiBinary)
            for leaf in SpaceCodec(space, "action").leaves
            for _ in range(leaf.size)
        ]
        logged = np.concatenate([episode.actions for episode in data])
        levels = tuple(
            np.arange(2.0) if switch else _levels(variable, column, grid)
            for variable, column, switch in zip(variables, logged.T, switches, strict=True)
        )
        count = prod(map(len, levels))
        if count > MAX_ACTIONS:
            raise InputError(
                f"There are {count:,} combinations of actions, and the limit is {MAX_ACTIONS}. "
                "Use fewer action variables or a coarser action_grid."
            )
        return cls(variables, levels, space)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def rows(self) -> np.ndarray:
        return np.array(list(product(*self.levels)))

    def nearest(self, rows: np.ndarray) -> np.ndarray:
        """The index of the action closest to each row."""
        positions = [
            np.searchsorted((levels[1:] + levels[:-1]) / 2, column)
            for levels, column in zip(self.levels, rows.T, strict=True)
        ]
        return np.ravel_multi_index(positions, tuple(map(len, self.levels)))

    def value(self, index: int) -> Action:
        """One action, as the environment takes it."""
        return self._codec.from_row(self.rows[index])

    def batch(self, indices: np.ndarray) -> Action:
        """Several actions, as a vector environment takes them."""
        if self.space.shape is not None:
            return self._all_values[indices]
        return to_batch(self.space, [self.value(index) for index in indices])

    def logged_in(self, steps: Transitions) -> LoggedActions:
        indices = self.nearest(steps.actions)
        tried = np.bincount(indices, minlength=len(self)) > 0
        return LoggedActions(indices, steps.layout.action_vectors(self.rows), tried)

    def allowed(self, masks: ArrayLike) -> np.ndarray:
        """For each action, whether masks as in sb3-contrib allow every one of its parts."""
        masks = np.asarray(masks, dtype=bool)
        sizes = [len(levels) for levels in self.levels]
        if masks.ndim not in (1, 2) or masks.shape[-1] != sum(sizes):
            raise InputError(
                f"action_masks has shape {masks.shape}. Pass {sum(sizes)} flags for each window, "
                "one for each value of each action variable."
            )
        first_flags = np.cumsum(sizes) - sizes
        levels_of_action = np.array(list(np.ndindex(*sizes)))
        allowed = np.asarray(masks[..., first_flags + levels_of_action].all(axis=-1))
        if not allowed.any(axis=-1).all():
            raise InputError("action_masks forbids every action. Allow at least one.")
        return allowed

    @cached_property
    def _codec(self) -> SpaceCodec:
        return SpaceCodec(self.space, "action")

    @cached_property
    def _all_values(self) -> np.ndarray:
        return np.array([self.value(index) for index in range(len(self))])


def action_space_of(data: Trajectories) -> spaces.Space:
    if data.action_space is not None:
        return data.action_space
    counts = [variable.n_categories for variable in data.action_variables]
    if not all(counts):
        return spaces.Box(-np.inf, np.inf, (len(counts),), np.float64)
    return spaces.Discrete(counts[0]) if len(counts) == 1 else spaces.MultiDiscrete(counts)


def _levels(variable: Variable, logged: np.ndarray, grid: ActionGrid | None) -> np.ndarray:
    if variable.n_categories:
        return np.arange(float(variable.n_categories))
    if grid is None:
        seen = np.unique(logged)
        listed = f"action_grid={seen.tolist()} for the logged ones" if len(seen) <= 8 else "a list"
        raise InputError(
            f"The action {variable.name!r} is continuous, and fitted Q-learning chooses from a "
            f"finite set. Pass action_grid=5 for five evenly spaced values, or {listed}."
        )
    if np.ndim(grid) == 0:
        low, high = np.clip([logged.min(), logged.max()], variable.low, variable.high)
        return np.unique(np.linspace(low, high, whole_number(grid, "action_grid", minimum=2)))
    levels = np.unique(np.asarray(grid, dtype=np.float64))
    inside = np.isfinite(levels) & (levels >= variable.low) & (levels <= variable.high)
    if np.ndim(grid) != 1 or len(levels) < 2 or not inside.all():
        raise InputError(
            f"action_grid is {grid!r}. Pass a number of values, or a flat list of at least two "
            f"values of {variable.name!r} between {variable.low:g} and {variable.high:g}."
        )
    return levels
