"""The rollouts as one table, with what every kind of memory is fitted to forecast."""

from collections.abc import Sequence

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.forecasting.ridge import RidgePath
from markov_gym.forecasting.scaling import standardized
from markov_gym.history.layout import WindowLayout
from markov_gym.history.variables import Variable, rows_to_vectors

# An error is judged against this share of the target's variance too, so that a learner's own
# small errors on a noiseless simulator do not pass for something to remember.
ERROR_FLOOR = 0.01
# Wider observations are forecast through their principal components, to bound the time.
MAX_TARGETS = 16


class StepTable:
    """The episodes laid end to end, with a row for each observation.

    Attributes:
        episodes: Each row's episode.
        ages: The number of rows before it in its episode.
        is_reset: It follows a reset. The first row of a fragment does not.
        steps_left: Recorded actions from this row to the episode's end.
        observations_left: Recorded observations after this row.
        observed: The observation, standardised.
        is_target: For each column of ``observed``, whether it is to be forecast.
        forecast: Those columns, or their principal components.
        actions: The action taken at this row, standardised. Zeros where none was.
        outcomes: The reward and the termination that followed, standardised, if they are targets.
    """

    def __init__(self, data: Trajectories, targets: Sequence[str]) -> None:
        self.data = data
        lengths = np.array([len(episode.observations) for episode in data])
        self.episodes = np.repeat(np.arange(len(lengths)), lengths)
        self.ages = np.concatenate([np.arange(length) for length in lengths])
        starts_at_reset = np.array([episode.starts_at_reset for episode in data])
        self.is_reset = (self.ages == 0) & starts_at_reset[self.episodes]
        n_steps = np.array([episode.n_steps for episode in data])
        self.steps_left = n_steps[self.episodes] - self.ages
        self.observations_left = lengths[self.episodes] - self.ages - 1

        variables = data.observation_variables
        self.observed = _unit_vectors([episode.observations for episode in data], variables)
        is_named = [variable.name in targets for variable in variables]
        self.is_target = np.repeat(is_named, [variable.width for variable in variables])
        self.forecast = leading_columns(self.observed[:, self.is_target], MAX_TARGETS)
        actions = _unit_vectors([episode.actions for episode in data], data.action_variables)
        self.actions = self.by_row(actions)
        self.forecasts_reward = "reward" in targets and data.has_rewards
        self.outcomes = self.by_row(unit_columns(self._outcomes("terminated" in targets)))

    def windows(self, layout: WindowLayout) -> np.ndarray:
        """The flat window at each row."""
        windows = [layout.windows(e.observations, e.actions, e.rewards) for e in self.data]
        return np.concatenate(windows)

    def by_row(self, per_step: np.ndarray) -> np.ndarray:
        """Put each step's values in the row where it began."""
        table = np.zeros((len(self.ages), per_step.shape[1]))
        table[self.steps_left > 0] = per_step
        return table

    def _outcomes(self, forecasts_termination: bool) -> np.ndarray:
        columns = [np.zeros((self.data.n_steps, 0))]
        if self.forecasts_reward:
            columns.append(np.concatenate([e.rewards for e in self.data if e.rewards is not None]))
        if forecasts_termination:
            # Many environments report their time limit as termination. That is no memory.
            limit = self.steps_left.max()
            ends_early = np.array([e.terminated and e.n_steps < limit for e in self.data])
            is_end = (self.steps_left == 1) & ends_early[self.episodes]
            columns.append(is_end[self.steps_left > 0])
        return np.column_stack(columns)


def unit_columns(columns: np.ndarray) -> np.ndarray:
    """Standardised, in float64. A column that never varies becomes zeros."""
    varies = np.ptp(columns, axis=0) > 0
    return np.where(varies, standardized(columns.astype(float)), 0).astype(float)


def leading_columns(columns: np.ndarray, count: int) -> np.ndarray:
    """The columns that vary, or their first ``count`` principal components if there are more."""
    columns = columns[:, columns.any(axis=0)]
    if columns.shape[1] <= count:
        return columns
    axes = RidgePath(columns.T @ columns).axes
    return unit_columns(columns @ axes[:, -count:])


def sums_before(values: np.ndarray, episodes: np.ndarray) -> np.ndarray:
    """At each step, the sum over the earlier steps of its episode."""
    sums = np.cumsum(values, axis=0) - values
    return sums - sums[np.searchsorted(episodes, episodes)]


def _unit_vectors(rows: list[np.ndarray], variables: Sequence[Variable]) -> np.ndarray:
    return unit_columns(rows_to_vectors(np.concatenate(rows), variables))
