"""A fitted state, and its saved form."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.trajectories import Trajectories
from markov_gym.history.graph import Graph, Tensor
from markov_gym.history.layout import WindowLayout
from markov_gym.history.live.tracker import Tracker
from markov_gym.history.matching import match_variables
from markov_gym.history.serialization import variables_from_json, variables_to_json
from markov_gym.history.variables import Variable
from markov_gym.state.arrays import read_array, read_count
from markov_gym.state.linear.filter import WIDEST_WINDOW, FilterWeights, LinearFilter
from markov_gym.state.memories import KINDS
from markov_gym.state.offline import check_vector_data, with_vectors
from markov_gym.state.protocol import Memory, StateRunner
from markov_gym.state.stack import StateStack
from markov_gym.support.atomic import atomic_write
from markov_gym.support.errors import InputError
from markov_gym.verdict.phrases import count, printable

KIND = "markov_gym state"
# Version 2 added "memories". A state without any is still written as version 1.
FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False, repr=False)
class FittedState:
    """The scaled observation and a few numbers of memory. ``print`` it to see what it holds.

    Get one from :func:`~markov_gym.fit_state`, from the ``fitted_state`` of a wrapper with
    ``output="state"``, or from :meth:`load`. Give it to any wrapper as ``state=``.

    Attributes:
        k: The window that it was fitted on.
        remembers: The parts of the past that the memory is made of, in words.
        pvalue: The Markov test's p-value for the state itself; None if it could not be tested.
        captured: What the state adds to held-out forecasts, as a share of what the best forecaster
            gets from the past. None if it is made from a window that passed the test.
        memories: Its tables, estimate and look-ahead. Their numbers follow the linear memory's.
        cautions: What the fit warned of, with what to try.

    >>> import markov_gym as mg
    >>> state = mg.fit_state(mg.collect("CartPole-v1", steps=500))
    >>> mg.FittedState.from_dict(state.to_dict()).size
    4
    """

    k: int
    layout: WindowLayout
    weights: FilterWeights
    remembers: tuple[str, ...] = ()
    pvalue: float | None = None
    captured: float | None = None
    memories: tuple[Memory, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return self.weights.size + sum(memory.size for memory in self.memories)

    @property
    def memory_size(self) -> int:
        """How many of the last numbers are memory. The others are the current observation."""
        return self.size - self.layout.observation_size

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

    def tracker(self) -> Tracker:
        """A new tracker, which gives the wrapper's numbers for one system with no environment.

        It takes an array in the order of the fitted variables, or a dict or a table's row by name.

        >>> import markov_gym as mg
        >>> tracker = mg.fit_state(mg.collect("CartPole-v1", steps=500)).tracker()
        >>> _ = tracker.reset([0.0, 0.0, 0.0, 0.0])
        >>> tracker.step([0.0, 0.2, 0.0, -0.3], action=1).shape
        (4,)
        """
        return Tracker(StateStack(self, None, None))

    def runner(self) -> LinearFilter | StateRunner:
        """A new object that turns each flat window of ``layout`` into the state."""
        if self.memories:
            return StateRunner(self.weights, self.memories)
        return LinearFilter(self.weights)

    def export(self, graph: Graph, window: Tensor) -> Tensor:
        """Write what :meth:`runner` does at each step into ``graph``."""
        state = self.weights.export(graph, window)
        for memory in self.memories:
            state = graph.concatenate([state, memory.export(graph, window, state)])
        return state

    def with_memory(self, memory: Memory, description: str) -> "FittedState":
        """This state, followed by the numbers of ``memory``, on a window long enough for both."""
        layout = self.layout
        while layout.size < memory.n_columns:
            layout = replace(layout, k=layout.k + 1)
        return replace(
            self,
            layout=layout,
            weights=self.weights.for_longer_window(layout.size),
            memories=(*self.memories, memory),
            remembers=(*self.remembers, description),
        )

    def states(self, episode: Episode) -> np.ndarray:
        """The float32 state at each observation of one episode. A fragment starts empty."""
        windows = self.layout.windows(episode.observations, episode.actions, episode.rewards)
        runner = self.runner()
        first = runner.reset(windows[0], episode.starts_at_reset)
        return np.array([first, *map(runner.step, windows[1:])])

    def transform(self, data: Trajectories) -> Trajectories:
        """Replace each observation by the state, with exactly the live wrapper's numbers.

        Returns:
            Trajectories to test or to learn from at order 1.

        Raises:
            InputError: ``data`` has other variables than the state was fitted on.
        """
        check_vector_data(data, "The state")
        observed, acted = self._positions(data.observation_variables, data.action_variables)
        reordered = replace(
            data,
            episodes=tuple(replace(e, observations=e.observations[:, observed]) for e in data),
            observation_variables=tuple(data.observation_variables[i] for i in observed),
            observation_space=None,
        )
        states = (self.states(replace(e, actions=e.actions[:, acted])) for e in reordered)
        return with_vectors(reordered, states, self.names, self.space(), 0)

    def check_variables(self, observed: Sequence[Variable], acted: Sequence[Variable]) -> None:
        """Raise ``InputError`` unless these are the variables that it was fitted on."""
        self._positions(observed, acted)

    def _positions(
        self, observed: Sequence[Variable], acted: Sequence[Variable]
    ) -> tuple[list[int], list[int]]:
        """Where each of its own variables stands among the given ones."""
        layout = self.layout
        observed_order = match_variables(layout.observation_variables, observed)
        if not layout.action_variables:
            return observed_order, list(range(len(acted)))
        return observed_order, match_variables(layout.action_variables, acted, kind="action")

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON. :meth:`from_dict` restores every number exactly."""
        layout = self.layout
        entry = {
            "kind": KIND,
            "format_version": FORMAT_VERSION if self.memories else 1,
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
            "weights": self.weights.to_dict(),
        }
        if self.memories:
            entry["memories"] = [{"kind": m.kind, **m.to_dict()} for m in self.memories]
        if self.cautions:
            entry["cautions"] = list(self.cautions)
        return entry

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
            layout = _read_layout(entry["window"])
            state = cls(
                k=read_count(entry["k"], minimum=1),
                layout=layout,
                weights=FilterWeights.from_dict(entry["weights"], layout),
                remembers=_read_texts(entry["remembers"]),
                pvalue=_read_share(entry["pvalue"]),
                captured=_read_share(entry["captured"]),
                memories=tuple(KINDS[m["kind"]].from_dict(m) for m in entry.get("memories", ())),
                cautions=_read_texts(entry.get("cautions", [])),
            )
            _check_it_runs(state)
            return state
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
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
        except (ValueError, RecursionError) as error:
            raise InputError(f"Cannot open {path} as a fitted state. {error}") from error

    def __repr__(self) -> str:
        observed = self.size - self.memory_size
        return f"FittedState({observed} observed and {self.memory_size} remembered numbers)"

    def __str__(self) -> str:
        memory = f"{self.memory_size} of memory" if self.memory_size else "no memory"
        numbers = count(self.size, "number")
        lines = [f"The state has {numbers}: the scaled observation, and {memory}."]
        if self.remembers:
            lines.append(f"It remembers: {'; '.join(self.remembers)}.")
        if self.captured is not None:
            lines.append(
                f"It keeps {self.captured:.0%} of what the best forecaster found in the past."
            )
        if self.pvalue is not None:
            lines.append(f"The Markov test gives the state p = {self.pvalue:.2g}.")
        return "\n".join(map(printable, [*lines, *self.cautions]))


