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
from markov_gym.history.codec import leaves_with_text
from markov_gym.history.live.tracker import Tracker
from markov_gym.history.matching import listed, match_names, names_of
from markov_gym.history.options import Lengths
from markov_gym.offline import storage
from markov_gym.offline.actions import ActionSet, LoggedActions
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
from markov_gym.offline.tracking import agent_tracker
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.windows import window_of
from markov_gym.rollouts.protocols import Action
from markov_gym.state.fitted import FittedState
from markov_gym.state.fitting import fit_state
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.wrappers.history_stack import HistoryStackWrapper

# The model draws every action at each window, so with more it could reach too few windows.
MAX_MODEL_ACTIONS = 32


class FQI(FittedQ):
    """A policy learned offline, from windows of ``order`` observations.

    Values are carried through the end of an episode that was cut short, and not through a terminal
    state. A discrete action that is absent from the logs is never taken. A value of
    ``action_grid`` can be, if it is the nearest to some logged action. This is a scikit-learn
    estimator.

    Args:
        order: The window length; or a dict of lengths by name, such as ``selection.recommended``;
            or ``"auto"`` to select the length with the Markov test. With ``"state"`` the agent sees
            the compact state of :func:`~markov_gym.fit_state`, which also serves when no short
            window is enough.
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
        order_: The window length in use, the dict of lengths, or ``"state"``.
        state_: The state behind ``order="state"``; otherwise None.
        feature_names_in_: A name for each entry of the agent's window, or of its state.
        selection_: The result behind ``order="auto"``; otherwise None.
        learner_: What Q was fitted to, or by: ``"model"``, ``"logs"`` or ``"regressor"``.
        model_error_: By what share the model missed the returns or lengths of held-out logged
            episodes: 0 if the miss may be chance, and None without a model.
        n_steps_: The logged steps that had a whole window and a known outcome.
        n_iter_: The backups of the final solve.
        converged_: Whether they stopped before ``max_iter``: within ``tol`` or, with a
            ``regressor``, because only the noise of refitting still moved the values.

    >>> import numpy as np
    >>> import markov_gym as mg
    >>> data = mg.collect("FrozenLake-v1", steps=2000, seed=0)
    >>> agent = mg.FQI(order=1, gamma=0.9, seed=0).fit(data)
    >>> agent.q_values(np.eye(16)).shape
    (16, 4)
    """

    def __init__(
        self,
        order: Lengths | Literal["auto", "state"] = 1,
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
        self.order = order
        self.gamma = gamma
        self.seed = seed
        self.regressor = regressor
        self.use_model = use_model
        self.pessimism = pessimism
        self.action_grid = action_grid
        self.include_rewards = include_rewards
        self.selection_options = selection_options
        self.tol = tol
        self.max_iter = max_iter
        self.progress = progress
        self.state = state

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
        self._check_data(data)
        self._check_settings(data)
        if not isinstance(self.pessimism, Real) or not 0 <= self.pessimism < np.inf:
            raise InputError(f"pessimism must be at least 0, got {self.pessimism!r}. Try 1.")
        actions = ActionSet.of(data, self.action_grid)
        state = self._fit_state(data)
        order: storage.FittedOrder
        if state is None:
            order, selection = self._choose_order(self.order, data, self.include_rewards)
            window = window_of(order, *labelled_variables(data), self.include_rewards)
        else:
            order = "state"
            selection = None
            data = state.state.transform(data)
            window = window_of(1, *labelled_variables(data))
        steps = Transitions.of(data, window)
        with self._solving() as solver:
            q = self._learn(steps, actions.logged_in(steps), solver)

        self._adopt(storage.LearnedPolicy(order, window, state, actions, q))
        self.selection_ = selection
        self.n_steps_ = len(steps)
        self._record_convergence(solver)
        if self.model_error_ is not None and self.model_error_ > MAX_MODEL_ERROR:
            warnings.warn(
                f"{failure_in_words(self.model_error_)} The policy and its values are unreliable: "
                "try it before you trust it, log more steps, or compare with use_model=False.",
                stacklevel=2,
            )
        return self

    def _adopt(self, policy: storage.LearnedPolicy) -> None:
        self.order_ = policy.order
        self._window = policy.window
        self._state = policy.state
        self._actions = policy.actions
        self._q = policy.q

    @property
    def state_(self) -> FittedState | None:
        self._require_fit()
        return self._state.state if self._state else None

    @property
    def feature_names_in_(self) -> np.ndarray:
        self._require_fit()
        names = self.tracker().names if self._state else self._window.names()
        return np.array(names, dtype=object)

    def wrap(self, env: gym.Env) -> HistoryStackWrapper:
        """The environment as this agent must see it. Its variables are matched by name.

        Returns:
            ``env`` in a ``HistoryStackWrapper`` that gives the agent's windows, or its state.

        Raises:
            InputError: ``env`` has other variables than the data that the agent learned from.
            NotFittedError: ``fit`` has not been called.

        >>> import gymnasium as gym
        >>> import markov_gym as mg
        >>> env = gym.make("markov_gym/Tiger-v0")
        >>> agent = mg.FQI(order=2).fit(mg.collect(env, steps=500))
        >>> window, _ = agent.wrap(env).reset(seed=0)
        >>> window.shape
        (9,)
        """
        self._require_fit()
        if self.order_ == "state":
            return HistoryStackWrapper(env, output="state", state=self.state_)
        layout = self._window.layout
        names = names_of(layout.observation_variables)
        wrapped = HistoryStackWrapper(
            env,
            self.order_,
            include_rewards=layout.include_rewards,
            variables=None if _are_flattened(names, env) else names,
        )
        if wrapped.observation_space.shape != self._window.columns.shape:
            raise InputError(
                f"The agent takes windows of {listed(self._window.names())}, but this environment "
                f"gives {listed(wrapped.observation_names or ())}. Load the log with the same "
                "variables and categories as the environment has."
            )
        return wrapped

    def tracker(self) -> Tracker:
        """A new tracker, which gives the agent's windows or states where there is no environment.

        It takes an observation as an array in the order of the log's variables, or as a dict by
        name. It takes an action as :meth:`predict` returns it.

        Raises:
            NotFittedError: ``fit`` has not been called.

        >>> import markov_gym as mg
        >>> agent = mg.FQI(order=2).fit(mg.collect("markov_gym/Tiger-v0", steps=500))
        >>> tracker = agent.tracker()
        >>> action, _ = agent.predict(tracker.reset(0))
        >>> action, _ = agent.predict(tracker.step(1, action))
        >>> int(action)  # listen again
        0
        """
        self._require_fit()
        return agent_tracker(self._window, self.state_, self._actions)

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

    def _learn(self, steps: Transitions, actions: LoggedActions, solver: Solver) -> QFunction:
        self.model_error_: float | None = None
        if self.regressor is not None:
            self.learner_ = "regressor"
            return fit_with_regressor(steps, actions, solver, self.regressor)
        if self.use_model and actions.tried.sum() <= MAX_MODEL_ACTIONS and suits_a_model(steps):
            self.learner_ = "model"
            q = improve_in_model(steps, actions, solver, self.pessimism)
            self.model_error_ = held_out_model_error(steps, solver)
            return q
        self.learner_ = "logs"
        return fit_from_logs(steps, actions, solver, self.pessimism)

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
            finite_values = np.nan_to_num(values)
            masked = np.where(self._actions.allowed(action_masks), finite_values, -np.inf)
            values = masked.reshape(values.shape)
        best = values.argmax(axis=-1)
        if best.ndim:
            return self._actions.batch(best), None
        return self._actions.value(int(best)), None

    def q_values(self, observation: ArrayLike) -> np.ndarray:
        """The value of each action, less any pessimism.

        Returns:
            A value for each action, or a row of them for each window of a batch. An action that
            is never taken has minus infinity.

        Raises:
            InputError, NotFittedError: As in :meth:`predict`.
        """
        self._require_fit()
        windows, is_single = self._as_batch(observation)
        values = self._q(windows)
        return values[0] if is_single else values

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned NPZ file, whole or not at all. Only a ``regressor`` is pickled.

        Raises:
            InputError: The regressor does not pickle.
            NotFittedError: ``fit`` has not been called.

        >>> import markov_gym as mg
        >>> mg.FQI(order=2).fit(mg.collect("markov_gym/Tiger-v0", steps=500)).save("agent.npz")
        >>> mg.FQI.load("agent.npz").order_
        2
        """
        self._require_fit()
        policy = storage.LearnedPolicy(
            self.order_, self._window, self._state, self._actions, self._q
        )
        summary = storage.FitSummary(
            self.learner_, self.model_error_, self.n_steps_, self.n_iter_, self.converged_
        )
        storage.write(path, storage.SavedAgent(self.get_params(deep=False), policy, summary))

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
        settings, policy, summary = storage.read(path, allow_pickle)
        agent = cls(**settings)
        agent._adopt(policy)
        agent.selection_ = None
        agent.learner_ = summary.learner_
        agent.model_error_ = summary.model_error_
        agent.n_steps_ = summary.n_steps_
        agent.n_iter_ = summary.n_iter_
        agent.converged_ = summary.converged_
        return agent


def _are_flattened(names: list[str], env: gym.Env) -> bool:
    """Whether a log's columns are ``env``'s observation with its categories already one-hot."""
    if not isinstance(env, gym.Env):
        return False  # the wrapper says what is wrong
    n_variables = sum(leaf.size for leaf in leaves_with_text(env.observation_space, "obs"))
    if len(names) <= n_variables:
        return False
    columns = HistoryStackWrapper(env, 1).observation_names or ()
    return match_names(names, columns) == list(range(len(names)))
