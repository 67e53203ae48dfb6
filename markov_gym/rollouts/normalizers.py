"""Hold Gymnasium's normalisers still, since statistics that move would pass for memory."""

import warnings
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import wrappers
from gymnasium.wrappers.utils import RunningMeanStd

from markov_gym.rollouts.layers import Visit, Visitor, replace_attribute, visiting

# Statistics of fewer steps say little about the scale that an agent will meet.
FEWEST_SETTLED_STEPS = 100

_OF_OBSERVATIONS = (wrappers.NormalizeObservation, wrappers.vector.NormalizeObservation)
_OF_REWARDS = (wrappers.NormalizeReward, wrappers.vector.NormalizeReward)
# What a normaliser changes as it runs. The last three hold the running return.
_STATE = {
    "obs_rms",
    "return_rms",
    "_update_running_mean",
    "discounted_reward",
    "accumulated_reward",
    "_prev_dones",
}


class _NormalizerKey(NamedTuple):
    """Pairs a normaliser with its counterparts in parallel environments."""

    attribute: str
    shape: tuple[int, ...]
    rank: int

    @property
    def is_of_observations(self) -> bool:
        return self.attribute == "obs_rms"


_Statistics = dict[_NormalizerKey, RunningMeanStd]


def freeze_normalizers(visitors: Sequence[Visitor], warm_up: Callable[[], object]) -> None:
    """Freeze the normalisers that ``visitors`` reach, until the visits end.

    They work on copies of their state meanwhile. One that has hardly run first learns from
    ``warm_up``, because the wrappers and agents above it expect scaled values. An empty reward
    normaliser changes nothing, so it stays empty unless a wrapper might clip its output.
    """
    rewards_are_edited = any(any(visitor(_edits_rewards)) for visitor in visitors)
    for visitor in visitors:
        visitor(_copy_state, rewards_are_edited)
    if any(any(visitor(_is_learning)) for visitor in visitors):
        warm_up()
    for visitor in visitors:
        # With a scale for each parallel environment, its identity would be a hidden variable.
        visitor(_freeze, _pooled(visitor(_statistics)))


def adopt_statistics(env: gym.Env, sources: Sequence[gym.Env]) -> None:
    """For good, make a new ``env`` scale observations as ``sources`` do, and not scale rewards."""
    with visiting(list(sources)) as visitor:
        pooled = _pooled(visitor(_statistics))
    _freeze(Visit(0, env), {key: found for key, found in pooled.items() if key.is_of_observations})


def warn_of_drift(parts: Visitor) -> None:
    """For data from training, where a normaliser cannot be frozen."""
    if any(parts(_is_learning)):
        warnings.warn(
            "A Gymnasium normaliser goes on learning during training, and its drift can pass for "
            "memory. Use VecNormalize instead, or test collect(env, policy=model).",
            stacklevel=3,
        )


def _is_learning(visit: Visit) -> bool:
    return any(layer.update_running_mean for layer in _normalizers(visit).values())


def _normalizers(visit: Visit) -> dict[_NormalizerKey, Any]:
    found: dict[_NormalizerKey, Any] = {}
    for layer in reversed(visit.layers):
        if isinstance(layer, _OF_OBSERVATIONS):
            found[_NormalizerKey("obs_rms", layer.obs_rms.mean.shape, len(found))] = layer
        elif isinstance(layer, _OF_REWARDS):
            found[_NormalizerKey("return_rms", (), len(found))] = layer
    return found


def _edits_rewards(visit: Visit) -> bool:
    editors = gym.RewardWrapper | gym.vector.VectorRewardWrapper
    return any(isinstance(layer, editors) for layer in visit.layers)


def _copy_state(visit: Visit, rewards_are_edited: bool) -> None:
    """Put copies in the place of each normaliser's state. Only those that have to learn go on."""
    for key, layer in _normalizers(visit).items():
        for attribute in vars(layer).keys() & _STATE:
            replace_attribute(layer, attribute, deepcopy(getattr(layer, attribute)), visit.undo)
        is_new = getattr(layer, key.attribute).count < FEWEST_SETTLED_STEPS
        scale_matters = key.is_of_observations or rewards_are_edited
        if not (is_new and scale_matters):
            layer.update_running_mean = False


def _statistics(visit: Visit) -> _Statistics:
    return {key: getattr(layer, key.attribute) for key, layer in _normalizers(visit).items()}


def _pooled(each: Sequence[_Statistics]) -> _Statistics:
    pooled: _Statistics = {}
    for statistics in each:
        for key, found in statistics.items():
            if key in pooled:
                pooled[key].update_from_moments(found.mean, found.var, found.count)
            else:
                pooled[key] = deepcopy(found)
    return pooled


def _freeze(visit: Visit, statistics: _Statistics) -> None:
    for key, layer in _normalizers(visit).items():
        layer.update_running_mean = False
        if key in statistics:
            setattr(layer, key.attribute, statistics[key])
