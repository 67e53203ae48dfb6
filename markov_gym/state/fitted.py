"""A fitted state, and its saved form."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.history.serialization import variables_from_json, variables_to_json
from markov_gym.history.variables import Variable
from markov_gym.state.filter import FilterWeights, LinearFilter
from markov_gym.state.offline import check_vector_data, with_vectors
from markov_gym.support.atomic import atomic_write
from markov_gym.support.errors import InputError

KIND, FORMAT_VERSION = "markov_gym state", 1


@dataclass(frozen=True, eq=False, repr=False)
class FittedState:
    """The scaled observation and a few numbers of memory. ``print`` it to see what it holds.

    Get one from :func:`~markov_gym.fit_state`, from the ``fitted_state`` of a wrapper with
    ``output="state"``, or from :meth:`load`. Give it to any wrapper as ``state=``.

    Attributes:
        k: The window that it was fitted on.
        remembers: The parts of the past that the memory is made of, in words.
        pvalue: The Markov test's p-value for the state itself; None if it could not be tested.
        captured: The share of history's gain in held-out linear forecasts that the state keeps.
            None if it was made from a window that passed the test, and so needed no fading sums.
    """

    k: int
    layout: WindowLayout
    weights: FilterWeights
    remembers: tuple[str, ...] = ()
    pvalue: float | None = None
    captured: float | None = None

    @property
    def size(self) -> int:
        return self.weights.size

    @property
    def memory_size(self) -> int:
        """How many of the last numbers are memory. The others are the current observation."""
        return len(self.weights.from_window)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A name for each number. A category has one for each of its values."""
        observed = [n for v in self.layout.observation_variables for n in v.column_names]
        stem = "memory"
        while any(name.startswith(f"{stem}[") for name in observed):
            stem += "_"
        return (*observed, *(f"{stem}[{i}]" for i in range(self.memory_size)))

    def space(self) -> spaces.Box:
        return spaces.Box(-np.inf, np.inf, (self.size,), np.float32)

    def states(self, episode: Episode) -> np.ndarray:
        """The float32 state at each observation of one episode, taken to start at a reset."""
        windows = self.layout.windows(episode.observations, episode.actions, episode.rewards)
        return LinearFilter(self.weights).run(windows)

    def transform(self, data: Trajectories) -> Trajectories:
        """Replace each observation by the state, with exactly the live wrapper's numbers.

        Returns:
            Trajectories to test or to learn from at order 1.

        Raises:
            InputError: ``data`` has other variables than the state was fitted on.
        """
        check_vector_data(data, "The state")
        self.check_variables(data.observation_variables, data.action_variables)
        return with_vectors(data, map(self.states, data), self.names, self.space(), 0)

    def check_variables(self, observed: Sequence[Variable], acted: Sequence[Variable]) -> None:
        """Raise ``InputError`` unless these are the kinds of variables that it was fitted on."""
        _check_same("observation", self.layout.observation_variables, observed)
        if self.layout.action_variables:
            _check_same("action", self.layout.action_variables, acted)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON. :meth:`from_dict` restores every number exactly."""
        layout = self.layout
        return {
            "kind": KIND,
            "format_version": FORMAT_VERSION,
            "k": self.k,
            "remembers": list(self.remembers),
            "pvalue": self.pvalue,
            "captured": self.captured,
            "window": {
                "k": layout.k,
                "observation_variables": _to_json(layout.observation_variables),
                "action_variables": _to_json(layout.action_variables),
                "include_rewards": layout.include_rewards,
                "padding": layout.padding,
            },
            "weights": {name: array.tolist() for name, array in vars(self.weights).items()},
        }

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "FittedState":
        """The state that :meth:`to_dict` described.

        Raises:
            InputError: ``entry`` is damaged, is something else, or is from a later version.
        """
        try:
            if entry["kind"] != KIND:
                raise ValueError(f"it holds {entry['kind']}")
            if entry["format_version"] > FORMAT_VERSION:
                raise ValueError(f"format version {entry['format_version']} needs an upgrade")
            window = dict(entry["window"])
            for name in ("observation_variables", "action_variables"):
                window[name] = variables_from_json(window[name])
            layout = WindowLayout(**window)
            weights = _read_weights(entry["weights"], layout)
            remembers = tuple(entry["remembers"])
            return cls(entry["k"], layout, weights, remembers, entry["pvalue"], entry["captured"])
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"The state is damaged, or is not one that this markov_gym reads ({error}). "
                "Pass what FittedState.save or to_dict wrote."
            ) from error

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned JSON file. A failed write leaves ``path`` as it was."""
        with atomic_write(path) as file:
            file.write(f"{json.dumps(self.to_dict(), allow_nan=False)}\n".encode())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "FittedState":
        """Open a file written by :meth:`save`. Nothing is unpickled.

        Raises:
            InputError: The file is damaged, is something else, or is from a later version.
            OSError: The file cannot be read.
        """
        try:
            return cls.from_dict(json.loads(Path(path).expanduser().read_bytes()))
        except ValueError as error:
            raise InputError(f"Cannot open {path} as a fitted state. {error}") from error

    def __repr__(self) -> str:
        observed = self.size - self.memory_size
        return f"FittedState({observed} observed and {self.memory_size} remembered numbers)"

    def __str__(self) -> str:
        memory = f"{self.memory_size} of memory" if self.memory_size else "no memory"
        lines = [f"The state has {self.size} numbers: the scaled observation, and {memory}."]
        if self.remembers:
            lines.append(f"It remembers: {'; '.join(self.remembers)}.")
        if self.captured is not None:
            lines.append(
                f"No short window was enough. The state keeps {self.captured:.0%} of what "
                "history adds to held-out linear forecasts."
            )
        if self.pvalue is not None:
            lines.append(f"The Markov test gives the state p = {self.pvalue:.2g}.")
        return "\n".join(lines)


