"""From a wrapper's arguments to the stack that it is a shell around."""

import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

from gymnasium import spaces

from markov_gym.history.codec import SpaceCodec
from markov_gym.history.live.stack import Stack, make_stack, observed_leaves
from markov_gym.history.live.tracker import Tracker
from markov_gym.history.options import (
    DEFAULTS,
    Lengths,
    StackOptions,
    as_one_length,
    checked_lengths,
)
from markov_gym.rollouts.capabilities import observation_names
from markov_gym.rollouts.layers import visiting_parts
from markov_gym.rollouts.protocols import LiveEnv
from markov_gym.state.fitted import FittedState, refuse_encoder
from markov_gym.state.stack import StateStack
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.wrappers import auto_order, state_checks
from markov_gym.wrappers.auto_order import AutoOptions, check_options
from markov_gym.wrappers.goals import GOAL_KEYS, StackedGoals

if TYPE_CHECKING:
    from markov_gym.verdict.results import OrderSelection

SavedState: TypeAlias = FittedState | Mapping[str, Any] | str | PathLike[str]

# A spec holds these only where they are set, so that earlier releases read what they can.
_LATER_OPTIONS = ("stride", "convert_images", "variables", "pixel_range")


@dataclass
class History:
    """All that was settled when a wrapper was built."""

    k: int | dict[str, int]
    options: StackOptions
    stack: Stack
    selection: "OrderSelection | None" = None
    state: FittedState | None = None
    goals: StackedGoals | None = None

    def arguments(self) -> dict[str, Any]:
        """JSON values that build the same wrapper again, without running the environment."""
        arguments = {"k": self.k, **vars(self.options)}
        for name in _LATER_OPTIONS:
            if arguments[name] == getattr(DEFAULTS, name):
                del arguments[name]
        if self.state is not None:
            arguments["state"] = self.state.to_dict()
        return arguments


class HistoryWrapper:
    """What the wrappers for an Env, a VectorEnv and a VecEnv have in common."""

    def _adopt(self, history: History) -> None:
        self.k = history.k
        self.selection = history.selection
        self.fitted_state = history.state
        self._history = history
        self._stack = history.stack
        self._goals = history.goals

    def tracker(self) -> Tracker:
        """A new tracker, which gives this wrapper's numbers for one system with no environment.

        It holds this wrapper alone, and no normaliser or other wrapper around it.

        >>> import gymnasium as gym
        >>> import markov_gym as mg
        >>> tracker = mg.HistoryStackWrapper(gym.make("FrozenLake-v1"), 2).tracker()
        >>> _ = tracker.reset(0)
        >>> features = tracker.step(4, action=1)
        >>> [name for name, value in zip(tracker.names, features) if value]
        ['obs=0[t-1]', 'action=1[t-1]', 'obs=4[t]']
        """
        return Tracker(deepcopy(self._stack))

    @cached_property
    def observation_names(self) -> tuple[str, ...] | None:
        """A name for each entry of a flat window or a state; None for the other outputs."""
        is_vector = len(self._stack.space.shape or ()) == 1
        return tuple(self._stack.names) if is_vector else None


def history_of(wrapper: HistoryWrapper) -> History:
    """Not an attribute, which would hide an environment's own ``history`` from its users."""
    return wrapper._history


def build_history(
    env: LiveEnv,
    k: Lengths | str,
    options: StackOptions,
    state: SavedState | None,
    auto: AutoOptions,
) -> History:
    """Settle the window or the state, running ``env`` if need be."""
    check_options(auto, *vars(options), "state")
    is_auto = isinstance(k, str) and k == "auto"
    lengths = None if is_auto else checked_lengths(k)
    if options.output == "state":
        return _with_state(env, lengths, options, state, auto)
    if state is not None:
        raise InputError(f"state= needs output='state', got output={options.output!r}.")
    observed, acted = single_spaces(env)
    aliases = _aliases(env)
    selection = None
    if lengths is None:
        with warnings.catch_warnings(action="ignore"):
            make_stack(observed, acted, 1, options, aliases)  # refuses before the long work
        lengths, selection = _selected_order(env, options, auto)
    stack = make_stack(observed, acted, lengths, options, aliases)
    return History(lengths, options, stack, selection, goals=_goals(observed, stack, options))


def single_spaces(env: LiveEnv) -> tuple[spaces.Space, spaces.Space]:
    """The observation space and the action space of one of ``env``'s environments."""
    return (
        getattr(env, "single_observation_space", env.observation_space),
        getattr(env, "single_action_space", env.action_space),
    )


def _selected_order(
    env: LiveEnv, options: StackOptions, auto: AutoOptions
) -> "tuple[int, OrderSelection]":
    if options.stride > 1:
        raise InputError("k='auto' tests unbroken windows. With stride=, pass a number for k.")
    order, selection = auto_order.collect_and_choose(env, auto, options.include_rewards)
    if order > 1 and not options.include_actions:
        warnings.warn(
            f"k={order} was selected for a window that holds the actions. With "
            "include_actions=False, the stacked observation may still not be Markov.",
            stacklevel=4,
        )
    return order, selection


def _with_state(
    env: LiveEnv,
    lengths: Lengths | None,
    options: StackOptions,
    saved: SavedState | None,
    auto: AutoOptions,
) -> History:
    if options.stride > 1:
        raise InputError("output='state' chooses its own steps. Pass no stride.")
    refuse_encoder(auto)
    k = None
    if lengths is not None:
        k, options = as_one_length(lengths, options)
    observed, acted = single_spaces(env)
    leaves, text = observed_leaves(observed, options, _aliases(env))
    selection = None
    if saved is None:
        state_checks.refuse_pictures(leaves)
        state_checks.check_normalizers(env, options.include_rewards)
        left_out = [name for leaf in text for name in (leaf.name, *leaf.aliases)]
        state, selection = auto_order.collect_and_fit(env, k or "auto", options, auto, left_out)
    else:
        state = _opened(saved)
        state_checks.check_agreement(state, k, options)
        state_checks.check_normalizers(env, state.layout.holds_rewards)
    options = replace(options, **state_checks.own_options(state))
    action_leaves = SpaceCodec(acted, "action").leaves if options.include_actions else []
    return History(state.k, options, StateStack(state, leaves, action_leaves), selection, state)


def _opened(saved: SavedState) -> FittedState:
    if isinstance(saved, FittedState):
        return saved
    if isinstance(saved, Mapping):
        return FittedState.from_dict(saved)
    if isinstance(saved, str | PathLike):
        return FittedState.load(saved)
    raise InputTypeError(
        f"state must be a FittedState, its file or its to_dict(), got {type(saved).__name__}."
    )


def _aliases(env: LiveEnv) -> Sequence[str] | None:
    with visiting_parts(env) as parts:
        return observation_names(env, parts, single_spaces(env)[0])


def _goals(observed: spaces.Space, stack: Stack, options: StackOptions) -> StackedGoals | None:
    stacked = stack.space
    if not (isinstance(observed, spaces.Dict) and isinstance(stacked, spaces.Dict)):
        return None
    if not all(key in observed.spaces and key in stacked.spaces for key in GOAL_KEYS):
        return None
    goals = StackedGoals(observed, stacked, options.convert_images)
    if goals.have_history:
        warnings.warn(
            "The goals are stacked too, so HER will relabel with a moving goal that no real "
            "episode has. To keep only the newest goals, pass k={'observation': <length>}.",
            stacklevel=4,
        )
    return goals
