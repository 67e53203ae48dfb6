"""What the linear memory may be made of: older steps of the window, and fading sums of the past."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from markov_gym.history.layout import WindowLayout
from markov_gym.history.variables import Variable
from markov_gym.state.linear.filter import WIDEST_WINDOW
from markov_gym.state.steps import StepTable

# In steps. A slower sum would go on growing through any episode that an agent is trained on.
LONGEST_TIME_CONSTANT = 1024
# A variable with no more values than this is taken for a sign or a flag.
FEW_VALUES = 16
# Of two sums that forecast about equally well, the slower forgets less.
BONUS_PER_DOUBLING = 0.05


@dataclass(frozen=True, eq=False)
class Candidate:
    """One variable's past in one form: ``value = decay * value + drive``, from 0 or ``first``.

    Attributes:
        columns: The window's columns that drive it, one for each column of the value.
        minus: Columns to subtract from those, which makes it a change.
        center: A constant to subtract, so that a long sum does not just count the steps.
        first: It holds its value from the reset, and has no drive afterwards.
        lag: How many steps back it lies, if it is not a sum.
    """

    description: str
    columns: np.ndarray
    minus: np.ndarray | None = None
    center: np.ndarray | float = 0.0
    decay: float = 0.0
    first: bool = False
    lag: int = 0

    @property
    def group(self) -> tuple[int, bool]:
        """A variable is remembered at one rate: a mix of rates would learn the episodes' timing."""
        return int(self.columns[0]), self.decay > 0

    @property
    def preference(self) -> float:
        """A factor on its gain when candidates are ranked, which favours slow sums."""
        if self.minus is not None or self.first:
            return 1.0
        return 1 - BONUS_PER_DOUBLING * math.log2(1 - self.decay)

    def inputs(self, windows: np.ndarray) -> np.ndarray:
        subtracted = self.center if self.minus is None else windows[:, self.minus]
        return windows[:, self.columns].astype(np.float64) - subtracted

    def matrix(self, window_size: int) -> np.ndarray:
        """:meth:`inputs` as weights on the window and a final 1."""
        rows = np.arange(len(self.columns))
        matrix = np.zeros((len(rows), window_size + 1))
        matrix[rows, self.columns] = 1
        if self.minus is None:
            matrix[:, -1] = -self.center
        else:
            matrix[rows, self.minus] -= 1
        return matrix


class _Source(NamedTuple):
    """A variable's newest columns in the window, which are ``lag`` steps old."""

    name: str
    columns: np.ndarray
    lag: int
    is_number: bool


