"""Episodes laid end to end: the preparation and the folds that both tests share."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.inference.codes import joint_codes, previous_match, value_codes
from markov_gym.inference.settings import DEFAULTS
from markov_gym.support.errors import InputError

MIN_TRANSITIONS = 20

Role = Literal["observation", "context", "action", "reward", "terminated"]
Cause = Literal["drift", "clock"]
CAUSES: tuple[Cause, ...] = ("drift", "clock")


class TooFewStepsError(InputError):
    """The episodes are too few or too short for the order."""


@dataclass(frozen=True, eq=False)
class Signal:
    """One variable through time. Entry t of an action, reward or flag belongs to step t -> t+1."""

    name: str
    role: Role
    values: np.ndarray
    categorical: bool = False


class Series:
    """The variables that vary, each as one array with an entry for every observation."""

    def __init__(
        self,
        data: Trajectories,
        targets: Sequence[str] | None = None,
        context: Sequence[str] | None = None,
        include_rewards: bool = False,
        outlier_reach: float = DEFAULTS.outlier_reach,
    ) -> None:
        lengths = np.array([len(episode.observations) for episode in data])
        self.episode = np.repeat(np.arange(len(data)), lengths)
        self.start = np.repeat(np.cumsum(lengths) - lengths, lengths)
        self.age = np.arange(len(self.start)) - self.start
        self.has_next = self.age < lengths[self.episode] - 1
        self.has_step = self.age < np.array([episode.n_steps for episode in data])[self.episode]

        observed = [variable.name for variable in data.observation_variables]
        chosen_context = _known_names(context, observed, "context") or ()
        self.context = tuple(dict.fromkeys([*data.context, *chosen_context]))
        signals = [_tamed(signal, outlier_reach) for signal in self._read(data)]
        if include_rewards and not data.has_rewards:
            raise InputError("The data has no rewards to stack. Pass include_rewards=False.")
        testable = [s for s in signals if s.role in ("observation", "reward", "terminated")]
        chosen = _known_names(targets, [signal.name for signal in testable], "targets")
        if not (testable if chosen is None else chosen):
            raise InputError("There is no target to test. Name one, or use less as context.")

        varying = [signal for signal in signals if _varies(signal.values)]
        wanted = {s for s in testable if not chosen or s.name in chosen}
        self.targets = [signal for signal in varying if signal in wanted]
        # What changes only on an episode's last step is in no step's past.
        in_a_past = self.has_step & np.roll(self.has_step & (self.age > 0), -1)
        remembered = [s for s in varying if s.role in ("observation", "action", "reward")]
        self.predictors = [s for s in remembered if _varies(s.values[in_a_past])]
        stacked = ("observation", "context", "action", *["reward"] * include_rewards)
        self.stacked = [signal for signal in varying if signal.role in stacked]
        self.include_rewards = include_rewards
        self.minor: set[Signal] = set()  # in the window, but neither tested nor searched
        self._codes: dict[tuple[Signal, ...], np.ndarray] = {}
        self._layout = WindowLayout(
            1, data.observation_variables, data.action_variables, include_rewards
        )

    def rows(self, order: int) -> np.ndarray:
        """The steps that have a full window of ``order`` and at least one step before it."""
        rows = np.flatnonzero(self.has_step & (self.age >= order))
        if len(rows) < MIN_TRANSITIONS:
            raise TooFewStepsError(
                f"Too few steps to test order {order}: only {len(rows)} have {order} earlier "
                f"step(s) in their episode, and the test needs {MIN_TRANSITIONS}. The longest "
                f"episode has {self.age.max() + 1} observation(s). Pass more or longer episodes, "
                "or a lower order."
            )
        return rows

    def window(self, order: int) -> list[tuple[Signal, int]]:
        """Each variable and lag in the wrapper's window and the current action, newest first."""
        held = {("action", 0), *replace(self._layout, k=order).entries()}
        return [
            (signal, lag)
            for lag in range(order)
            for signal in sorted(self.stacked, key=lambda signal: signal.role != "action")
            if ("observation" if signal.role == "context" else signal.role, lag) in held
        ]

    def codes(self, signals: Iterable[Signal]) -> np.ndarray:
        """At each observation, a code for the joint value of ``signals``."""
        if (key := tuple(signals)) not in self._codes:
            self._codes[key] = joint_codes(len(self.age), (value_codes(s.values) for s in key))
        return self._codes[key]

    def role_codes(self, *roles: Role) -> np.ndarray:
        """The codes of all that the window holds of these roles."""
        return self.codes(signal for signal in self.stacked if signal.role in roles)

    def window_codes(self, order: int, rows: np.ndarray) -> np.ndarray:
        """A code for each distinct window and action."""
        parts = dict.fromkeys((signal.role, lag) for signal, lag in self.window(order))
        return joint_codes(len(rows), (self.role_codes(role)[rows - lag] for role, lag in parts))

    def last_occurrence(self, min_lag: int, *roles: Role) -> np.ndarray:
        """For each step, the latest one of its episode that agrees in ``roles``, or -1.

        Only steps at least ``min_lag`` earlier count.
        """
        here = np.arange(len(self.age))
        found = latest = previous_match(
            joint_codes(len(here), [self.episode, self.role_codes(*roles)])
        )
        for _ in range(min_lag - 1):
            found = np.where((found >= 0) & (here - found < min_lag), latest[found], found)
        return found

    def time(self, cause: Cause) -> np.ndarray:
        """The steps since collection began, for drift; since the episode began, for a clock."""
        return 1.0 * (np.arange(len(self.age)) if cause == "drift" else self.age)

    def with_time(self, cause: Cause) -> "Series":
        """The same series with the time as context. Its logarithm resolves the first steps."""
        time, timed = self.time(cause), copy(self)
        clocks = [Signal(cause, "context", values) for values in (time, np.log1p(time))]
        timed.stacked = [*clocks, *self.stacked]
        return timed

    def outcome(self, target: Signal, rows: np.ndarray) -> np.ndarray:
        """What each step led to; NaN where that was not recorded."""
        if target.role != "observation":
            return target.values[rows]
        known = self.has_next[rows]
        return np.where(known, target.values[rows + known], np.nan)

    def folds(
        self, rows: np.ndarray, n_folds: int, rng: np.random.Generator, pieces_per_fold: int = 1
    ) -> np.ndarray:
        """A fold for each row. An episode stays whole unless it outgrows a piece of a fold."""
        episodes = self.episode[rows]
        longest = max(len(rows) // (n_folds * pieces_per_fold), 1)
        position = np.arange(len(rows)) - np.searchsorted(episodes, episodes)
        piece = np.cumsum(position % longest == 0) - 1
        sizes = np.bincount(piece)
        shuffled = rng.permutation(len(sizes))
        middles = np.empty(len(sizes))
        middles[shuffled] = np.cumsum(sizes[shuffled]) - sizes[shuffled] / 2
        return (middles * n_folds / len(rows)).astype(np.intp)[piece]

    def _read(self, data: Trajectories) -> list[Signal]:
        def per_step(values: np.ndarray) -> np.ndarray:
            spread = np.full(len(self.age), np.nan)
            spread[self.has_step] = values
            return spread

        observations = np.concatenate([episode.observations for episode in data])
        actions = np.concatenate([episode.actions for episode in data])
        signals = [
            _signal(
                v.name, "context" if v.name in self.context else "observation", x, v.n_categories
            )
            for v, x in zip(data.observation_variables, observations.T, strict=True)
        ] + [
            _signal(v.name, "action", per_step(x), v.n_categories)
            for v, x in zip(data.action_variables, actions.T, strict=True)
        ]
        if data.has_rewards:
            rewards = np.concatenate([e.rewards for e in data if e.rewards is not None])
            signals.append(_signal("reward", "reward", per_step(rewards), 0))
        steps = np.array([episode.n_steps for episode in data])
        flags = np.zeros(steps.sum())
        # Many environments and logs flag their time limit as termination. That is a clock, not
        # memory, so the last step of the longest episodes counts as unknown.
        ends = np.where(steps == steps.max(), np.nan, [episode.terminated for episode in data])
        flags[np.cumsum(steps)[steps > 0] - 1] = ends[steps > 0]
        return [*signals, Signal("terminated", "terminated", per_step(flags))]


def _signal(name: str, role: Role, values: np.ndarray, n_categories: int) -> Signal:
    return Signal(name, role, np.ascontiguousarray(values, dtype=np.float64), n_categories > 0)


def _tamed(signal: Signal, reach: float) -> Signal:
    """Pull in wild outliers, such as a sensor's error code, which would swamp every regression."""
    known = signal.values[~np.isnan(signal.values)]
    if signal.categorical or not len(known):
        return signal
    low, high = np.quantile(known, [0.01, 0.99])
    if low == high:
        return signal
    margin = reach * (high - low)
    return replace(signal, values=np.clip(signal.values, low - margin, high + margin))


def _varies(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return bool(len(known) and known.min() < known.max())


def _known_names(names: Sequence[str] | None, known: list[str], argument: str) -> list[str] | None:
    """The variables that ``names`` stand for; the name of a vector stands for all its entries."""
    if names is None:
        return None
    found = []
    for name in [names] if isinstance(names, str) else names:
        matches = [k for k in known if k == name or k.startswith(f"{name}[")]
        if not matches:
            raise InputError(f"{argument} names {name!r}, which is not one of {known}. Use those.")
        found += matches
    return found


def spread_sample(n_rows: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """At most ``size`` of the positions below ``n_rows``, in order."""
    if n_rows <= size:
        return np.arange(n_rows)
    return np.sort(rng.choice(n_rows, size, replace=False))
