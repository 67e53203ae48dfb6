"""What one fit works from: the data, the options and the verdict. It also tests a state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from markov_gym.data.episode import Episode
from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.inference.selection import markov_test
from markov_gym.state.fitted import FittedState
from markov_gym.state.linear.filter import WIDEST_WINDOW
from markov_gym.state.steps import StepTable
from markov_gym.support.errors import InputError
from markov_gym.verdict.results import OrderSelection

# In steps. Unless a window was asked for, single lags are tried this far back.
FURTHEST_LAG = 64


@dataclass(frozen=True)
class Problem:
    """The inputs of a fit.

    Attributes:
        layout: A window of one step, which says what the memory may draw on.
        options: The arguments that ``select_order`` was given.
    """

    data: Trajectories
    layout: WindowLayout
    selection: OrderSelection
    options: dict[str, Any]

    @property
    def seed(self) -> int | None:
        return self.options.get("seed", 0)

    @cached_property
    def targets(self) -> list[str]:
        """The names of what is to be forecast."""
        known = [variable.name for variable in self.data.observation_variables]
        if self.data.has_rewards:
            known.append("reward")
        known.append("terminated")
        wanted = self.options.get("targets") or known
        context = self.options.get("context") or ()
        return [
            name
            for name in known
            if _is_among(name, wanted)
            and not _is_among(name, context)
            and name not in self.data.context
        ]

    @cached_property
    def steps(self) -> StepTable:
        return StepTable(self.data, self.targets)

    @property
    def longest_window(self) -> int:
        """The most observations that a memory may read, where the tested windows fall short."""
        length = self.selection.max_order
        if "max_order" not in self.options:
            length = max(length, FURTHEST_LAG + 1)
        return min(length, WIDEST_WINDOW // self.layout.stride)

    def passes(self, state: FittedState) -> bool:
        return state.pvalue is not None and state.pvalue > self.selection.alpha

    def tested(self, state: FittedState) -> FittedState:
        """``state`` with the p-value of the Markov test at order 1, if it can be tested.

        The linear memory is a target too, or it could be one step too short. The other memories
        show only a part of what they carry, so they are context.
        """
        n_observed = state.size - state.memory_size
        names = state.names[n_observed:]
        linear_names = names[: state.weights.size - n_observed]
        memories = [state.states(episode)[:, n_observed:] for episode in self.data]
        columns = {name: [memory[:, i] for memory in memories] for i, name in enumerate(names)}
        extended = self.data.with_context(columns)

        # The window was tested only where it was full.
        skip = state.layout.k - 1
        episodes = tuple(_from_step(skip, e) for e in extended if e.n_steps > skip)
        context = tuple(name for name in extended.context if name not in linear_names)
        settings = {n: v for n, v in self.options.items() if n not in ("max_order", "alpha")}
        if settings.get("targets"):
            settings["targets"] = [*self.targets, *linear_names]
        try:
            result = markov_test(replace(extended, episodes=episodes, context=context), **settings)
        except InputError:  # too few steps, or too many variables
            return replace(state, pvalue=None)
        return replace(state, pvalue=result.pvalue)


def _is_among(name: str, names: str | Sequence[str]) -> bool:
    """The name of a vector stands for its entries."""
    if isinstance(names, str):
        names = [names]
    return any(name == other or name.startswith(f"{other}[") for other in names)


def _from_step(first: int, episode: Episode) -> Episode:
    return replace(
        episode,
        observations=episode.observations[first:],
        actions=episode.actions[first:],
        rewards=None if episode.rewards is None else episode.rewards[first:],
        starts_at_reset=episode.starts_at_reset and first == 0,
    )
