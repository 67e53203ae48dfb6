"""Fitted Q-iteration: learn a policy from logged episodes."""

import warnings
from collections.abc import Mapping
from numbers import Real
from os import PathLike
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.offline import storage
from markov_gym.offline.actions import ActionSet, Choices
from markov_gym.offline.bellman import Solver
from markov_gym.offline.estimator import FittedQ
from markov_gym.offline.iteration.from_logs import fit_from_logs
from markov_gym.offline.iteration.from_model import improve_in_model
from markov_gym.offline.iteration.q_function import QFunction
from markov_gym.offline.iteration.with_regressor import fit_with_regressor
from markov_gym.offline.matching import labelled_variables
from markov_gym.offline.model.check import MAX_MODEL_ERROR, failure_in_words, held_out_model_error
from markov_gym.offline.model.simulator import suits_a_model
from markov_gym.offline.protocols import ActionGrid, Regressor
from markov_gym.offline.state_inputs import StateInputs
from markov_gym.offline.transitions import Transitions
from markov_gym.rollouts.protocols import Action
from markov_gym.state.fitted import FittedState
from markov_gym.state.fitting import fit_state
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.wrappers.history_stack import HistoryStackWrapper

MAX_MODEL_ACTIONS = 32


class FQI(FittedQ):
    """A policy learned offline, from windows of ``order`` observations.

    Values are carried through the end of an episode that was cut short, and not through a terminal
    state. A discrete action that is absent from the logs is never taken. A value of
    ``action_grid`` can be, if it is the nearest to some logged action. This is a scikit-learn
    estimator.

    Args:
        order: The window length, or ``"auto"`` to select it with the Markov test. With
            ``"state"`` the agent sees the compact state of :func:`~markov_gym.fit_state`, which
            also serves when no short window is enough.
        gamma: The discount. Rewards count for about ``1 / (1 - gamma)`` steps.
        seed: One seed gives one policy.
        regressor: Any scikit-learn regressor, to run the algorithm of Shi et al. (2020), appendix
            B, with it. It is cloned, and gets each window with the action appended. The default
            averages over trees with fixed splits, which converges.
        use_model: With continuous observations, the default learner fits Q to steps drawn from a
            one-step model of the logs. False makes it use the logged steps alone.
        pessimism: How hard the default learner avoids what the logs do not cover; 0 is not at all.
        action_grid: For continuous actions: a number of evenly spaced values over the logged
            range, or a list of values. Each action variable gets the grid.
        include_rewards: Windows hold past rewards too, as with the wrapper's option.
        selection_options: Arguments of ``select_order``, for ``"auto"`` and ``"state"``.
        state: For ``order="state"``, a state that is already fitted.
        tol: Stop when the values are within this share of their largest from the fixed point.
        max_iter: Warn and stop after this many backups.
        progress: Show a progress bar on standard error when the work is long.

    Attributes:
        order_: The window length in use, or ``"state"``.
        state_: The state behind ``order="state"``; otherwise None.
        selection_: The result behind ``order="auto"``; otherwise None.
        learner_: What Q was fitted to, or by: ``"model"``, ``"logs"`` or ``"regressor"``.
        model_error_: By what share the model missed the returns or lengths of held-out logged
            episodes: 0 if the miss may be chance, and None without a model.
        n_steps_: The logged steps that had a whole window and a known outcome.
        n_iter_: The backups of the final solve.
        converged_: Whether they stopped before ``max_iter``: within ``tol`` or, with a
            ``regressor``, because only the noise of refitting still moved the values.

    >>> import markov_gym as mg
    >>> data = mg.collect("FrozenLake-v1", steps=2000, seed=0)
    >>> agent = FQI(order=1, gamma=0.9, seed=0).fit(data)
    >>> agent.q_values(np.eye(16)).shape
    (16, 4)
    """

    def __init__(
        self,
        order: int | Literal["auto", "state"] = 1,
        gamma: float = 0.9,
        seed: int | None = 0,
        *,
        regressor: Regressor | None = None,
        use_model: bool = True,
        pessimism: float = 1.0,
        action_grid: ActionGrid | None = None,
        include_rewards: bool = False,
        selection_options: Mapping[str, Any] | None = None,
        tol: float = 1e-4,
        max_iter: int = 2_000,
        progress: bool = True,
        state: FittedState | None = None,
    ) -> None:
        self.order, self.gamma, self.seed = order, gamma, seed
        self.regressor, self.use_model, self.pessimism = regressor, use_model, pessimism
        self.action_grid, self.include_rewards = action_grid, include_rewards
        self.selection_options, self.state = selection_options, state
        self.tol, self.max_iter, self.progress = tol, max_iter, progress

    def fit(self, data: Trajectories) -> "FQI":
        """Learn from episodes of the unwrapped environment, with actions and rewards.

        Returns:
            This agent.

        Raises:
            InputError: A setting is out of range, the data lacks actions, rewards or a whole
                window, or its actions are continuous and there is no ``action_grid``.
            InputTypeError: ``data`` is not ``Trajectories``, or a setting is of the wrong type.

        Warns:
            ConvergenceWarning: ``max_iter`` was reached.
            UserWarning: The model failed its check against held-out episodes.
        """
        self._check(data)
        if not isinstance(self.pessimism, Real) or not 0 <= self.pessimism < np.inf:
            raise InputError(f"pessimism must be at least 0, got {self.pessimism!r}. Try 1.")
        actions = ActionSet.of(data, self.action_grid)
        state = self._fit_state(data)
        if state is None:
            order, selection = self._choose_order(self.order, data, self.include_rewards)
            layout = WindowLayout(order, *labelled_variables(data), bool(self.include_rewards))
        else:
            data, selection = state.state.transform(data), None
            layout = WindowLayout(1, *labelled_variables(data))
        steps = Transitions.of(data, layout)
        with self._solving() as solver:
            self._q: QFunction = self._learn(steps, actions.choices(steps), solver)
        self._layout, self._state = layout, state
        self._actions: ActionSet = actions
        self.order_: int | Literal["state"] = "state" if state else layout.k
        self.selection_, self.n_steps_ = selection, len(steps)
        self._record_convergence(solver)
        if self.model_error_ is not None and self.model_error_ > MAX_MODEL_ERROR:
            warnings.warn(
                f"{failure_in_words(self.model_error_)} The policy and its values are unreliable: "
                "try it before you trust it, log more steps, or compare with use_model=False.",
                stacklevel=2,
            )
        return self

    @property
    def state_(self) -> FittedState | None:
        self._require_fit()
        return self._state.state if self._state else None

    def wrap(self, env: gym.Env) -> HistoryStackWrapper:
        """The environment as this agent must see it.

        Returns:
            ``env`` in a ``HistoryStackWrapper`` that gives the agent's windows, or its state.

        Raises:
            InputError: ``env`` has other variables than the agent's state.
            NotFittedError: ``fit`` has not been called.
        """
        if (state := self.state_) is not None:
            return HistoryStackWrapper(env, output="state", state=state)
        return HistoryStackWrapper(
            env, self._layout.k, include_rewards=self._layout.include_rewards
        )

    def _fit_state(self, data: Trajectories) -> StateInputs | None:
        if self.state is not None and not isinstance(self.state, FittedState):
            raise InputTypeError(
                f"state must be a FittedState, got {self.state!r}. Use fit_state or "
                "FittedState.load, or leave it out."
            )
        if self.order != "state":
            if self.state is not None:
                raise InputError(f"state is given, but order is {self.order!r}. Pass 'state'.")
            return None
        state = self.state or fit_state(data, **self._selection_options(self.include_rewards))
        return StateInputs(state, *labelled_variables(data))

    def _learn(self, steps: Transitions, choices: Choices, solver: Solver) -> QFunction:
        self.model_error_: float | None = None
        if self.regressor is not None:
            self.learner_ = "regressor"
            return fit_with_regressor(steps, choices, solver, self.regressor)
        if self.use_model and choices.tried.sum() <= MAX_MODEL_ACTIONS and suits_a_model(steps):
            self.learner_ = "model"
            q = improve_in_model(steps, choices, solver, self.pessimism)
            self.model_error_ = held_out_model_error(steps, solver)
            return q
        self.learner_ = "logs"
        return fit_from_logs(steps, choices, solver, self.pessimism)

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> tuple[Action, None]:
        """The best action for one window, or for each of a batch, as Stable-Baselines3 gives it.

        Windows come from ``agent.wrap(env)``. The policy is deterministic and remembers nothing
        itself, so ``state``, ``episode_start`` and ``deterministic`` are ignored. ``action_masks``
        marks the allowed actions, as in sb3-contrib.

        Returns:
            The action or batch of actions, as the environment takes them, and None.

        Raises:
            InputError: The observation is not a finite window of this order, or a batch of them.
            NotFittedError: ``fit`` has not been called.
        """
        values = self.q_values(observation)
        if action_masks is not None:
            # An allowed action that was never logged still beats a forbidden one.
            allowed = np.where(self._actions.allowed(action_masks), np.nan_to_num(values), -np.inf)
            values = allowed.reshape(values.shape)
        best = values.argmax(axis=-1)
        return self._actions.batch(best) if best.ndim else self._actions.value(int(best)), None

    def q_values(self, observation: ArrayLike) -> np.ndarray:
        """The value of each action, less any pessimism.

        Returns:
            A value for each action, or a row of them for each window of a batch. An action that
            is never taken has minus infinity.

        Raises:
            InputError, NotFittedError: As in :meth:`predict`.
        """
        self._require_fit()
        windows, single = self._as_windows(observation)
        values = self._q(windows)
        return values[0] if single else values

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned NPZ file, whole or not at all. Only a ``regressor`` is pickled.

        Raises:
            InputError: The regressor does not pickle.
            NotFittedError: ``fit`` has not been called.
        """
        self._require_fit()
        storage.write(path, vars(self))

    @classmethod
    def load(cls, path: str | PathLike[str], *, allow_pickle: bool = False) -> "FQI":
        """Open a file written by :meth:`save`.

        Args:
            allow_pickle: Needed for an agent with its own ``regressor``. Unpickling can run any
                code, so allow it only for a file that you trust.

        Returns:
            The fitted agent, without ``selection_``.

        Raises:
            InputError: The file is damaged, is of another kind or a newer version, or holds a
                pickle that was not allowed.
        """
        agent = cls()
        agent.__dict__.update(storage.read(path, allow_pickle))
        return agent