def refuse_encoder(options: Mapping[str, Any]) -> None:
    if options.get("encode") is not None:
        raise InputError(
            "A state cannot carry encode= with it. Encode first: wrap the environment in "
            "gymnasium.wrappers.TransformObservation, or call data.encoded(encode)."
        )


def _to_json(variables: tuple[Variable, ...]) -> list[dict[str, Any]]:
    # Strict JSON has no infinity, which is a bound's default.
    return [
        {name: x for name, x in entry.items() if x not in (np.inf, -np.inf)}
        | {"labels": list(entry["labels"])}
        for entry in variables_to_json(variables)
    ]


def _read_layout(saved: Mapping[str, Any]) -> WindowLayout:
    observed = variables_from_json(saved["observation_variables"])
    acted = variables_from_json(saved["action_variables"])
    for variable in (*observed, *acted):
        read_count(variable.n_categories)
        _read_texts([variable.name, *variable.labels])
        if not variable.low <= variable.high:
            raise ValueError(f"the bounds of {variable.name!r} hold no value")
    if not isinstance(saved["include_rewards"], bool):
        raise ValueError("include_rewards is neither true nor false")
    k = read_count(saved["k"], minimum=1)
    return WindowLayout(k, observed, acted, saved["include_rewards"], saved["padding"])


def _read_texts(saved: Any) -> tuple[str, ...]:
    if not (isinstance(saved, list | tuple) and all(isinstance(text, str) for text in saved)):
        raise ValueError("a name or a description is not text")
    return tuple(saved)


def _read_share(saved: Any) -> float | None:
    return None if saved is None else float(read_array(saved))


def _check_it_runs(state: FittedState) -> None:
    """Sizes that do not fit together raise here, and not in the midst of training."""
    weights = state.weights
    widths = [len(weights.center), *(memory.n_columns for memory in state.memories)]
    if len(weights.from_window) or len(weights.decays):
        widths.append(state.layout.size)
    # Nothing of the window's size exists yet. No fit leaves this many of its columns unread.
    if state.layout.size > max(widths) + 2 * WIDEST_WINDOW:
        raise ValueError(f"its window has {state.layout.size:,} columns, and no weights for them")
    if not state.memories:
        return
    window = np.zeros(state.layout.size, dtype=np.float32)
    runner = state.runner()
    runner.reset(window)
    for _ in range(state.layout.k):
        runner.step(window)