def refuse_encoder(options: Mapping[str, Any]) -> None:
    if options.get("encode") is not None:
        raise InputError(
            "A state cannot carry encode= with it. Encode first: wrap the environment in "
            "gymnasium.wrappers.TransformObservation, or call data.encoded(encode)."
        )


def _check_same(kind: str, fitted: Sequence[Variable], given: Sequence[Variable]) -> None:
    # Names may differ, since a log and its environment seldom agree on them.
    names, given_names = ([variable.name for variable in side] for side in (fitted, given))
    if len(fitted) != len(given):
        problem = f"{len(fitted)} {kind} variable(s), not {len(given)}"
    elif names != given_names and sorted(names) == sorted(given_names):
        problem = f"the {kind} variables in the order {names}, not {given_names}"
    else:
        for own, other in zip(fitted, given, strict=True):
            relabelled = own.labels and other.labels and own.labels != other.labels
            if own.n_categories != other.n_categories or relabelled:
                problem = f"the {kind} {own.name!r} as {_kind(own)}, not {_kind(other)}"
                break
        else:
            return
    raise InputError(f"The state was fitted with {problem}. Fit it again, on matching data.")


def _kind(variable: Variable) -> str:
    if not variable.n_categories:
        return "a number"
    return f"one of {list(variable.labels) or f'{variable.n_categories} categories'}"


def _to_json(variables: tuple[Variable, ...]) -> list[dict[str, Any]]:
    # Strict JSON has no infinity, which is a bound's default.
    return [
        {name: x for name, x in entry.items() if x not in (np.inf, -np.inf)}
        | {"labels": list(entry["labels"])}
        for entry in variables_to_json(variables)
    ]


def _read_weights(entry: Mapping[str, Any], layout: WindowLayout) -> FilterWeights:
    n_memory, n_sums, n_inputs = len(entry["from_window"]), len(entry["decays"]), layout.size + 1
    shapes = {
        "center": (layout.observation_size,),
        "scale": (layout.observation_size,),
        "decays": (n_sums,),
        "start": (n_sums, n_inputs),
        "drive": (n_sums, n_inputs),
        "from_window": (n_memory, n_inputs),
        "from_sums": (n_memory, n_sums),
    }
    arrays = {
        field.name: np.array(entry[field.name], dtype=float).reshape(shapes[field.name])
        for field in fields(FilterWeights)
    }
    if not all(np.isfinite(array).all() for array in arrays.values()) or not arrays["scale"].all():
        raise ValueError("a weight is missing or not finite")
    return FilterWeights(**arrays)
