"""Read an environment's wrappers: the history, its normalisers, and what is in the way."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from markov_gym.export.normalizers import Normalizer
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.live.reading import first_value
from markov_gym.history.live.stack import Stack
from markov_gym.history.variables import Variable, vector_bounds
from markov_gym.rollouts.layers import Visit, layers, visiting_parts
from markov_gym.state.fitted import FittedState
from markov_gym.state.stack import StateStack
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.wrappers.history import HistoryWrapper, history_of, single_spaces

# A wrapper is judged by the class that it gets these methods from, so that a subclass counts as
# its parent only if it changes none of them.
_METHODS = {
    *("reset", "step", "step_async", "step_wait"),
    *("observation", "observations", "action", "actions"),
    *("normalize_obs", "_normalize_obs", "normalize_reward"),
}
_LIBRARIES = ("gymnasium", "stable_baselines3")
# These classes of the libraries pass observations and actions on as they are. A policy's own
# observation space says whether VecTransposeImage has moved the channels.
_TRANSPARENT = {
    *("Wrapper", "VectorWrapper", "PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"),
    *("DictInfoToList", "Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("VecTransposeImage", "DummyVecEnv", "SubprocVecEnv", "SyncVectorEnv", "AsyncVectorEnv"),
}
_OF_REWARDS_ONLY = {"RewardWrapper", "VectorRewardWrapper"}
_NORMALIZERS = {
    "VecNormalize": Normalizer.of_vec_normalize,
    "NormalizeObservation": Normalizer.of_normalize_observation,
    "NormalizeReward": Normalizer.of_normalize_reward,
}


@dataclass(frozen=True)
class Pipeline:
    """From the environment's values to what the agent sees: ``before``, ``stack``, ``after``."""

    observation_space: spaces.Space
    action_space: spaces.Space
    before: Sequence[Normalizer]
    stack: Stack
    after: Sequence[Normalizer]


@dataclass(frozen=True)
class _Layer:
    """One wrapper, in a form that a worker process can send.

    Attributes:
        library_class: The class of Gymnasium or Stable-Baselines3 that it behaves as, or "".
        is_added: Whether it is a wrapper that ``gymnasium.make`` would not add for the same id.
        bare: For a history wrapper, its pipeline with no normalisers.
        arguments: For a history wrapper, those that build it again.
    """

    name: str
    library_class: str
    is_added: bool = True
    normalizer: Normalizer | None = None
    bare: Pipeline | None = None
    arguments: dict[str, Any] | None = None


def read_pipeline(env: Any) -> Pipeline:
    """The pipeline of ``env``, which is neither reset nor stepped."""
    if isinstance(env, FittedState):
        return _pipeline_of_state(env)
    if not (isinstance(env, gym.Env | VectorEnv) or hasattr(env, "step_wait")):
        raise InputTypeError(
            f"env must be a wrapped environment or a FittedState, got {type(env).__name__}. Pass "
            "what the model trained on."
        )
    first, *others = _chains(env)
    histories = [(i, layer.bare) for i, layer in enumerate(first) if layer.bare is not None]
    if len(histories) != 1:
        names = ", ".join(layer.name for layer in first)
        raise InputError(
            f"env must hold exactly one history wrapper, but it is made of {names}. For an agent "
            "with no memory, wrap the environment in HistoryStackWrapper(env, 1)."
        )
    position, bare = histories[0]
    for chain in others:
        _check_alike(first, chain, bare.stack.uses_rewards)
    after = _normalizers_outside(first[:position])
    before = _normalizers_inside(first[position + 1 :], bare.stack.uses_rewards)
    return Pipeline(bare.observation_space, bare.action_space, before, bare.stack, after)


def _pipeline_of_state(state: FittedState) -> Pipeline:
    """A state fitted on a log has no environment, so its variables decide the spaces."""
    observed = _space_of(state.layout.observation_variables)
    acted = _space_of(state.layout.action_variables)
    action_leaves = SpaceCodec(acted, "action").leaves if state.layout.action_variables else []
    stack = StateStack(state, SpaceCodec(observed, "obs").leaves, action_leaves)
    return Pipeline(observed, acted, (), stack, ())


def _space_of(variables: Sequence[Variable]) -> spaces.Space:
    """One vector for numbers alone, one integer for a single category, and otherwise a Dict."""
    if not any(variable.n_categories for variable in variables):
        return spaces.Box(*vector_bounds(variables))
    parts: dict[str, spaces.Space] = {}
    for variable in variables:
        if variable.n_categories:
            start = first_value(variable) or 0
            parts[variable.name] = spaces.Discrete(variable.n_categories, start=start)
        else:
            parts[variable.name] = spaces.Box(-np.inf, np.inf, ())
    return spaces.Dict(parts) if len(parts) > 1 else parts[variables[0].name]


