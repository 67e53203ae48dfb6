"""What an environment may provide, through any wrappers: names, a behaviour policy, masks."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from markov_gym.rollouts.layers import Visit, Visitor, layers, replace_attribute
from markov_gym.rollouts.protocols import Action, LiveEnv, Observation
from markov_gym.rollouts.runners import Runner

# From each environment's observation to a value for it. Both are None where the coming step only
# resets the environment.
Query = Callable[[list[Observation]], Iterable[Any]]


def observation_names(env: LiveEnv, parts: Visitor, space: gym.Space) -> Sequence[str] | None:
    """The environment's ``observation_names``, unless a wrapper has changed the space."""
    if found := parts(_names, space):
        return found[0]
    vec_env = _vec_env_with(env, "observation_names")
    return vec_env.get_attr("observation_names", 0)[0] if vec_env else None


def behavior_policy(runner: Runner) -> Query | None:
    """The environments' own policy, or None. Call this before they are reset."""
    fits = runner.parts(_behavior_policy_fits, runner.action_space)
    if not fits and (vec_env := _vec_env_with(runner.env, "behavior_policy")):
        return lambda _: [
            vec_env.env_method("behavior_policy", observation, indices=i)[0]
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
    found = runner.parts(_find_masks)
    if False not in found and (vec_env := _vec_env_with(runner.env, "action_masks")):
        return lambda _: vec_env.env_method("action_masks")
    if isinstance(runner.env, VectorEnv) and (owner := _owner(layers(runner.env), "action_masks")):
        return lambda _: list(owner.action_masks())
    if found and all(found):
        return lambda observations: runner.parts(_mask, _acting(observations))
    return None


def _acting(observations: list[Observation]) -> list[bool]:
    return [observation is not None for observation in observations]


def _owner(chain: list[Any], name: str) -> Any:
    return next((layer for layer in chain if hasattr(layer, name)), None)


def _vec_env_with(env: Any, name: str) -> Any:
    with suppress(NotImplementedError):  # natively batched ones often leave get_attr out
        if hasattr(env, "has_attr") and env.has_attr(name):
            return env
    return None


def _names(visit: Visit, space: gym.Space) -> list[str] | None:
    owner = _owner(visit.layers, "observation_names")
    if owner is None or owner.observation_space != space or owner.observation_names is None:
        return None
    return list(owner.observation_names)


def _behavior_policy_fits(visit: Visit, space: gym.Space) -> bool | None:
    owner = _owner(visit.layers, "behavior_policy")
    return None if owner is None else bool(owner.action_space == space)


class _Watcher:
    """Keeps the latest observation of the layer that has the policy, which wrappers may hide."""

    def __init__(self, owner: Any) -> None:
        self._policy, self._reset, self._step = owner.behavior_policy, owner.reset, owner.step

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
    visit.kept["watcher"] = watcher = _Watcher(owner)
    replace_attribute(owner, "reset", watcher.reset, visit.undo)
    replace_attribute(owner, "step", watcher.step, visit.undo)


def _behave(visit: Visit, acting: list[bool]) -> Action:
    return visit.kept["watcher"].act() if acting[visit.index] else None


def _find_masks(visit: Visit) -> bool | None:
    """Whether ``action_masks`` is a method; None if there is no such attribute."""
    visit.kept["masker"] = owner = _owner(visit.layers, "action_masks")
    return None if owner is None else callable(owner.action_masks)


def _mask(visit: Visit, acting: list[bool]) -> Any:
    return visit.kept["masker"].action_masks() if acting[visit.index] else None
