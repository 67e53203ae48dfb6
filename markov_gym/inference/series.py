"""Episodes laid end to end: the preparation and the folds that both tests share."""

from collections.abc import Collection, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.inference.codes import joint_codes, previous_match, value_codes
from markov_gym.inference.settings import DEFAULTS
from markov_gym.support.errors import InputError

# Fewer steps than this cannot fill the folds.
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
    """The variables that vary, each as one array with a row for every observation.

    Attributes:
        episode: Each row's episode.
        start: The first row of that episode.
        age: The steps since then.
        has_next: Whether the next observation was recorded.
        has_step: Whether a step was taken from the row.
        context: The names of the variables that are conditioned on and not tested.
        targets: What the window must predict.
        predictors: The variables whose past is searched.
        stacked: The variables that a window holds.
        minor: Those of a wide window that are neither tested nor searched.
    """

    def __init__(
        self,
        data: Trajectories,
        targets: Sequence[str] | None = None,
        context: Sequence[str] | None = None,
        include_rewards: bool = False,
        outlier_reach: float = DEFAULTS.outlier_reach,
    ) -> None:
        lengths = np.array([len(episode.observations) for episode in data])
        n_steps = np.array([episode.n_steps for episode in data])
        self.episode = np.repeat(np.arange(len(data)), lengths)
        self.start = np.repeat(np.cumsum(lengths) - lengths, lengths)
        self.age = np.arange(len(self.start)) - self.start
        self.has_next = self.age < lengths[self.episode] - 1
        self.has_step = self.age < n_steps[self.episode]

        observed = [variable.name for variable in data.observation_variables]
        chosen_context = _matching_names(() if context is None else context, observed, "context")
        self.context = tuple(dict.fromkeys([*data.context, *chosen_context]))
        if include_rewards and not data.has_rewards:
            raise InputError("The data has no rewards to stack. Pass include_rewards=False.")
        self.include_rewards = include_rewards

        signals = [_without_outliers(signal, outlier_reach) for signal in self._read(data)]
        varying = [signal for signal in signals if _varies(signal.values)]
        wanted = set(_chosen_targets(signals, targets))
        self.targets = [signal for signal in varying if signal in wanted]
        self.predictors = self._varying_in_a_past(varying)
        stacked_roles = ["observation", "context", "action"]
        if include_rewards:
            stacked_roles.append("reward")
        self.stacked = [signal for signal in varying if signal.role in stacked_roles]
        self.minor: set[Signal] = set()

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
        actions_first = sorted(self.stacked, key=lambda signal: signal.role != "action")
        entries = []
        for lag in range(order):
            for signal in actions_first:
                role = "observation" if signal.role == "context" else signal.role
                if (role, lag) in held:
                    entries.append((signal, lag))
        return entries

    def codes(self, signals: Iterable[Signal]) -> np.ndarray:
        """At each observation, a code for the joint value of ``signals``."""
        key = tuple(signals)
        if key not in self._codes:
            parts = (value_codes(signal.values) for signal in key)
            self._codes[key] = joint_codes(len(self.age), parts)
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
        rows = np.arange(len(self.age))
        previous = previous_match(joint_codes(len(rows), [self.episode, self.role_codes(*roles)]))
        found = previous
        for _ in range(min_lag - 1):
            is_too_recent = (found >= 0) & (rows - found < min_lag)
            found = np.where(is_too_recent, previous[found], found)
        return found

    def time(self, cause: Cause) -> np.ndarray:
        """The steps since collection began, for drift; since the episode began, for a clock."""
        if cause == "drift":
            return np.arange(len(self.age), dtype=float)
        return self.age.astype(float)

    def with_time(self, cause: Cause) -> "Series":
        """The same series with the time as context. Its logarithm resolves the first steps."""
        time = self.time(cause)
        clocks = [Signal(cause, "context", values) for values in (time, np.log1p(time))]
        timed = copy(self)
        timed.stacked = [*clocks, *self.stacked]
        return timed

    def without(self, signals: Collection[Signal]) -> "Series":
        """The same series, with ``signals`` neither tested nor searched."""
        reduced = copy(self)
        reduced.targets = [signal for signal in self.targets if signal not in signals]
        reduced.predictors = [signal for signal in self.predictors if signal not in signals]
        return reduced

    def outcome(self, target: Signal, rows: np.ndarray) -> np.ndarray:
        """What each step led to; NaN where that was not recorded."""
        if target.role != "observation":
            return target.values[rows]
        return np.where(self.has_next[rows], target.values[self.next_rows(rows)], np.nan)

    def next_rows(self, rows: np.ndarray) -> np.ndarray:
        """The row of each step's next observation, or its own row where none was recorded."""
        return np.where(self.has_next[rows], rows + 1, rows)

    def _varying_in_a_past(self, signals: list[Signal]) -> list[Signal]:
        """What changes only on an episode's last step is in no step's past."""
        has_past = self.has_step & (self.age > 0)
        is_in_a_past = self.has_step & np.roll(has_past, -1)
        remembered = [s for s in signals if s.role in ("observation", "action", "reward")]
        return [signal for signal in remembered if _varies(signal.values[is_in_a_past])]

    def _read(self, data: Trajectories) -> list[Signal]:
        signals = []
        observations = np.concatenate([episode.observations for episode in data])
        for variable, column in zip(data.observation_variables, observations.T, strict=True):
            role: Role = "context" if variable.name in self.context else "observation"
            values = np.ascontiguousarray(column, dtype=np.float64)
            signals.append(Signal(variable.name, role, values, variable.n_categories > 0))
        actions = np.concatenate([episode.actions for episode in data])
        for variable, column in zip(data.action_variables, actions.T, strict=True):
            values = self._at_steps(column)
            signals.append(Signal(variable.name, "action", values, variable.n_categories > 0))
        if data.has_rewards:
            rewards = np.concatenate([e.rewards for e in data if e.rewards is not None])
            signals.append(Signal("reward", "reward", self._at_steps(rewards)))
        signals.append(Signal("terminated", "terminated", self._at_steps(_terminations(data))))
        return signals

    def _at_steps(self, values: np.ndarray) -> np.ndarray:
        """From a value for each step to one for each row, with NaN where no step was taken."""
        by_row = np.full(len(self.age), np.nan)
        by_row[self.has_step] = values
        return by_row


