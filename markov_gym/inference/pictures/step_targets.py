"""The targets that are not pixels: the reward, termination and the vectors beside the frames.

They are forecast from a few numbers about each frame, the *next* one included. That is a fair
test: the past says nothing of the whole outcome exactly if it says nothing of the next frame, and
nothing of the rest given the next frame. It is also a safer one. A reward mostly shows on the
screen, so history is not needed to stand in for detail that the few numbers lose.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from markov_gym.inference.pictures.lagged_signals import (
    InputBlocks,
    LaggedSignals,
    Source,
    mean_over_matches,
    signal_columns,
)
from markov_gym.inference.pictures.learners import fit_ridge
from markov_gym.inference.pictures.planes import Planes
from markov_gym.inference.series import Signal

# Limits on the ridge's width: the variables read at the two newest steps, and at older ones.
MAX_NEW_VARIABLES = 256
MAX_OLD_VARIABLES = 32
# The window whose linear forecast shows which variables history helps.
SCREENING_ORDER = 5


class StepFeatures:
    """The inputs that all these targets share, for the steps ``rows``.

    Attributes:
        at_lag: Gives those of one lag, in detail or in outline.
    """

    def __init__(self, pictures: Sequence[Planes], lagged: LaggedSignals, rows: np.ndarray) -> None:
        self.lagged = lagged
        self.rows = rows
        self.at_lag = cache(self._at_lag)
        self._pictures = pictures
        # A missing final frame would itself give the end away.
        self._sees_next_frame = bool(lagged.series.has_next[rows].all())
        # Observations last, so that the limits never cut an action.
        self._signals = sorted(lagged.signals, key=lambda signal: signal.role == "observation")

    def _at_lag(self, lag: int, in_detail: bool) -> InputBlocks:
        n_variables = MAX_NEW_VARIABLES if in_detail and lag < 2 else MAX_OLD_VARIABLES
        inputs = self.lagged.inputs(self.rows, lag, self._signals[:n_variables])
        for planes in self._pictures:
            inputs[Source(planes.name, "observation", lag)] = self._frame_summaries(planes, lag)
        return inputs

    def _frame_summaries(self, planes: Planes, lag: int) -> np.ndarray:
        """An observation that stacks frames shows them all at lag 0, and one more at each lag."""
        current = planes.summaries[self.rows]
        frames_back = range(planes.n_stacked) if lag == 0 else [lag + planes.n_stacked - 1]
        parts = []
        for back in frames_back:
            earlier = planes.summaries[self.lagged.earlier_rows(self.rows, back)]
            parts.append(earlier)
            if back == 1:
                parts.append(current - earlier)
        if lag == 0 and self._sees_next_frame:
            parts.append(planes.summaries[self.rows + 1] - current)
        return np.hstack(parts)


class StepExamples:
    """One number that each step leads to. ``values`` has an entry for each row of the series."""

    def __init__(self, steps: StepFeatures, values: np.ndarray) -> None:
        self._steps = steps
        self._values = values
        self.rows = steps.rows
        self.outcomes = values[steps.rows]

    def inputs(self, lag: int, in_detail: bool) -> InputBlocks:
        return self._steps.at_lag(lag, in_detail)

    def match_inputs(self, order: int) -> np.ndarray:
        matches = self._steps.lagged.earlier_matches(order)[self.rows]
        return np.column_stack(mean_over_matches(self._values[matches], matches))

    def wider_inputs(self) -> np.ndarray:
        return np.empty((len(self.rows), 0))


def step_targets(
    steps: StepFeatures, signals: Sequence[Signal], is_training: np.ndarray, n_variables: int
) -> dict[str, StepExamples]:
    """The changes of the variables that history seems to help most, the reward and termination."""
    observed = [signal for signal in signals if signal.role == "observation"]
    targets: dict[str, StepExamples] = {}
    for name, change in _ranked_changes(steps, observed[:MAX_NEW_VARIABLES], is_training):
        if name not in targets and len(targets) < n_variables:
            targets[name] = StepExamples(steps, change)
    for signal in signals:
        if signal.role != "observation":
            targets[signal.name] = StepExamples(steps, signal.values)
    return targets


def _ranked_changes(
    steps: StepFeatures, signals: Sequence[Signal], is_training: np.ndarray
) -> list[tuple[str, np.ndarray]]:
    """Each column's change and its variable's name, by history's gain in a linear forecast.

    That is fitted and scored on the training steps, so the held-out steps stay unseen.
    """
    series = steps.lagged.series
    rows = np.arange(len(series.age))
    is_usable = series.has_next & is_training
    changes = []
    for signal in signals:
        differences = signal_columns(signal, series.next_rows(rows)) - signal_columns(signal, rows)
        for change in differences.T:
            if change[is_usable].any():
                changes.append((signal.name, np.where(series.has_next, change, np.nan)))
    if not changes:
        return []

    training = is_usable[steps.rows]
    outcomes = np.column_stack([change[steps.rows[training]] for _, change in changes])
    outcomes /= np.maximum(outcomes.std(axis=0), 1e-300)

    def errors(order: int) -> np.ndarray:
        blocks: list[np.ndarray] = []
        for lag in range(order):
            blocks += steps.at_lag(lag, lag < 2).values()
        inputs = np.hstack(blocks)[training]
        predict = fit_ridge(inputs, outcomes)
        return np.square(predict(inputs) - outcomes).mean(axis=0)

    gains = np.round(errors(1) - errors(SCREENING_ORDER), 6)
    return [changes[i] for i in np.argsort(-gains, kind="stable")]
