"""Forward features: functions of the prediction error that history must not predict."""

from enum import IntEnum

import numpy as np

from markov_gym.forecasting.chunks import Chunk
from markov_gym.inference.residuals.features.bounded import BoundedErrors
from markov_gym.inference.residuals.regression.fit import WindowFit
from markov_gym.inference.residuals.regression.sample import StepSample


class ForwardKind(IntEnum):
    ERROR = 0
    BOUNDED = 1
    SIZE = 2
    WEIGHTED = 3  # the error times a function of its own forecast
    INTERACTION = 4  # the error times a column of the window


class ForwardFeatures:
    """Call it with a chunk, for the features in the order of :class:`ForwardKind`.

    Attributes:
        kinds: The kind of each feature.
        columns: The target column behind each feature.
        owners: The target behind each feature.
        partners: For an interaction, the window column that multiplies the error; else -1.
        above_floor: For each feature, the share of its variance that is not the noise floor.
        bounded: The bounded forms and sizes.
        is_bounded: Which features those are.
        weighted_columns: The target columns that have a weighted feature.
        weights: Their weights at each step.
    """

    def __init__(self, steps: StepSample, fit: WindowFit, rng: np.random.Generator) -> None:
        settings = steps.settings
        self._window = steps.window
        error_columns = np.arange(fit.errors.shape[1])
        error_scales = np.sqrt(np.mean(np.square(fit.errors), axis=0) + settings.noise_floor**2)
        errors = fit.errors / error_scales

        self.bounded = BoundedErrors(steps, fit)
        # From the last column, so that the reward is never left out.
        self.weighted_columns = error_columns[::-1][: settings.n_bounded_errors]
        self.weights = _forecast_weights(steps, fit, self.weighted_columns)
        weighted = errors[:, self.weighted_columns] * self.weights
        # The interactions are many, so they are built for one chunk at a time.
        self._stored = np.hstack([errors, self.bounded.held_out, weighted])
        self._interacting, self._partners = _interaction_pairs(steps, rng)

        columns_by_kind = [
            error_columns,
            self.bounded.signed_columns,
            self.bounded.sized_columns,
            self.weighted_columns,
            self._interacting,
        ]
        self.columns = np.concatenate(columns_by_kind)
        self.kinds = np.repeat(list(ForwardKind), [len(columns) for columns in columns_by_kind])
        self.owners = steps.targets.owner[self.columns]
        self.partners = np.concatenate([np.full(self._stored.shape[1], -1), self._partners])
        self.is_bounded = np.isin(self.kinds, (ForwardKind.BOUNDED, ForwardKind.SIZE))

        scales = error_scales[self.columns]
        scales[self.is_bounded] = self.bounded.scales
        # A scale at the floor can round to just below it.
        self.above_floor = np.maximum(1 - np.square(settings.noise_floor / scales), 0)

    def __call__(self, chunk: Chunk) -> np.ndarray:
        stored = self._stored[chunk.span]
        partners, places = np.unique(self._partners, return_inverse=True)
        factors = np.tanh(self._window(chunk.rows, partners)).take(places, axis=1)
        return np.hstack([stored, stored.take(self._interacting, axis=1) * factors])


def _forecast_weights(steps: StepSample, fit: WindowFit, columns: np.ndarray) -> np.ndarray:
    """For a number, its bounded forecast, which a hidden mass or gain rescales.

    For a yes-or-no target, the forecast's uncertainty: once the window has settled a hidden state,
    older evidence has little to add.
    """
    forecasts = (steps.targets.values - fit.errors)[:, columns]
    bounded = np.tanh(1.5 * forecasts / (forecasts.std(axis=0) + 0.1))
    uncertainty = 1 - np.square(bounded)
    return np.where(steps.targets.is_graded[columns], bounded, uncertainty)


def _interaction_pairs(
    steps: StepSample, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Target and window columns to multiply, favouring rewards, actions and the newest step."""
    window = steps.window
    target_preference = np.where(steps.targets.has_role("reward"), 30, 1)
    window_preference = np.where(window.is_current_action, 10, 1) / (1 + window.lags)
    preference = np.outer(target_preference, window_preference)
    keys = rng.exponential(size=preference.shape) / preference
    chosen = np.argsort(keys, axis=None)[: steps.settings.n_interactions]
    return np.divmod(chosen, max(window.size, 1))
