"""How each run of a comparison builds its own environment, in whichever process it lands."""

import sys
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from markov_gym.experiments.snapshot import Snapshot
from markov_gym.rollouts.environments import make_env
from markov_gym.support.errors import InputError, InputTypeError


@dataclass(frozen=True)
class Recipe:
    """A spec, and what it names in the main script, which a worker has not run.

    ``original`` is copied instead, where a wrapper keeps no record of its arguments.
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
            if isinstance(env, gym.Env) and env.spec and (original := Snapshot(env)).is_copy:
                return cls(env.spec, {}, original)
            raise
        assert spec is not None
        entry_points = [spec.entry_point, *(w.entry_point for w in spec.additional_wrappers)]
        in_main = [e for e in entry_points if isinstance(e, str) and e.startswith("__main__:")]
        # A wrapper that an entry point defines for itself has a name that leads nowhere.
        named = [e for e in in_main if hasattr(sys.modules["__main__"], e.partition(":")[2])]
        return cls(spec, {e.partition(":")[2]: load_env_creator(e) for e in named})

    def make(self) -> gym.Env:
        if self.original is not None:
            return self.original.copy()
        main = vars(sys.modules["__main__"])
        displaced = {name: main[name] for name in self.from_main if name in main}
        main.update(self.from_main)
        try:
            return gym.make(self.spec)
        finally:
            main.update(displaced)

    def identity(self) -> dict[str, Any]:
        """What a checkpoint keeps, to refuse runs of another environment."""
        spec = self.spec
        wrappers = [[wrapper.name, wrapper.kwargs] for wrapper in spec.additional_wrappers]
        return {"id": spec.id, **spec.kwargs, "limit": spec.max_episode_steps, "wrappers": wrappers}
