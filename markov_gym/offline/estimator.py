"""What fitting an FQI and fitting an FQE have in common."""

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from threadpoolctl import threadpool_limits

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.inference.selection import choose_order
from markov_gym.offline.bellman import IndexPolicy, Solver
from markov_gym.offline.inputs import check_variables
from markov_gym.offline.iteration.from_logs import fit_from_logs
from markov_gym.offline.iteration.from_model import evaluate_in_model, improve_in_model
from markov_gym.offline.iteration.q_function import QFunction
from markov_gym.offline.iteration.with_regressor import fit_with_regressor
from markov_gym.offline.model.dynamics import continuous_columns
from markov_gym.offline.protocols import ActionGrid, Regressor
from markov_gym.offline.transitions import Transitions
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.support.progress import progress_bar
from markov_gym.verdict.results import OrderSelection

MAX_MODEL_ACTIONS = 32
FEWEST_MODEL_STEPS = 100


class FittedQ(BaseEstimator):
    """The options of both estimators, which :class:`~markov_gym.FQI` documents."""

    gamma: float
    seed: int | None
    regressor: Regressor | None
    use_model: bool
    action_grid: ActionGrid | None
    include_rewards: bool
    selection_options: Mapping[str, Any] | None
    tol: float
    max_iter: int
    progress: bool
    _layout: WindowLayout
    _q: QFunction

    def windows(self, data: Trajectories) -> list[np.ndarray]:
        """For each episode, the window at each of its observations, as the wrapper would give it.

        These stand in for live observations when there are only logs.

        Returns:
            One array for each episode, with a row for each observation.

        Raises:
            InputError: The data has other variables than those of ``fit``.
            NotFittedError: ``fit`` has not been called.
        """
        self._require_fit()
        check_variables(self._layout, data)
        return [self._layout.windows(e.observations, e.actions, e.rewards) for e in data]

    def _check(self, data: Trajectories) -> None:
        if not isinstance(data, Trajectories):
            raise InputTypeError(
                f"data must be Trajectories, got {type(data).__name__}. Make them with "
                "markov_gym.collect, markov_gym.load or Trajectories.from_episodes."
            )
        if not data.has_rewards:
            raise InputError(
                "The data has no rewards, so nothing has a value. Name the reward column, as in "
                "load(path, reward='r'), or pass rewards= to Trajectories.from_episodes."
            )
        if not isinstance(self.gamma, Real) or not 0 <= self.gamma <= 1:
            raise InputError(f"gamma must lie between 0 and 1, got {self.gamma!r}. Try 0.9.")
        if self.gamma == 1 and not any(episode.terminated for episode in data):
            raise InputError(
                "gamma is 1 and no episode terminates, so values have no limit. Lower gamma."
            )
        if not isinstance(self.tol, Real) or not self.tol >= 0:
            raise InputError(f"tol must be a number of at least 0, got {self.tol!r}. Try 1e-4.")
        whole_number(self.max_iter, "max_iter")
        if self.seed is not None:
            whole_number(self.seed, "seed", minimum=0)
        if self.regressor is not None and (
            isinstance(self.regressor, type)
            or not all(hasattr(self.regressor, name) for name in ("fit", "predict"))
        ):
            raise InputTypeError(
                f"regressor must be an object with fit and predict, got {self.regressor!r}. Pass "
                "one such as RandomForestRegressor(), or None for the default."
            )

    def _choose_order(
        self, order: int | str, data: Trajectories, include_rewards: bool
    ) -> tuple[int, OrderSelection | None]:
        if not isinstance(order, str):
            return whole_number(order, "order"), None
        if order != "auto":
            raise InputError(f"order is {order!r}. Pass a whole number, or 'auto'.")
        shared = {"seed": self.seed, "progress": self.progress, "include_rewards": include_rewards}
        return choose_order(data, **{**shared, **(self.selection_options or {})})

    def _learn(
        self, steps: Transitions, *, policy: IndexPolicy | None = None, pessimism: float = 0.0
    ) -> QFunction:
        name = type(self).__name__
        q: QFunction
        with progress_bar(name, None, "backup", self.progress) as bar:
            random = np.random.default_rng(self.seed)
            solver = Solver(
                float(self.gamma), self.tol, self.max_iter, pessimism, policy, random, bar
            )
            if self.regressor is not None:
                q, learner = fit_with_regressor(steps, solver, self.regressor), "regressor"
            else:
                # Threads change the rounding of sums, and trees magnify that into another result.
                with threadpool_limits(1, user_api="blas"):
                    if not (self.use_model and _suits_a_model(steps)):
                        q, learner = fit_from_logs(steps, solver), "logs"
                    elif policy is None:
                        q, learner = improve_in_model(steps, solver), "model"
                    else:
                        q, learner = evaluate_in_model(steps, solver, policy), "model"
        self.learner_, self.n_steps_ = learner, len(steps)
        self.n_iter_, self.converged_ = solver.n_iter, solver.converged
        if not solver.converged:
            warnings.warn(
                f"{name} had not converged after {self.max_iter} backups. Raise max_iter, or lower "
                "gamma.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return q

    def _require_fit(self) -> None:
        if not hasattr(self, "order_"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit(data) first.")


def _suits_a_model(steps: Transitions) -> bool:
    inputs = steps.layout.size + steps.layout.action_size
    enough = steps.observed.sum() >= max(FEWEST_MODEL_STEPS, 2 * inputs)
    rarely_repeated = 5 * len(steps.windows) > len(steps)
    few_actions = steps.tried.sum() <= MAX_MODEL_ACTIONS
    return bool(enough and rarely_repeated and few_actions and continuous_columns(steps).any())
