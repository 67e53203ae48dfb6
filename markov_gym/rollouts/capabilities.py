"""What an environment may provide, through any wrappers: names, a behaviour policy, masks."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv

from markov_gym.rollouts.layers import Visit, Visitor, layers, replace_attribute
from markov_gym.rollouts.protocols import Action, LiveEnv, Observation
from markov_gym.rollouts.runners import Runner

# From each environment's observation to a value for it. Both are None where the coming step only
# resets the environment.
Query = Callable[[list[Observation]], Iterable[Any]]


def observation_names(env: LiveEnv, parts: Visitor, space: gym.Space) -> Sequence[str] | None:
    """The environment's ``observation_names``, unless a wrapper has changed the space."""
    chain = layers(env)
    if not isinstance(env, gym.Env):
        # A VecEnv's wrappers forward attributes, so hasattr would find those of other layers.
        owners = [layer for layer in chain if "observation_names" in dir(layer)]
        if owners:
            return _names_if_fitting(owners[0], space)
    names_by_part = parts(_names, space)
    if names_by_part:
        return names_by_part[0]
    if _vec_env_has(env, "observation_names") and chain[-1].observation_space == space:
        return chain[0].get_attr("observation_names", 0)[0]
    return None


def behavior_policy(runner: Runner) -> Query | None:
    """The environments' own policy, or None. Call this before they are reset."""
    env: Any = runner.env
    fits = runner.parts(_behavior_policy_fits, runner.action_space)
    if not fits and _vec_env_has(env, "behavior_policy"):
        return lambda _: [
            env.env_method("behavior_policy", observation, indices=i)[0]
            for i, observation in enumerate(runner.observations())
        ]
    if not fits or None in fits:
        return None
    if not all(fits):
        warnings.warn(
            "A wrapper has changed the action space, so the environment's behavior_policy no "
            "longer fits and random actions are used. Pass policy= to choose.",
            stacklevel=2,
        )
        return None
    runner.parts(_watch_observations)
    return lambda observations: runner.parts(_behave, _acting(observations))


def action_masks(runner: Runner) -> Query | None:
    """The environments' ``action_masks()``, or None if they have none."""
    env: Any = runner.env
    found = runner.parts(_find_masks)
    if False not in found and _vec_env_has(env, "action_masks"):
        return lambda _: env.env_method("action_masks")
    batch_owner = _owner(layers(env), "action_masks") if isinstance(env, VectorEnv) else None
    if batch_owner is not None:
        return lambda _: list(batch_owner.action_masks())
    if found and all(found):
        return lambda observations: runner.parts(_mask, _acting(observations))
    return None


def _acting(observations: list[Observation]) -> list[bool]:
    return [observation is not None for observation in observations]


def _owner(chain: list[Any], name: str) -> Any:
    return next((layer for layer in chain if hasattr(layer, name)), None)


def _vec_env_has(env: Any, name: str) -> bool:
    with suppress(NotImplementedError):  # natively batched ones often leave get_attr out
        return hasattr(env, "has_attr") and bool(env.has_attr(name))
    return False


def _names(visit: Visit, space: gym.Space) -> list[str] | None:
    owner = _owner(visit.layers, "observation_names")
    return None if owner is None else _names_if_fitting(owner, space)


def _names_if_fitting(owner: Any, space: gym.Space) -> list[str] | None:
    is_vector = isinstance(owner, VectorEnv)
    own_space = owner.single_observation_space if is_vector else owner.observation_space
    if owner.observation_names is None or not _are_alike_but_for_dtype(own_space, space):
        return None
    return list(owner.observation_names)


def _are_alike_but_for_dtype(own: gym.Space, seen: gym.Space) -> bool:
    if not (isinstance(own, Box) and isinstance(seen, Box) and own.shape == seen.shape):
        return own == seen
    return np.allclose(own.low, seen.low) and np.allclose(own.high, seen.high)


def _behavior_policy_fits(visit: Visit, space: gym.Space) -> bool | None:
    owner = _owner(visit.layers, "behavior_policy")
    return None if owner is None else bool(owner.action_space == space)


class _Watcher:
    """Keeps the latest observation of the layer that has the policy, which wrappers may hide."""

    def __init__(self, owner: Any) -> None:
        self._policy = owner.behavior_policy
        self._reset = owner.reset
        self._step = owner.step

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, ...]:
        self._latest = self._reset(seed=seed, options=options)
        return self._latest

    def step(self, action: Action) -> tuple[Any, ...]:
        self._latest = self._step(action)
        return self._latest

    def act(self) -> Action:
        return self._policy(self._latest[0])


def _watch_observations(visit: Visit) -> None:
    owner = _owner(visit.layers, "behavior_policy")
    watcher = _Watcher(owner)
    visit.kept["watcher"] = watcher
    replace_attribute(owner, "reset", watcher.reset, visit.undo)
    replace_attribute(owner, "step", watcher.step, visit.undo)


def _behave(visit: Visit, acting: list[bool]) -> Action:
    return visit.kept["watcher"].act() if acting[visit.index] else None


def _find_masks(visit: Visit) -> bool | None:
    """Whether ``action_masks`` is a method; None if there is no such attribute."""
    owner = _owner(visit.layers, "action_masks")
    visit.kept["masker"] = owner
    return None if owner is None else callable(owner.action_masks)


def _mask(visit: Visit, acting: list[bool]) -> Any:
    return visit.kept["masker"].action_masks() if acting[visit.index] else None
