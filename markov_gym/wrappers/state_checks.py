"""What a fitted state needs of its environment and options, whichever wrapper carries it."""

import warnings
from collections.abc import Sequence
from typing import Any

from gymnasium import wrappers

from markov_gym.data.observations import MAX_VARIABLES_WITH_PIXELS
from markov_gym.history.codec import Leaf
from markov_gym.history.options import DEFAULTS, StackOptions
from markov_gym.history.picture_shapes import is_picture
from markov_gym.rollouts.layers import Visit, layers, visiting_parts
from markov_gym.rollouts.protocols import LiveEnv
from markov_gym.rollouts.raw_view import vec_normalizers
from markov_gym.state.fitted import FittedState
from markov_gym.support.errors import InputError

_OF_OBSERVATIONS = (wrappers.NormalizeObservation, wrappers.vector.NormalizeObservation)
_OF_REWARDS = (wrappers.NormalizeReward, wrappers.vector.NormalizeReward)


def refuse_pictures(leaves: Sequence[Leaf]) -> None:
    if sum(leaf.size for leaf in leaves) <= MAX_VARIABLES_WITH_PIXELS:
        return
    for leaf in leaves:
        if is_picture(leaf.space):
            raise InputError(
                f"output='state' needs vectors, but {leaf.name!r} is a picture. Use "
                "output='image', or encode it with gymnasium.wrappers.TransformObservation."
            )


def check_normalizers(env: LiveEnv, uses_rewards: bool) -> None:
    """A state's scales are fixed when it is fitted, so nothing beneath it may go on rescaling."""
    for normalizer in vec_normalizers(env):
        if normalizer.norm_obs or (normalizer.norm_reward and uses_rewards):
            raise InputError(
                "A state is fitted on raw values, but venv normalises them. Put VecNormalize "
                "outside VecHistoryStack."
            )
    learning = _learning_normalizers(layers(env), uses_rewards)
    with visiting_parts(env) as parts:
        learning = learning.union(*parts(_learning_in_part, uses_rewards))
    for name in sorted(learning):
        warnings.warn(
            f"{name} will go on changing the scale that the state is fitted on. The state does "
            "its own scaling: remove that wrapper, or put it outside.",
            stacklevel=5,
        )


def check_agreement(state: FittedState, k: int | None, options: StackOptions) -> None:
    """The state's own settings stand in for the defaults, but never for what was asked."""
    if k not in (None, state.k):
        raise _disagreement("k", state.k, k)
    for name, own in own_options(state).items():
        given = getattr(options, name)
        if given not in (own, getattr(DEFAULTS, name)):
            raise _disagreement(name, own, given)


def own_options(state: FittedState) -> dict[str, Any]:
    """The wrapper's options that ``state`` was fitted with."""
    return {
        "include_actions": bool(state.layout.action_variables),
        "include_rewards": state.layout.include_rewards,
        "padding": state.layout.padding,
    }


def _disagreement(name: str, own: Any, given: Any) -> InputError:
    return InputError(
        f"The state was fitted with {name}={own!r}, got {given!r}. Leave {name} out, or fit the "
        "state again."
    )


def _learning_in_part(visit: Visit, uses_rewards: bool) -> set[str]:
    return _learning_normalizers(visit.layers, uses_rewards)


def _learning_normalizers(chain: Sequence[Any], uses_rewards: bool) -> set[str]:
    names = set()
    for layer in chain:
        if isinstance(layer, _OF_OBSERVATIONS) and layer.update_running_mean:
            names.add("NormalizeObservation")
        if isinstance(layer, _OF_REWARDS) and layer.update_running_mean and uses_rewards:
            names.add("NormalizeReward")
    return names
