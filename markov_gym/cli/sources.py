"""Where ``diagnose`` gets its data, a log or an environment, and the Python that does the same."""

import json
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym

import markov_gym as mg
from markov_gym.cli.arguments import allow_local_modules, function
from markov_gym.rollouts.environments import make_env
from markov_gym.support.interrupts import exiting_on_sigterm

if TYPE_CHECKING:
    from markov_gym.data.trajectories import Trajectories
    from markov_gym.verdict.records import DataSummary

# For each name that a verdict's code may use, the line that defines it. A line uses only the names
# before it.
Definitions = dict[str, str]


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

    def definitions(self, tested: "DataSummary", save: Path | None) -> Definitions:
        """``env`` is among them for saved rollouts, if their id is enough to make it again."""
        functions = _functions(encode=self.encode)
        arguments = [_literal(self.path), *_keywords(self.options), *_by_name(functions)]
        lines = {**functions, "data": f"data = mg.load({', '.join(arguments)})"}
        is_as_collected = not (tested.encoded or functions or _keywords(self.options))
        if tested.policy and tested.source in gym.registry and is_as_collected:
            remark = "add any options and wrappers that it had"
            lines["env"] = f"env = gym.make({_literal(tested.source)})  # {remark}"
        return lines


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
        with (
            closing(make_env(self.env_id, **self.env_options)) as env,
            exiting_on_sigterm() if save else nullcontext(),
        ):
            return mg.collect(env, save=save, **options)

    def definitions(self, tested: "DataSummary", save: Path | None) -> Definitions:
        policy = self.options["policy"]
        is_random = policy == "random"
        functions = _functions(encode=self.encode, policy=None if is_random else policy)
        env_options = [f"{name}={_literal(value)}" for name, value in self.env_options.items()]
        env_line = f"env = gym.make({', '.join([_literal(self.env_id), *env_options])})"
        if save is not None:
            return {**functions, "env": env_line, "data": f"data = mg.load({_literal(save)})"}
        # The number of steps gives the same data again, whatever ended the collection.
        repeat = {"steps": tested.steps, "seed": self.options["seed"]}
        if is_random:
            repeat["policy"] = policy
        arguments = ["env", *_keywords(repeat), *_by_name(functions)]
        return {**functions, "env": env_line, "data": f"data = mg.collect({', '.join(arguments)})"}


def _functions(**references: str | None) -> Definitions:
    """Lines that import each ``module:name`` under the name of its keyword."""
    lines = {}
    for alias, reference in references.items():
        if reference is None:
            continue
        module, _, name = reference.partition(":")
        if name == alias:
            lines[alias] = f"from {module} import {name}"
        elif name.isidentifier():
            lines[alias] = f"from {module} import {name} as {alias}"
        else:
            lines[alias] = f"{alias} = pkgutil.resolve_name({_literal(reference)})"
    return lines


def _by_name(functions: Definitions) -> list[str]:
    return [f"{name}={name}" for name in functions]


def _keywords(options: dict[str, Any]) -> list[str]:
    return [f"{name}={_literal(value)}" for name, value in options.items() if value is not None]


def _literal(value: Any) -> str:
    """Python for ``value``. Plain text gets double quotes, as in the rest of a verdict's code."""
    if isinstance(value, Path):
        value = str(value)
    if isinstance(value, str) and value.isprintable():
        return json.dumps(value, ensure_ascii=False)
    return repr(value)
