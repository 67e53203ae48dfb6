"""From a wrapper's arguments to the stack that it is a shell around."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium as gym
from gymnasium import spaces

from markov_gym.data.observations import MAX_VARIABLES_WITH_PIXELS
from markov_gym.history.codec import Leaf, SpaceCodec, split_text
from markov_gym.history.live.stack import Stack, make_stack, observed_leaves
from markov_gym.history.options import Lengths, StackOptions, checked_lengths
from markov_gym.history.picture_shapes import is_picture
from markov_gym.rollouts.layers import layers, visiting_parts
from markov_gym.rollouts.protocols import LiveEnv
from markov_gym.state.fitted import FittedState, refuse_encoder
from markov_gym.state.stack import StateStack
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.wrappers import auto_order
from markov_gym.wrappers.auto_order import AutoOptions, check_options
from markov_gym.wrappers.goals import GOAL_KEYS, StackedGoals

if TYPE_CHECKING:
    from markov_gym.verdict.results import OrderSelection

SavedState: TypeAlias = FittedState | Mapping[str, Any] | str | PathLike[str]

_NORMALIZERS = (gym.wrappers.NormalizeObservation, gym.wrappers.vector.NormalizeObservation)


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
        for name in ("stride", "convert_images"):  # so that release 0.1.0 reads what it can
            if arguments[name] == getattr(StackOptions, name):
                del arguments[name]
        return arguments | ({"state": self.state.to_dict()} if self.state else {})


def build_history(
    env: LiveEnv,
    k: Lengths | str,
    options: StackOptions,
    state: SavedState | None,
    auto: AutoOptions,
) -> History:
    """Settle the window or the state, running ``env`` if need be."""
    check_options(auto, *vars(options), "state")
    observed = getattr(env, "single_observation_space", env.observation_space)
    acted = getattr(env, "single_action_space", env.action_space)
    lengths = None if isinstance(k, str) and k == "auto" else checked_lengths(k)
    if options.output == "state":
        return _with_state(env, observed, acted, lengths, options, state, auto)
    if state is not None:
        raise InputError(f"state= needs output='state', got output={options.output!r}.")
    selection = None
    if lengths is None:
        if options.stride > 1:
            raise InputError("k='auto' tests unbroken windows. With stride=, pass a number for k.")
        with warnings.catch_warnings(action="ignore"):
            make_stack(observed, acted, 1, options)  # refuses a bad space before the long work
        lengths, selection = auto_order.collect_and_choose(env, auto, options.include_rewards)
        if lengths > 1 and not options.include_actions:
            warnings.warn(
                f"k={lengths} was selected for a window that holds the actions. With "
                "include_actions=False, the stacked observation may still not be Markov.",
                stacklevel=3,
            )
    aliases = _observation_names(env, observed) if isinstance(lengths, dict) else None
    stack = make_stack(observed, acted, lengths, options, aliases)
    return History(lengths, options, stack, selection, goals=_goals(observed, stack, options))


def _with_state(
    env: LiveEnv,
    observed: spaces.Space,
    acted: spaces.Space,
    k: int | dict[str, int] | None,
    options: StackOptions,
    saved: SavedState | None,
    auto: AutoOptions,
) -> History:
    if isinstance(k, dict) or options.stride > 1:
        raise InputError(
            "output='state' chooses its own variables and steps. Pass a number or 'auto' for k, "
            "and no stride."
        )
    refuse_encoder(auto)
    leaves, selection = observed_leaves(observed, options), None
    if saved is None:
        _check_it_can_be_fitted(env, leaves)
        text = split_text(observed, "obs")[1]
        state, selection = auto_order.collect_and_fit(env, k or "auto", options, auto, text)
    else:
        state = _opened(saved)
        _check_agreement(state, k, options)
    layout = state.layout
    action_leaves = SpaceCodec(acted, "action").leaves if layout.action_variables else []
    options = replace(
        options,
        include_actions=bool(action_leaves),
        include_rewards=layout.include_rewards,
        padding=layout.padding,
    )
    return History(state.k, options, StateStack(state, leaves, action_leaves), selection, state)


def _check_it_can_be_fitted(env: LiveEnv, leaves: Sequence[Leaf]) -> None:
    if sum(leaf.size for leaf in leaves) > MAX_VARIABLES_WITH_PIXELS:
        for leaf in leaves:
            if is_picture(leaf.space):
                raise InputError(
                    f"output='state' needs vectors, but {leaf.name!r} is a picture. Use "
                    "output='image', or encode it with gymnasium.wrappers.TransformObservation."
                )
    if any(isinstance(layer, _NORMALIZERS) and layer.update_running_mean for layer in layers(env)):
        warnings.warn(
            "NormalizeObservation will go on changing the scale that the state is fitted on. "
            "The state is scaled already: remove that wrapper, or put it outside.",
            stacklevel=5,
        )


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


def _check_agreement(state: FittedState, k: int | None, options: StackOptions) -> None:
    """The state's own settings stand in for the defaults, but never for what was asked."""
    layout = state.layout
    for name, given, default, own in (
        ("k", k, None, state.k),
        ("include_actions", options.include_actions, True, bool(layout.action_variables)),
        ("include_rewards", options.include_rewards, False, layout.include_rewards),
        ("padding", options.padding, "reset", layout.padding),
    ):
        if given not in (default, own):
            raise InputError(
                f"The state was fitted with {name}={own!r}, got {given!r}. Leave {name} out, or "
                "fit the state again."
            )


def _observation_names(env: LiveEnv, space: spaces.Space) -> Sequence[str] | None:
    from markov_gym.rollouts.capabilities import observation_names

    with visiting_parts(env) as parts:
        return observation_names(env, parts, space)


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
