"""Whole steps, for the targets that have no place: the reward, termination and vector parts.

They are forecast from a few numbers about each frame, the *next* one included. That is a fair
test: the past says nothing of the whole outcome exactly if it says nothing of the next frame, and
nothing of the rest given the next frame. It is also a safer one. A reward mostly shows on the
screen, so history is not needed to stand in for detail that the few numbers lose.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from markov_gym.inference.pictures.lags import Inputs, Lags, Source, columns, mean_over_twins
from markov_gym.inference.pictures.learners import fit_ridge
from markov_gym.inference.pictures.planes import Planes
from markov_gym.inference.series import Signal

_MOST_VARIABLES = 256
_MOST_OLD_VARIABLES = 32
_SCREENED_LAGS = 5


class Steps:
    """The inputs that all these targets share, for the steps ``rows``."""

    def __init__(self, pictures: Sequence[Planes], lags: Lags, rows: np.ndarray) -> None:
        self._pictures, self.lags, self.rows = pictures, lags, rows
        # A missing final frame would itself give the end away.
        self._sees_next = bool(lags.series.has_next[rows].all())
        self._signals = sorted(lags.signals, key=lambda signal: signal.role == "observation")
        self.inputs = cache(self._inputs)

    def _inputs(self, lag: int, in_detail: bool) -> Inputs:
        lags, rows = self.lags, self.rows
        count = _MOST_VARIABLES if in_detail and lag < 2 else _MOST_OLD_VARIABLES
        inputs = lags.inputs(rows, lag, self._signals[:count])
        for planes in self._pictures:
            parts, current = [], planes.summaries[rows]
            for back in [lag + planes.depth - 1] if lag else range(planes.depth):
                parts.append(planes.summaries[lags.back(rows, back)])
                if back == 1:
                    parts.append(current - parts[-1])
            if not lag and self._sees_next:
                parts.append(planes.summaries[rows + 1] - current)
            inputs[Source(planes.name, "observation", lag)] = np.hstack(parts)
        return inputs


class StepTarget:
    """One number that each step leads to. ``values`` has an entry for each row of the series."""

    def __init__(self, steps: Steps, values: np.ndarray) -> None:
        self._lags, self._values = steps.lags, values
        self.rows, self.inputs, self.outcomes = steps.rows, steps.inputs, values[steps.rows]

    def twin_inputs(self, order: int) -> np.ndarray:
        twins = self._lags.twins(order)[self.rows]
        return np.column_stack(mean_over_twins(self._values[twins], twins))

    def wider_inputs(self) -> np.ndarray:
        return np.empty((len(self.rows), 0))


def step_targets(
    steps: Steps, signals: Sequence[Signal], is_training: np.ndarray, n_variables: int
) -> dict[str, StepTarget]:
    """The reward, termination, and the changes of the variables that history seems to help most.

    Those are chosen by a linear forecast on the training steps, so the held-out steps stay unseen.
    """
    series = steps.lags.series
    targets = {s.name: StepTarget(steps, s.values) for s in signals if s.role != "observation"}
    rows, known = np.arange(len(series.age)), series.has_next
    changes = [
        (signal.name, change)
        for signal in [s for s in signals if s.role == "observation"][:_MOST_VARIABLES]
        for change in (columns(signal, rows + known) - columns(signal, rows)).T
        if change[known & is_training].any()
    ]
    if not changes:
        return targets
    train = (known & is_training)[steps.rows]
    outcomes = np.column_stack([change[steps.rows[train]] for _, change in changes])
    outcomes /= np.maximum(outcomes.std(axis=0), 1e-300)
    errors = []
    for n_lags in (1, _SCREENED_LAGS):
        blocks = [x for lag in range(n_lags) for x in steps.inputs(lag, lag < 2).values()]
        inputs = np.hstack(blocks)[train]
        errors.append(np.square(fit_ridge(inputs, outcomes)(inputs) - outcomes).mean(axis=0))
    chosen: dict[str, StepTarget] = {}
    for index in np.argsort(np.round(errors[1] - errors[0], 6), kind="stable"):
        name, change = changes[index]
        if name not in chosen and len(chosen) < n_variables:
            chosen[name] = StepTarget(steps, np.where(known, change, np.nan))
    return chosen | targets
