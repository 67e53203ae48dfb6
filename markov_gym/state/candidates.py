"""What the memory may be made of: older steps of the window, and fading sums of the past."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from markov_gym.history.layout import WindowLayout
from markov_gym.history.variables import Variable

MAX_SUM_COLUMNS = 2048
LONGEST_TIME_CONSTANT = 1024
FEW_VALUES = 16
MERIT_OF_A_DOUBLING = 0.05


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
    def merit(self) -> float:
        """Of two plain sums that forecast about equally well, the slower forgets less."""
        is_plain_sum = self.minus is None and not self.first
        return 1 - MERIT_OF_A_DOUBLING * math.log2(1 - self.decay) if is_plain_sum else 1.0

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


def window_candidates(layout: WindowLayout, windows: np.ndarray) -> list[Candidate]:
    """Every varying part of the window but the current observation. Together they lose nothing.

    A variable that moves smoothly enters by its changes. They stay in range when a trained policy
    takes the variable itself far from where the data was collected.
    """
    candidates = []
    for source in _sources(layout, windows):
        smooth = _is_smooth(source, layout, windows)
        for lag in range(1, layout.k):
            older = source.columns - (lag - source.lag) * layout.stride
            if smooth:
                name = f"the change of {source.name} at lag {lag}"
                candidates.append(Candidate(name, older + layout.stride, minus=older, lag=lag))
            else:
                candidates.append(Candidate(f"{source.name} at lag {lag}", older, lag=lag))
    return candidates


def sum_candidates(layout: WindowLayout, windows: np.ndarray, ages: np.ndarray) -> list[Candidate]:
    """Fading sums with time constants of 2, 4, 8, ... steps, and the episode's first values."""
    times, is_cue = _time_constants(layout, ages), _cue_columns(windows, ages)
    candidates = []
    for source in _sources(layout, windows):
        if source.lag == 0:
            source = source._replace(columns=source.columns[~is_cue[source.columns]])
            if not len(source.columns):
                continue
            candidates.append(_first(source))
        if _is_smooth(source, layout, windows):
            name, before = f"the change of {source.name}", source.columns - layout.stride
            candidates += _fading(Candidate(name, source.columns, minus=before), times)
            candidates += _fading(_centred(source, windows), times[:1])
        else:
            candidates += _fading(_centred(source, windows), times)
    return candidates


def sign_candidates(layout: WindowLayout, windows: np.ndarray, ages: np.ndarray) -> list[Candidate]:
    """Lasting traces of the observation variables that have few values, such as signs and flags.

    The past of a variable with many values mostly tells a weak learner where it is.
    """
    candidates, slowest = [], _time_constants(layout, ages)[:1]
    for source in _sources(layout, windows):
        n_values = max(len(source.columns), len(np.unique(windows[:, source.columns[0]])))
        if source.lag == 0 and n_values <= FEW_VALUES:
            candidates += [_first(source), *_fading(_centred(source, windows), slowest)]
    return candidates


def cue_candidates(layout: WindowLayout, windows: np.ndarray, ages: np.ndarray) -> list[Candidate]:
    """What differs between resets and is never shown again.

    Forecasts cannot vouch for such a cue if the rollouts never got as far as its use.
    """
    is_cue = _cue_columns(windows, ages)
    return [
        _first(source._replace(columns=columns))
        for source in _sources(layout, windows)
        if len(columns := source.columns[is_cue[source.columns]])
    ]


def values(candidates: Sequence[Candidate], windows: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The candidates' columns side by side, for episodes laid end to end."""
    table = np.hstack([candidate.inputs(windows) for candidate in candidates])
    widths = [len(candidate.columns) for candidate in candidates]
    decays = np.repeat([candidate.decay for candidate in candidates], widths)
    if decays.any():
        driven = np.repeat([not candidate.first for candidate in candidates], widths)
        for row in np.flatnonzero(ages):
            table[row] = decays * table[row - 1] + driven * table[row]
    return table


def _sources(layout: WindowLayout, windows: np.ndarray) -> Iterator[_Source]:
    rewards = (Variable("reward"),) * layout.include_rewards
    column, newest = layout.size - layout.stride, layout.size - layout.observation_size
    for variable in (*layout.action_variables, *rewards, *layout.observation_variables):
        columns = np.arange(column, column + variable.width)
        if np.ptp(windows[:, columns], axis=0).any():
            yield _Source(variable.name, columns, int(column < newest), not variable.n_categories)
        column += variable.width


def _is_smooth(source: _Source, layout: WindowLayout, windows: np.ndarray) -> bool:
    if source.lag or not source.is_number:
        return False
    now, before = (windows[:, source.columns - back] for back in (0, layout.stride))
    return bool(np.var(now - before, dtype=np.float64) < np.var(now, dtype=np.float64))


def _cue_columns(windows: np.ndarray, ages: np.ndarray) -> np.ndarray:
    at_reset, later = (np.ptp(windows[rows], axis=0) > 0 for rows in (ages == 0, ages > 0))
    return at_reset & ~later


def _time_constants(layout: WindowLayout, ages: np.ndarray) -> list[int]:
    """Slowest first. The data cannot judge sums that last much longer than its episodes."""
    longest = np.clip(4 / np.mean(ages == 0), 2, LONGEST_TIME_CONSTANT)
    times = 2 ** np.arange(int(np.log2(longest)), 0, -1)
    return times[:: math.ceil(len(times) * layout.stride / MAX_SUM_COLUMNS)].tolist()


def _first(source: _Source) -> Candidate:
    return Candidate(f"the first {source.name}", source.columns, decay=1.0, first=True)


def _centred(source: _Source, windows: np.ndarray) -> Candidate:
    center = windows[:, source.columns].mean(axis=0, dtype=np.float64)
    return Candidate(source.name, source.columns, center=center)


def _fading(form: Candidate, times: Sequence[int]) -> list[Candidate]:
    return [
        replace(
            form, description=f"{form.description} fading over {time} steps", decay=1 - 1 / time
        )
        for time in times
    ]