def _chains(env: Any) -> list[list[_Layer]]:
    """Every layer, outermost first, and on through each part of a vector environment."""
    shared = [_described(layer) for layer in layers(env)]
    if isinstance(env, gym.Env):
        return [shared]
    with visiting_parts(env) as parts:
        return [shared + own for own in parts(_layers_of_part)] or [shared]


def _check_alike(first: Sequence[_Layer], other: Sequence[_Layer], uses_rewards: bool) -> None:
    pairs = zip_longest(_settings(first, uses_rewards), _settings(other, uses_rewards))
    for own, theirs in pairs:
        if own != theirs:
            raise InputError(
                f"The parallel environments differ in their {(own or theirs)[0]}, so no one graph "
                "fits them all. Pass one of them, or wrap the vector environment as a whole."
            )


def _settings(chain: Sequence[_Layer], uses_rewards: bool) -> Iterator[tuple[str, Any]]:
    """All that the graph takes from each layer, in plain values."""
    for layer in chain:
        if layer.arguments:
            yield layer.name, layer.arguments
        if layer.normalizer:
            scales = list(layer.normalizer.observations.values())
            if uses_rewards and layer.normalizer.reward:
                scales.append(layer.normalizer.reward)
            for scale in scales:
                yield layer.name, (scale.mean.tolist(), scale.spread.tolist())


def _layers_of_part(visit: Visit) -> list[_Layer]:
    return [_described(layer) for layer in visit.layers]


def _described(layer: Any) -> _Layer:
    name = type(layer).__name__
    owner = next(cls for cls in type(layer).__mro__ if _METHODS & vars(cls).keys())
    package = owner.__module__.partition(".")[0]
    beneath = layers(layer)[1:]
    if isinstance(layer, HistoryWrapper):
        if package != "markov_gym":
            raise InputError(
                f"{name} changes what its parent class returns, which the graph cannot express. "
                "Pass the environment in the plain history wrapper."
            )
        history = history_of(layer)
        observed, acted = single_spaces(beneath[0])
        bare = Pipeline(observed, acted, (), history.stack, ())
        return _Layer(name, "", bare=bare, arguments=history.arguments())
    library_class = owner.__name__ if package in _LIBRARIES else ""
    if library_class in _NORMALIZERS:
        return _Layer(name, library_class, normalizer=_NORMALIZERS[library_class](layer))
    return _Layer(name, library_class, is_added=bool(beneath) and not _comes_with_its_id(layer))


def _comes_with_its_id(wrapper: Any) -> bool:
    spec = wrapper.unwrapped.spec if isinstance(wrapper, gym.Wrapper) else None
    if spec is None or spec.id not in gym.registry:
        return False
    registered = gym.registry[spec.id].additional_wrappers
    return any(own.name == type(wrapper).__name__ for own in registered)


def _normalizers_outside(outer: Sequence[_Layer]) -> list[Normalizer]:
    """In the order in which an observation passes through them."""
    for layer in outer:
        if not (layer.normalizer or layer.library_class in _TRANSPARENT | _OF_REWARDS_ONLY):
            raise InputError(
                f"{layer.name} lies outside the history wrapper and may change observations or "
                "actions, which the graph cannot express. If it does not, pass the environment "
                "without it. If it does, move it inside and train again."
            )
    return [layer.normalizer for layer in reversed(outer) if layer.normalizer]


def _normalizers_inside(inner: Sequence[_Layer], uses_rewards: bool) -> list[Normalizer]:
    """Those that lie right under the history. From any other wrapper on, all is the environment."""
    passed = _TRANSPARENT if uses_rewards else _TRANSPARENT | _OF_REWARDS_ONLY
    changing = [layer for layer in inner if layer.library_class not in passed]
    normalizers = []
    for layer in changing:
        if layer.normalizer is None:
            break
        normalizers.append(layer.normalizer)
    left_out = [layer.name for layer in changing[len(normalizers) :] if layer.is_added]
    if left_out:
        warnings.warn(
            f"{', '.join(left_out)} lies under the history wrapper, so it counts as part of the "
            "environment and is not in the graph. If it changes observations, actions or rewards, "
            "the real system must do the same.",
            stacklevel=4,
        )
    return normalizers[::-1]
