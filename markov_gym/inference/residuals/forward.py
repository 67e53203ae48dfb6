"""Forward features: functions of the prediction error that history must not predict."""

from enum import IntEnum

import numpy as np

from markov_gym.forecasting.chunks import Chunk
from markov_gym.inference.residuals.fit import Fit, Steps
from markov_gym.inference.residuals.shapes import Shapes


class ForwardKind(IntEnum):
    ERROR = 0
    BOUNDED = 1
    SIZE = 2
    WEIGHTED = 3
    JOINT = 4


class Forward:
    """The error, a bounded form of it, its size, and its products with the window.

    The error is also weighted by its own forecast. For a number the weight is the forecast, which
    a hidden mass or gain rescales. For a yes-or-no target it is the forecast's uncertainty: once
    the window has settled a hidden state, older evidence has little to add.

    Attributes:
        kinds: The kind of each feature.
        columns: The target column behind each feature.
        owners: The target behind each feature.
        partners: For a joint feature, the window column that multiplies the error; else -1.
        above_floor: For each feature, the share of its variance that is not the noise floor.
        weighted: The target columns that have a weighted feature.
        weights: Their weights at each step.
        shapes: The bounded forms and sizes.
        is_shape: Which features those are.
    """

    def __init__(self, steps: Steps, fit: Fit, rng: np.random.Generator) -> None:
        targets, settings, errors = steps.targets, steps.settings, fit.errors
        self._window = steps.window
        variances = np.mean(np.square(errors), axis=0) + settings.noise_floor**2
        self.shapes = shapes = Shapes(steps, fit)
        self.weighted = np.arange(errors.shape[1])[::-1][: settings.n_weighted]
        forecasts = (targets.values - errors)[:, self.weighted]
        forecasts = np.tanh(1.5 * forecasts / (forecasts.std(axis=0) + 0.1))
        self.weights = np.where(targets.graded[self.weighted], forecasts, 1 - np.square(forecasts))
        scaled = errors / np.sqrt(variances)
        self._values = np.hstack([scaled, shapes.held_out, scaled[:, self.weighted] * self.weights])

        self._joint_columns, self._partners = _joint_pairs(steps, rng)
        plain = np.arange(errors.shape[1])
        parts = plain, shapes.bounded, shapes.sized, self.weighted, self._joint_columns
        self.columns = np.concatenate(parts)
        self.owners = targets.owner[self.columns]
        self.kinds = np.repeat(list(ForwardKind), [len(part) for part in parts])
        self.partners = np.concatenate([np.full(self._values.shape[1], -1), self._partners])
        self.is_shape = np.isin(self.kinds, (ForwardKind.BOUNDED, ForwardKind.SIZE))
        scales = np.sqrt(variances[self.columns])
        scales[self.is_shape] = shapes.scales
        # A scale at the floor can round to just below it.
        self.above_floor = np.maximum(1 - np.square(settings.noise_floor / scales), 0)

    def __call__(self, chunk: Chunk) -> np.ndarray:
        values = self._values[chunk.span]
        factors = np.tanh(self._window(chunk.rows, self._partners))
        return np.hstack([values, values[:, self._joint_columns] * factors])


def _joint_pairs(steps: Steps, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Target and window columns to multiply, favouring rewards, actions and the newest step."""
    targets, window = steps.targets, steps.window
    roles = np.array([targets.signals[owner].role for owner in targets.owner])
    acting = np.array([signal.role == "action" for signal in window.signals], dtype=bool)
    preference = np.outer(
        np.where(roles == "reward", 30, 1),
        np.where(acting & (window.lags == 0), 10, 1) / (1 + window.lags),
    )
    chosen = np.argsort(rng.exponential(size=preference.shape) / preference, axis=None)
    return np.divmod(chosen[: steps.settings.n_joint], max(window.size, 1))
