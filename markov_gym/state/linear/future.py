"""What the current observation and the coming actions leave unexplained, ahead and behind."""

import numpy as np

from markov_gym.forecasting.partialling import LightRidge, with_cosines
from markov_gym.forecasting.scaling import NEGLIGIBLE_VARIANCE
from markov_gym.state.steps import ERROR_FLOOR, MAX_TARGETS, StepTable, leading_columns

# An error counts this much less for each step that it lies further ahead.
DISCOUNT = 0.9


class Unexplained:
    """Residuals given the present, at the rows in ``used``.

    Args:
        skip: Leave out this many steps at the start of each episode.
    """

    def __init__(self, steps: StepTable, skip: int, rng: np.random.Generator) -> None:
        self.used = (steps.steps_left > 0) & (steps.ages >= skip)
        self._steps = steps
        self._present = with_cosines(steps.observed, rng)

    def past(self, columns: np.ndarray) -> np.ndarray:
        """The part of each column that the current observation does not already tell."""
        return LightRidge(self._present[self.used]).residuals(columns)

    def future(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Forecast errors up to ``horizon`` steps ahead, and how much each column counts.

        Each error also comes multiplied by the action that led to it, and the first by the current
        observation: a remembered cue often says only which action will pay.
        """
        steps = self._steps
        n_factors = MAX_TARGETS // 2
        actions = leading_columns(steps.actions, n_factors)
        controls = self._present
        columns = []
        weights = []
        for ahead in range(min(horizon, steps.steps_left.max())):
            controls = np.hstack([controls, np.roll(steps.actions, -ahead, axis=0)])
            errors = self._errors_ahead(controls, ahead)[self.used]
            factors = np.roll(actions, -ahead, axis=0)
            if ahead == 0:
                factors = np.hstack([factors, leading_columns(steps.observed, n_factors)])
            products = errors[:, :, None] * factors[self.used, None]
            products = products.reshape(len(errors), -1)
            columns += [errors, products]
            # All the products of an error together count as much as the error does.
            weights.append(np.full(errors.shape[1], DISCOUNT**ahead))
            weights.append(np.full(products.shape[1], DISCOUNT**ahead / max(factors.shape[1], 1)))
        return np.hstack(columns), np.concatenate(weights)

    def _errors_ahead(self, controls: np.ndarray, ahead: int) -> np.ndarray:
        steps = self._steps
        changes = np.roll(steps.forecast, -ahead - 1, axis=0) - steps.forecast
        outcomes = np.roll(steps.outcomes, -ahead, axis=0)
        is_seen = self.used & (steps.observations_left > ahead)
        is_taken = self.used & (steps.steps_left > ahead)
        if np.array_equal(is_seen, is_taken):  # one regression then serves both
            return _scaled_errors(controls, np.hstack([changes, outcomes]), is_seen)
        change_errors = _scaled_errors(controls, changes, is_seen)
        return np.hstack([change_errors, _scaled_errors(controls, outcomes, is_taken)])


def _scaled_errors(controls: np.ndarray, targets: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Residuals near unit spread where the target is known, and zeros elsewhere."""
    errors = np.zeros_like(targets)
    if known.any():
        residuals = LightRidge(controls[known]).residuals(targets[known])
        variances = residuals.var(axis=0) + ERROR_FLOOR * targets[known].var(axis=0)
        errors[known] = residuals / np.sqrt(variances + NEGLIGIBLE_VARIANCE**2)
    return errors
