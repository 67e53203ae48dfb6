"""What the current observation and the coming actions leave unexplained, ahead and behind."""

from collections.abc import Sequence

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.forecasting.ridge import RidgePath
from markov_gym.history.variables import Variable, rows_to_vectors

N_SMOOTH_FEATURES = 128
PENALTY_PER_ROW = 1e-5
# An error is judged against this share of the target's change too, so that the learner's own
# small errors on a noiseless simulator do not pass for something to remember.
ERROR_FLOOR = 0.01
DISCOUNT = 0.9
MAX_TARGETS, MAX_FACTORS = 16, 8


class Forecasts:
    """The steps of ``data`` laid end to end, with a row for each observation.

    Errors are given for the steps in ``used``: those with at least ``skip`` steps before them.
    """

    def __init__(
        self, data: Trajectories, targets: Sequence[str], skip: int, rng: np.random.Generator
    ) -> None:
        lengths = np.array([len(episode.observations) for episode in data])
        self.ages = np.concatenate([np.arange(length) for length in lengths])
        self._observations_left = np.repeat(lengths, lengths) - self.ages - 1
        self._steps_left = np.repeat([episode.n_steps for episode in data], lengths) - self.ages
        self.used = (self._steps_left > 0) & (self.ages >= skip)
        self._rng = rng

        variables = data.observation_variables
        observed = _standardized([episode.observations for episode in data], variables)
        wanted = np.repeat([v.name in targets for v in variables], [v.width for v in variables])
        self._observed, self._forecast = observed, _leading(observed[:, wanted], MAX_TARGETS)
        self._actions = self._by_row(
            _standardized([e.actions for e in data], data.action_variables)
        )
        outcomes = [np.zeros((data.n_steps, 0))]
        if "reward" in targets and data.has_rewards:
            outcomes.append(np.concatenate([e.rewards for e in data if e.rewards is not None]))
        if "terminated" in targets:
            # Many environments report their time limit as termination. That is no memory.
            limit = self._steps_left.max()
            ends = [
                (np.arange(e.n_steps) == e.n_steps - 1) & (e.terminated and e.n_steps < limit)
                for e in data
            ]
            outcomes.append(np.concatenate(ends))
        self._outcomes = self._by_row(_unit_spread(np.column_stack(outcomes)))
        self._present = _features(observed, rng)

    def future_errors(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Forecast errors up to ``horizon`` steps ahead, and how much each column counts.

        Each error also comes multiplied by the action that led to it, and the first by the current
        observation: a remembered cue often says only which action will pay.
        """
        actions = _leading(self._actions, MAX_FACTORS)
        controls, columns, weights = self._present, [], []
        lefts = self._observations_left, self._steps_left
        for ahead in range(min(horizon, self._steps_left.max())):
            controls = np.hstack([controls, np.roll(self._actions, -ahead, axis=0)])
            later = np.roll(self._forecast, -ahead - 1, axis=0)
            seen, taken = (self.used & (left > ahead) for left in lefts)
            changes = _errors(controls, later - self._forecast, seen)
            outcomes = np.roll(self._outcomes, -ahead, axis=0)
            errors = np.hstack([changes, _errors(controls, outcomes, taken)])
            factors = np.roll(actions, -ahead, axis=0)
            if not ahead:
                factors = np.hstack([factors, _leading(self._observed, MAX_FACTORS)])
            products = (errors[:, :, None] * factors[:, None]).reshape(len(errors), -1)
            columns += [errors[self.used], products[self.used]]
            shares = [1.0, 1 / max(factors.shape[1], 1)]
            weights.append(DISCOUNT**ahead * np.repeat(shares, [len(errors.T), len(products.T)]))
        return np.hstack(columns), np.concatenate(weights)

    def past_errors(self, past: np.ndarray) -> np.ndarray:
        """The part of each column that the current observation does not already tell."""
        return _residuals(self._present[self.used], past)

    def folds(self, n_folds: int) -> np.ndarray:
        """A fold for each step. Episodes stay whole, unless there are too few of them."""
        ages = self.ages[self.used] - self.ages[self.used].min()
        pieces = np.cumsum(ages % max(len(ages) // (2 * n_folds), 1) == 0) - 1
        return (self._rng.permutation(pieces[-1] + 1) % n_folds)[pieces]

    def _by_row(self, per_step: np.ndarray) -> np.ndarray:
        table = np.zeros((len(self.ages), per_step.shape[1]))
        table[self._steps_left > 0] = per_step
        return table


def _errors(controls: np.ndarray, targets: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Residuals near unit spread where the target is known, and zeros elsewhere."""
    errors = np.zeros_like(targets)
    if known.any():
        residuals = _residuals(controls[known], targets[known])
        variances = residuals.var(axis=0) + ERROR_FLOOR * targets[known].var(axis=0)
        errors[known] = residuals / np.sqrt(variances + 1e-12)
    return errors


def _residuals(inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    inputs, outputs = inputs - inputs.mean(axis=0), outputs - outputs.mean(axis=0)
    path = RidgePath(inputs.T @ inputs)
    return outputs - inputs @ path.solve(inputs.T @ outputs, PENALTY_PER_ROW * len(inputs))


def _features(observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The observation, and random Fourier features of it (Rahimi and Recht, 2007)."""
    width = max(observed.shape[1], 1)
    count = min(N_SMOOTH_FEATURES, len(observed) // 40)
    frequencies = rng.normal(size=(observed.shape[1], count)) / np.sqrt(width)
    waves = np.cos(observed @ frequencies + rng.uniform(0, 2 * np.pi, count))
    return np.hstack([observed, waves])


def _standardized(rows: list[np.ndarray], variables: Sequence[Variable]) -> np.ndarray:
    return _unit_spread(rows_to_vectors(np.concatenate(rows), variables))


def _unit_spread(columns: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0, dtype=np.float64)
    return centred / np.where(np.ptp(columns, axis=0) > 0, centred.std(axis=0), np.inf)


def _leading(columns: np.ndarray, count: int) -> np.ndarray:
    """The columns that vary, or their first ``count`` principal components if there are more."""
    columns = columns[:, columns.any(axis=0)]
    if columns.shape[1] <= count:
        return columns
    return _unit_spread(columns @ RidgePath(columns.T @ columns).axes[:, -count:])
