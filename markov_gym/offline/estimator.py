"""What fitting an FQI and fitting an FQE have in common."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from threadpoolctl import threadpool_limits

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.options import Lengths
from markov_gym.history.spacing import SpacedWindow
from markov_gym.inference.selection import choose_order
from markov_gym.offline.bellman import Solver
from markov_gym.offline.matching import matched
from markov_gym.offline.protocols import ActionGrid, Regressor
from markov_gym.offline.state_inputs import StateInputs
from markov_gym.offline.windows import as_batch, checked_order, with_actions
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.support.progress import progress_bar
from markov_gym.verdict.results import OrderSelection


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
    selection_: OrderSelection | None
    n_steps_: int
    _window: SpacedWindow
    _state: StateInputs | None = None

    def windows(self, data: Trajectories) -> list[np.ndarray]:
        """For each episode, the window at each of its observations, as the wrapper would give it.

        These stand in for live observations when there are only logs. For an agent of order
        ``"state"`` they are its states.

        Returns:
            One array for each episode, with a row for each observation.

        Raises:
            InputError: The data has other variables than those of ``fit``.
            NotFittedError: ``fit`` has not been called.

        >>> import markov_gym as mg
        >>> data = mg.collect("markov_gym/Tiger-v0", steps=500, seed=0)
        >>> agent = mg.FQI(order=2).fit(data)
        >>> agent.windows(data)[0][0].tolist()  # nothing heard, no action, nothing heard
        [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0]
        """
        self._require_fit()
        data.require_variables(type(self).__name__)
        data = as_seen(data, self._window, self._state)
        window = with_actions(self._window, data.action_variables)
        return [window.windows(e.observations, e.actions, e.rewards) for e in data]

    def _check_data(self, data: Trajectories) -> None:
        if not isinstance(data, Trajectories):
            raise InputTypeError(
                f"data must be Trajectories, got {type(data).__name__}. Make them with "
                "markov_gym.collect, markov_gym.load or Trajectories.from_episodes."
            )
        data.require_variables(type(self).__name__)
        if not data.has_rewards:
            raise InputError(
                "The data has no rewards, so nothing has a value. Name the reward column, as in "
                "load(path, reward='r'), or pass rewards= to Trajectories.from_episodes."
            )
        if not data.action_variables:
            raise InputError(
                "The data has no actions, so there is no policy to learn or evaluate. Name the "
                "action column, as in load(path, actions=['dose'])."
            )

    def _check_settings(self, data: Trajectories) -> None:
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
        has_methods = hasattr(self.regressor, "fit") and hasattr(self.regressor, "predict")
        is_regressor = has_methods and not isinstance(self.regressor, type)
        if self.regressor is not None and not is_regressor:
            raise InputTypeError(
                f"regressor must be an object with fit and predict, got {self.regressor!r}. Pass "
                "one such as RandomForestRegressor(), or None for the default."
            )

    def _choose_order(
        self, order: Lengths | str, data: Trajectories, include_rewards: bool
    ) -> tuple[int | dict[str, int], OrderSelection | None]:
        if not isinstance(order, str):
            return checked_order(order), None
        if order != "auto":
            raise InputError(
                f"order is {order!r}. Pass a number, a dict such as selection.recommended, 'auto', "
                "or for FQI 'state'."
            )
        return choose_order(data, **self._selection_options(include_rewards))

    def _selection_options(self, include_rewards: bool) -> dict[str, Any]:
        shared = {"seed": self.seed, "progress": self.progress, "include_rewards": include_rewards}
        return {**shared, **(self.selection_options or {})}

    @contextmanager
    def _solving(self) -> Iterator[Solver]:
        random = np.random.default_rng(self.seed)
        with (
            progress_bar(type(self).__name__, None, "backup", self.progress) as bar,
            # Threads change the rounding of sums, and trees magnify that into another result.
            threadpool_limits(1 if self.regressor is None else None, user_api="blas"),
        ):
            yield Solver(float(self.gamma), self.tol, self.max_iter, random, bar)

    def _record_convergence(self, solver: Solver) -> None:
        self.n_iter_ = solver.n_iter
        self.converged_ = solver.converged
        if not solver.converged:
            warnings.warn(
                f"{type(self).__name__} had not converged after {self.max_iter} backups. Raise "
                "max_iter, or lower gamma.",
                ConvergenceWarning,
                stacklevel=3,
            )

    def _as_batch(self, observation: ArrayLike) -> tuple[np.ndarray, bool]:
        return as_batch(observation, self._window, self._source_of_windows())

    def _source_of_windows(self) -> str:
        """The code that makes this estimator's inputs, for a message."""
        return "agent.wrap(env)"

    def _require_fit(self) -> None:
        if not hasattr(self, "order_"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit(data) first.")


def as_seen(data: Trajectories, window: SpacedWindow, state: StateInputs | None) -> Trajectories:
    """``data`` in the variables of an agent that takes ``window``, of ``state`` if it has one."""
    if state:
        data = state.transform(data)
    observed = window.layout.observation_variables
    acted = window.layout.action_variables
    return matched(data, observed, acted, may_add_actions=window.n_actions == 0)
