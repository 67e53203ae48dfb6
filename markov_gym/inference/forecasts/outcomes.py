"""The reward and termination, forecast from the window and the next observation.

Given the next observation they are often far less noisy, and far easier to learn.
"""

import numpy as np

from markov_gym.forecasting.held_out import fit_network, fit_trees, held_out_errors
from markov_gym.forecasting.subsets import SubsetRidge
from markov_gym.inference.forecasts.problem import (
    ForecastProblem,
    forecast_problem,
)
from markov_gym.inference.series import Series
from markov_gym.inference.settings import Settings

# On a wider window, trees would take longer than all the rest of the test.
MAX_TREE_INPUTS = 128


class OutcomeProblem:
    """``problem`` with the next observation as an input, and a base window of ``order``.

    Only the variables that are targets enter: history may act on the reward through the others.

    Attributes:
        signals: The reward and termination, where they vary. Each has one column.
    """

    def __init__(self, problem: ForecastProblem, order: int) -> None:
        is_observation = problem.targets.has_role("observation")
        following = problem.targets.values[:, is_observation]
        self.signals = [s for s in problem.targets.signals if s.role != "observation"]
        self._inputs = np.hstack([following, problem.inputs])
        self._outputs = problem.targets.values[:, ~is_observation]
        self._n_base = following.shape[1] + int(np.sum(problem.lags < order))
        self._folds = problem.folds
        self._problem = problem

    def ridge(self, rng: np.random.Generator) -> SubsetRidge:
        return SubsetRidge(self._inputs, self._outputs, self._folds, self._n_base, rng)

    def network_errors(self, kept: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return held_out_errors(fit_network, self._inputs[:, kept], self._outputs, self._folds, rng)

    def tree_errors(self, kept: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        # A tree cannot add a change to a value, so it gets their sum too.
        inputs = np.hstack([self._inputs[:, kept], self._problem.next_levels()])
        return held_out_errors(fit_trees, inputs, self._outputs, self._folds, rng)


class RidgeGivenNext:
    """``ridge``, except that it forecasts the outcomes from the next observation too."""

    def __init__(
        self, problem: ForecastProblem, ridge: SubsetRidge, rng: np.random.Generator
    ) -> None:
        self.base = ridge.base
        self._ridge = ridge
        self._outcome_ridge = OutcomeProblem(problem, 1).ridge(rng)
        self._is_observation = problem.targets.has_role("observation")

    def errors(self, kept: np.ndarray) -> np.ndarray:
        errors = self._ridge.errors(kept)
        next_observation = np.ones(self._is_observation.sum(), dtype=bool)
        with_next = np.concatenate([next_observation, kept])
        errors[:, ~self._is_observation] = self._outcome_ridge.errors(with_next)
        return errors


def is_reward_stepped(
    series: Series, order: int, settings: Settings, rng: np.random.Generator
) -> bool:
    """Whether the reward is a step function of the transition: trees halve a smooth fit's error.

    A smooth learner then errs along each step's edge, and past rewards seem to explain that.
    """
    transitions = forecast_problem(series, order, order, settings, rng)
    if transitions is None or transitions.inputs.shape[1] > MAX_TREE_INPUTS:
        return False
    problem = OutcomeProblem(transitions, order)
    if not problem.signals or problem.signals[0].role != "reward":
        return False
    ridge = problem.ridge(rng)
    smooth_loss = np.square(ridge.errors(ridge.base)[:, 0]).sum()
    tree_loss = np.square(problem.tree_errors(ridge.base, rng)[:, 0]).sum()
    return bool(2 * tree_loss < smooth_loss)
