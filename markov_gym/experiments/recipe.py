"""How each run of a comparison builds its own environment, in whichever process it lands."""

import sys
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from markov_gym.experiments.snapshot import Snapshot
from markov_gym.rollouts.environments import make_env
from markov_gym.support.errors import InputError, InputTypeError


@dataclass(frozen=True)
class Recipe:
    """All that it takes to build an environment again.

    Attributes:
        from_main: What the spec names in the main script, by entry point. A worker has not run
            that script, so it cannot import them.
        original: Copied instead, where a wrapper keeps no record of its arguments.
    """

    spec: EnvSpec
    from_main: dict[str, Any]
    original: Snapshot[gym.Env] | None = None

    @classmethod
    def of(cls, env: str | EnvSpec | gym.Env) -> "Recipe":
        source = env.spec if isinstance(env, gym.Env) else env
        if not isinstance(source, str | EnvSpec):
            raise InputTypeError(
                f"Each run rebuilds the environment, and {env!r} has no spec to do it from. "
                "Register it with gymnasium.register, and pass its id."
            )
        try:
            with closing(make_env(source)) as built:
                spec = built.spec
        except InputError:
            if not isinstance(env, gym.Env) or env.spec is None:
                raise
            original = Snapshot(env)
            if not original.is_copy:
                raise
            return cls(env.spec, {}, original)
        assert spec is not None
        return cls(spec, _defined_in_main(spec))

    def make(self) -> gym.Env:
        if self.original is not None:
            return self.original.copy()
        # gymnasium.make takes a class for the environment, but only names for its wrappers.
        bare = replace(self.spec, additional_wrappers=())
        if isinstance(bare.entry_point, str):
            bare.entry_point = self.from_main.get(bare.entry_point, bare.entry_point)
        env = gym.make(bare)
        assert env.spec is not None
        n_applied = len(env.spec.additional_wrappers)  # by the entry point itself
        for wrapper in self.spec.additional_wrappers[n_applied:]:
            name = wrapper.entry_point
            wrap: Any = self.from_main.get(name) or load_env_creator(name)
            env = wrap(env=env, **(wrapper.kwargs or {}))
        return env

    def identity(self) -> dict[str, Any]:
        """What a checkpoint keeps, to refuse runs of another environment."""
        spec = self.spec
        wrappers = [[wrapper.name, wrapper.kwargs] for wrapper in spec.additional_wrappers]
        return {"id": spec.id, **spec.kwargs, "limit": spec.max_episode_steps, "wrappers": wrappers}


def _defined_in_main(spec: EnvSpec) -> dict[str, Any]:
    main = sys.modules["__main__"]
    entry_points = [
        spec.entry_point,
        *(wrapper.entry_point for wrapper in spec.additional_wrappers),
    ]
    found = {}
    for entry_point in entry_points:
        if isinstance(entry_point, str):
            module, _, name = entry_point.partition(":")
            # A wrapper that an entry point defines for itself has a name that leads nowhere.
            if module == "__main__" and hasattr(main, name):
                found[entry_point] = getattr(main, name)
    return found
