"""Where ``diagnose`` gets its data: a log, or an environment."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import markov_gym as mg
from markov_gym.cli.arguments import allow_local_modules, function
from markov_gym.rollouts.environments import make_env

if TYPE_CHECKING:
    from markov_gym.data.trajectories import Trajectories


@dataclass(frozen=True)
class LogSource:
    """A file and the keywords of ``load``. ``encode`` is written as ``module:name``."""

    path: str
    options: dict[str, Any]
    encode: str | None

    def data(self, save: Path | None) -> "Trajectories":
        data = mg.load(self.path, encode=function(self.encode, "--encode"), **self.options)
        if save is not None:
            data.save(save)
        return data


@dataclass(frozen=True)
class EnvironmentSource:
    """An id, and the keywords of ``gymnasium.make`` and ``collect``, with functions by name."""

    env_id: str
    env_options: dict[str, Any]
    options: dict[str, Any]
    encode: str | None

    def data(self, save: Path | None) -> "Trajectories":
        options = {**self.options, "encode": function(self.encode, "--encode")}
        if options["policy"] != "random":
            options["policy"] = function(options["policy"], "--policy")
        allow_local_modules(self.env_id)
        with closing(make_env(self.env_id, **self.env_options)) as env:
            return mg.collect(env, save=save, **options)