class Candidates:
    """Lists the candidates that the windows of ``layout`` offer, and computes their values."""

    def __init__(self, steps: StepTable, layout: WindowLayout) -> None:
        self._steps = steps
        self._layout = layout
        self._windows = steps.windows(layout)
        self._sources = list(self._varying_sources())
        self._is_cue = self._varies(steps.is_reset) & ~self._varies(steps.ages > 0)

    def recent(self) -> list[Candidate]:
        """Every varying part of the window but the current observation. Together they lose nothing.

        A variable that moves smoothly enters by its changes. They stay in range when a trained
        policy takes the variable itself far from where the data was collected.
        """
        stride = self._layout.stride
        candidates = []
        for source in self._sources:
            is_smooth = self._is_smooth(source)
            for lag in range(1, self._layout.k):
                older = source.columns - (lag - source.lag) * stride
                if is_smooth:
                    name = f"the change of {source.name} at lag {lag}"
                    candidates.append(Candidate(name, older + stride, minus=older, lag=lag))
                else:
                    candidates.append(Candidate(f"{source.name} at lag {lag}", older, lag=lag))
        return candidates

    def sums(self) -> list[Candidate]:
        """Fading sums with time constants of 2, 4, 8, ... steps, and the episode's first values."""
        times = self._time_constants()
        candidates = []
        for source in self._sources:
            if source.lag == 0:
                source = source._replace(columns=source.columns[~self._is_cue[source.columns]])
                if not len(source.columns):
                    continue
                candidates += self._first(source)
            if self._is_smooth(source):
                before = source.columns - self._layout.stride
                change = Candidate(f"the change of {source.name}", source.columns, minus=before)
                candidates += _fading(change, times)
                candidates += _fading(self._centred(source), times[:1])
            else:
                candidates += _fading(self._centred(source), times)
        return candidates

    def signs(self) -> list[Candidate]:
        """Lasting traces of the observation variables that have few values, such as flags.

        The past of a variable with many values mostly tells a weak learner where it is.
        """
        slowest = self._time_constants()[:1]
        candidates = []
        for source in self._sources:
            n_distinct = len(np.unique(self._windows[:, source.columns[0]]))
            if source.lag == 0 and max(len(source.columns), n_distinct) <= FEW_VALUES:
                candidates += self._first(source)
                candidates += _fading(self._centred(source), slowest)
        return candidates

    def distant(self, beyond: int) -> list[Candidate]:
        """Single values from at least ``beyond`` steps back. A smooth variable has none."""
        return [part for part in self.recent() if part.lag >= beyond and part.minus is None]

    def cues(self) -> list[Candidate]:
        """What differs between resets and is never shown again.

        Forecasts cannot vouch for such a cue if the rollouts never got as far as its use.
        """
        candidates = []
        for source in self._sources:
            columns = source.columns[self._is_cue[source.columns]]
            if len(columns):
                candidates += self._first(source._replace(columns=columns))
        return candidates

    def values(self, candidates: Sequence[Candidate]) -> np.ndarray:
        """The candidates' columns side by side, with a row for each observation."""
        table = np.hstack([candidate.inputs(self._windows) for candidate in candidates])
        widths = [len(candidate.columns) for candidate in candidates]
        decays = np.repeat([candidate.decay for candidate in candidates], widths)
        is_first = np.repeat([candidate.first for candidate in candidates], widths)
        table[np.ix_(~self._steps.is_reset, is_first)] = 0
        if decays.any():
            for row in np.flatnonzero(self._steps.ages):
                table[row] += decays * table[row - 1]
        return table

    def _varying_sources(self) -> Iterator[_Source]:
        layout = self._layout
        rewards = [Variable("reward")] if layout.include_rewards else []
        column = layout.size - layout.stride
        newest_observation = layout.size - layout.observation_size
        for variable in (*layout.action_variables, *rewards, *layout.observation_variables):
            columns = np.arange(column, column + variable.width)
            if np.ptp(self._windows[:, columns], axis=0).any():
                lag = 1 if column < newest_observation else 0
                yield _Source(variable.name, columns, lag, is_number=not variable.n_categories)
            column += variable.width

    def _varies(self, rows: np.ndarray) -> np.ndarray:
        windows = self._windows[rows]
        return (windows != windows[:1]).any(axis=0)

    def _is_smooth(self, source: _Source) -> bool:
        if source.lag or not source.is_number:
            return False
        now = self._windows[:, source.columns]
        before = self._windows[:, source.columns - self._layout.stride]
        return bool(np.var(now - before, dtype=np.float64) < np.var(now, dtype=np.float64))

    def _time_constants(self) -> list[int]:
        """Slowest first. The data cannot judge sums that last much longer than its episodes."""
        mean_length = 1 / np.mean(self._steps.ages == 0)
        longest = np.clip(4 * mean_length, 2, LONGEST_TIME_CONSTANT)
        times = 2 ** np.arange(int(np.log2(longest)), 0, -1)
        thinning = math.ceil(len(times) * self._layout.stride / (2 * WIDEST_WINDOW))
        return times[::thinning].tolist()

    def _first(self, source: _Source) -> list[Candidate]:
        """Centred, so that a fragment, whose first value is unknown, holds the average one."""
        at_resets = self._windows[np.ix_(self._steps.is_reset, source.columns)]
        if not len(at_resets):
            return []
        center = at_resets.mean(axis=0, dtype=np.float64)
        name = f"the first {source.name}"
        return [Candidate(name, source.columns, center=center, decay=1.0, first=True)]

    def _centred(self, source: _Source) -> Candidate:
        center = self._windows[:, source.columns].mean(axis=0, dtype=np.float64)
        return Candidate(source.name, source.columns, center=center)


def _fading(form: Candidate, times: Sequence[int]) -> list[Candidate]:
    return [
        replace(
            form, description=f"{form.description} fading over {time} steps", decay=1 - 1 / time
        )
        for time in times
    ]