def _terminations(data: Trajectories) -> np.ndarray:
    """For each step, 1 if it terminated its episode, 0 if not, and NaN if that is unknown.

    Many environments and logs flag their time limit as termination. That is a clock, not memory,
    so the last step of the longest episodes counts as unknown.
    """
    n_steps = np.array([episode.n_steps for episode in data])
    terminated = [episode.terminated for episode in data]
    last_flags = np.where(n_steps == n_steps.max(), np.nan, terminated)
    last_steps = np.cumsum(n_steps) - 1
    has_steps = n_steps > 0
    flags = np.zeros(n_steps.sum())
    flags[last_steps[has_steps]] = last_flags[has_steps]
    return flags


def _chosen_targets(signals: list[Signal], names: Sequence[str] | None) -> list[Signal]:
    targets = [s for s in signals if s.role in ("observation", "reward", "terminated")]
    if names is not None:
        chosen = _matching_names(names, [signal.name for signal in targets], "targets")
        targets = [signal for signal in targets if signal.name in chosen]
    if not targets:
        raise InputError("There is no target to test. Name one, or use less as context.")
    return targets


def _without_outliers(signal: Signal, reach: float) -> Signal:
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


def _matching_names(names: Sequence[str], known: list[str], argument: str) -> list[str]:
    """The variables that ``names`` stand for; the name of a vector stands for all its entries."""
    found = []
    for name in names:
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
