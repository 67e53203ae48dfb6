"""A window's columns and what follows them, as one forecasting problem."""

from collections.abc import Collection

import numpy as np

from markov_gym.forecasting.folds import episode_folds, stretches
from markov_gym.forecasting.held_out import Gain, gain
from markov_gym.forecasting.scaling import standardized
from markov_gym.forecasting.subsets import SubsetRidge
from markov_gym.inference.encodings import indicators
from markov_gym.inference.residuals.regression.targets import TargetColumns
from markov_gym.inference.series import Series, Signal
from markov_gym.inference.settings import Settings

N_FOLDS = 3
# Steps are held out, and their errors summed, in at least this many stretches.
N_STRETCHES = 24


def window_width(series: Series, length: int, settings: Settings) -> int:
    """About how many columns a window and the current action have."""
    width = 0
    for signal in series.stacked:
        if signal.categorical:
            n_categories = int(np.nanmax(signal.values)) + 1
            width += min(n_categories, settings.max_tested_categories)
        else:
            width += 1
    return width * length


def forecast_problem(
    series: Series, length: int, min_age: int, settings: Settings, rng: np.random.Generator
) -> "ForecastProblem | None":
    """The problem on steps with ``min_age`` before them. None if it is too wide, short or empty."""
    rows = np.flatnonzero(series.has_next & (series.age >= min_age))[: settings.max_sampled_steps]
    width = window_width(series, length, settings)
    if len(rows) < 2 * N_STRETCHES or not 0 < width <= settings.max_window_columns:
        return None
    problem = ForecastProblem(series, length, rows, settings, rng)
    return problem if problem.targets.signals and problem.signals else None


class ForecastProblem:
    """Forecast the targets from a window of ``length`` and the current action.

    A lag that reaches before its episode repeats the first step.

    Args:
        rows: The steps to forecast, in order. Each has a recorded next observation.

    Attributes:
        inputs: The window's columns, newest first, so that a shorter window is a leading part.
        signals: The variable behind each column.
        lags: How many steps back each column lies.
        targets: What is forecast. Each column has unit variance.
        folds: Each step's fold.
    """

    def __init__(
        self,
        series: Series,
        length: int,
        rows: np.ndarray,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        self.series = series
        self.rows = rows
        self.targets = TargetColumns(series, self.rows, settings.max_tested_categories, rng)
        episodes = series.episode[self.rows]
        self.folds = episode_folds(episodes, N_FOLDS, rng, N_STRETCHES // N_FOLDS)
        self._stretches = stretches(episodes, len(episodes) // N_STRETCHES)

        encoded = {signal: _encoded(signal, settings, rng) for signal in series.stacked}
        blocks = [np.zeros((len(self.rows), 0), np.float32)]
        self.signals: list[Signal] = []
        lags: list[int] = []
        for signal, lag in series.window(length):
            block = self._lagged(signal, encoded[signal], lag)
            blocks.append(block)
            self.signals += [signal] * block.shape[1]
            lags += [lag] * block.shape[1]
        self.inputs = np.hstack(blocks, dtype=np.float32)
        self.lags = np.array(lags, dtype=np.intp)

    def losses(self, errors: np.ndarray) -> np.ndarray:
        """Squared errors at each step, averaged over the columns of each target."""
        owner = self.targets.owner
        averaging = np.eye(len(self.targets.signals))[owner] / np.bincount(owner)
        return np.square(errors) @ averaging.astype(np.float32)

    def columns_of(self, signals: Collection[Signal]) -> np.ndarray:
        """Which inputs belong to these variables."""
        return np.array([signal in signals for signal in self.signals], dtype=bool)

    def ridge(self, order: int, rng: np.random.Generator) -> SubsetRidge:
        """A fit of the targets, whose base inputs are the window of ``order``."""
        n_base = int(np.sum(self.lags < order))
        return SubsetRidge(self.inputs, self.targets.values, self.folds, n_base, rng)

    def errors_with_angles(self, kept: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Held-out errors from the ``kept`` inputs, and sines and cosines of what may be an angle.

        No general learner follows a heading through several turns. With no such variable, these
        are the errors of the mean.
        """
        angles = [s.values[self.rows] for s in self.series.stacked if _may_be_angle(s, self.rows)]
        if not angles:
            return self.targets.values
        waves = standardized(np.vstack([np.sin(angles), np.cos(angles)]).T)
        inputs = np.hstack([self.inputs[:, kept], waves])
        ridge = SubsetRidge(inputs, self.targets.values, self.folds, inputs.shape[1], rng)
        return ridge.errors(ridge.everything)

    def next_levels(self) -> np.ndarray:
        """The next value of each numeric observation, which ``targets`` holds only as a change."""
        observed = [s for s in self.targets.signals if s.role == "observation"]
        columns = [self.series.outcome(s, self.rows) for s in observed if not s.categorical]
        return standardized(np.array(columns).reshape(-1, len(self.rows)).T)

    def gain(self, loss_before: np.ndarray, loss_after: np.ndarray) -> Gain:
        return gain(loss_before, loss_after, self._stretches)

    def _lagged(self, signal: Signal, columns: np.ndarray, lag: int) -> np.ndarray:
        """A number that moves smoothly enters by its changes, as its lags are nearly collinear."""
        starts = self.series.start[self.rows]
        older = columns[np.maximum(self.rows - lag, starts)]
        if lag == 0 or signal.categorical or signal.role == "reward":
            return older
        change = columns[np.maximum(self.rows - lag + 1, starts)] - older
        if change.var() < older.var():
            return standardized(change)
        return older


def _encoded(signal: Signal, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    if signal.categorical:
        return indicators(signal.values, settings.max_tested_categories, rng)
    values = signal.values[:, None]
    return (values - np.nanmean(values)) / np.nanstd(values)


def _may_be_angle(signal: Signal, rows: np.ndarray) -> bool:
    """Whether it covers more than half a turn in radians, in steps small enough to trace a wave."""
    if signal.categorical or signal.role != "observation":
        return False
    values = signal.values[rows]
    return bool(np.ptp(values) > np.pi and np.abs(np.diff(values)).mean() < 0.5)
