"""Whether the logged actions are nearly a function of the observation."""

import numpy as np

from markov_gym.forecasting.held_out import best_errors, fit_network, held_out_errors
from markov_gym.forecasting.scaling import standardized
from markov_gym.forecasting.subsets import SubsetRidge
from markov_gym.inference.forecasts.problem import (
    forecast_problem,
)
from markov_gym.inference.series import Series
from markov_gym.inference.settings import Settings


def is_action_determined(series: Series, settings: Settings, rng: np.random.Generator) -> bool:
    """Under such a policy a past action tells little that the state does not, so a delay hides."""
    actions = [signal for signal in series.stacked if signal.role == "action"]
    if len(actions) in (0, len(series.stacked)):
        return False
    problem = forecast_problem(series, 1, 0, settings, rng)
    if problem is None:
        return False
    is_action = problem.columns_of(actions)
    inputs = problem.inputs[:, ~is_action]
    outputs = problem.inputs[:, is_action]
    outputs = standardized(outputs[:, np.ptp(outputs, axis=0) > 0])
    if not outputs.size:
        return False
    ridge = SubsetRidge(inputs, outputs, problem.folds, inputs.shape[1], rng)
    errors = ridge.errors(ridge.everything)
    if settings.max_free_action < np.square(errors).mean() < 0.5:
        # A controller that switches has sharp edges, which the network follows better.
        errors = best_errors(
            errors, held_out_errors(fit_network, inputs, outputs, problem.folds, rng)
        )
    return bool(np.square(errors).mean() <= settings.max_free_action)
