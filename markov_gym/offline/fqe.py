"""Fitted Q-evaluation: estimate a policy's value from logged episodes."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import hypot
from numbers import Real
from typing import Any, Literal

from gymnasium import spaces
from numpy.typing import ArrayLike
from sklearn.base import clone

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.options import Lengths
from markov_gym.history.spacing import SpacedWindow
from markov_gym.offline.actions import action_space_of
from markov_gym.offline.bellman import Solver
from markov_gym.offline.estimator import FittedQ, as_seen
from markov_gym.offline.evaluation.evaluator import Evaluator, Resamples
from markov_gym.offline.evaluation.target_policy import TargetPolicy
from markov_gym.offline.fqi import FQI
from markov_gym.offline.matching import labelled, labelled_variables
from markov_gym.offline.protocols import ActionGrid, Regressor
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.windows import (
    Variables,
    checked_order,
    covering,
    order_of,
    window_of,
    with_actions,
)
from markov_gym.rollouts.protocols import Policy
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.support.global_seeds import global_seeds
from markov_gym.verdict.results import OrderSelection

# The widest 95% interval that passes without a warning, as a share of the value on either side.
MAX_MARGIN = 0.25


class FQE(FittedQ):
    """The discounted value of ``policy``, estimated from episodes of it or of any other policy.

    From another policy's episodes, the estimate is right only if the data is Markov at ``order``,
    which may be longer than the window that the policy looks at. ``fit`` warns when it finds a
    reason to distrust the estimate. This is a scikit-learn estimator; clones share the policy.

    Args:
        policy: A fitted :class:`FQI`, an object with Stable-Baselines3's ``predict``, or a function
            from one observation of ``HistoryStackWrapper(env, policy_order)`` to one action.
            Continuous actions are valued as they are, unrounded.
        gamma: The discount. The default is an FQI policy's own, and otherwise 0.9.
        seed: One seed gives one estimate.
        order: The window of the value function: a length, a dict of lengths such as
            ``selection.recommended``, or ``"auto"`` to select it with the Markov test. It always
            holds the policy's window, which is the default.
        policy_order: The window that the policy takes. An FQI knows its own. For others the
            default is ``order`` if that is a number or a dict, and otherwise 1.
        n_resamples: How often to refit on a random half of the episodes, for :meth:`interval`.
            With 0 there is no interval and no warning of a wide one, and ``fit`` is faster.
        action_grid: Has no effect, since no action is rounded.

    The other arguments, and the attributes, are those of :class:`FQI`. An FQI policy brings its own
    ``include_rewards``. There is no pessimism.

    Attributes:
        coverage_: The share of logged windows near which the logs hold the policy's action.
        warnings_: The reasons that ``fit`` gave to distrust the estimate; empty if none.

    >>> import markov_gym as mg
    >>> data = mg.collect("markov_gym/Tiger-v0", steps=500, seed=0)
    >>> always_listen = mg.FQE(lambda window: 0, gamma=0.9).fit(data)
    >>> round(always_listen.value(), 1)
    -10.0
    """

    def __init__(
        self,
        policy: Policy,
        gamma: float | None = None,
        seed: int | None = 0,
        *,
        order: Lengths | Literal["auto"] | None = None,
        policy_order: Lengths | None = None,
        regressor: Regressor | None = None,
        use_model: bool = True,
        action_grid: ActionGrid | None = None,
        include_rewards: bool = False,
        selection_options: Mapping[str, Any] | None = None,
        tol: float = 1e-4,
        max_iter: int = 2_000,
        progress: bool = True,
        n_resamples: int = 8,
    ) -> None:
        self.policy = policy
        self.gamma = gamma
        self.seed = seed
        self.order = order
        self.policy_order = policy_order
        self.regressor = regressor
        self.use_model = use_model
        self.action_grid = action_grid
        self.include_rewards = include_rewards
        self.selection_options = selection_options
        self.tol = tol
        self.max_iter = max_iter
        self.progress = progress
        self.n_resamples = n_resamples

    @property
    def gamma(self) -> float:
        """The discount in use."""
        if self._gamma is not None:
            return self._gamma
        return self.policy.gamma if isinstance(self.policy, FQI) else 0.9

    @gamma.setter
    def gamma(self, gamma: float | None) -> None:
        self._gamma = gamma

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings as they were given, so a ``gamma`` left out still follows the policy."""
        return super().get_params(deep) | {"gamma": self._gamma}

    def __sklearn_clone__(self) -> "FQE":
        # The policy is what gets valued: cloning it would throw away what it has learned.
        settings = self.get_params(deep=False)
        policy = settings.pop("policy")
        return type(self)(policy, **{name: clone(v, safe=False) for name, v in settings.items()})

    def fit(self, data: Trajectories) -> "FQE":
        """Learn from episodes of the unwrapped environment; hold them out from the policy.

        Returns:
            This estimator.

        Raises:
            InputError: A setting is out of range, the data lacks actions, rewards or a whole
                window, or the policy's observations or actions do not match the data's.
            InputTypeError: ``data`` is not ``Trajectories``, or ``policy`` is not a policy.
            NotFittedError: The policy is an FQI that has not been fitted.

        Warns:
            UserWarning: The policy leaves the data, the estimate could not be confirmed, the log
                has a single start, or the 95% interval reaches further than 25% from the value.
            ConvergenceWarning: ``max_iter`` was reached.
        """
        self._check_data(data)
        self._check_settings(data)
        whole_number(self.n_resamples, "n_resamples", minimum=0)
        policy_window, action_space = self._policy_inputs(data)
        state = self.policy._state if isinstance(self.policy, FQI) else None
        if state and self.order not in (None, 1):
            raise InputError(f"order is {self.order!r}, but the agent sees a state. Leave it out.")
        observation_space = data.observation_space
        data = as_seen(data, policy_window, state)
        window, selection = self._value_window(data, policy_window)
        steps = Transitions.of(data, window)
        policy = TargetPolicy(self.policy, policy_window, window, action_space, observation_space)
        with self._seeded_solving() as solver:
            evaluator = Evaluator(steps, policy, solver, self.regressor, self.use_model)

        self._window = window
        self._state = state
        self._policy = policy
        self._evaluator = evaluator
        self._resamples: Resamples | None = None
        self.order_ = "state" if state else order_of(window)
        self.selection_ = selection
        self.n_steps_ = len(steps)
        self.learner_ = evaluator.learner
        self.model_error_ = evaluator.model_error
        self.coverage_ = evaluator.coverage
        self._record_convergence(solver)
        self.warnings_ = [*evaluator.cautions, *self._precision_cautions()]
        for message in self.warnings_:
            warnings.warn(message, stacklevel=2)
        return self

    def _value_window(
        self, data: Trajectories, policy_window: SpacedWindow
    ) -> tuple[SpacedWindow, OrderSelection | None]:
        """The window that ``order`` asks for, widened to hold the policy's."""
        shortest = policy_window.layout.k
        include_rewards = policy_window.layout.include_rewards
        wanted = 1 if self.order is None else self.order
        order, selection = self._choose_order(wanted, data, include_rewards)
        if isinstance(self.order, Real) and self.order < shortest:
            raise InputError(
                f"order is {order}, but the policy looks at {shortest} observations. Pass an order "
                f"of at least {shortest}."
            )
        acted = data.action_variables
        asked = window_of(order, data.observation_variables, acted, include_rewards)
        return covering(with_actions(policy_window, acted), asked), selection

    def _precision_cautions(self) -> list[str]:
        cautions = []
        # A regressor's fits are slow, so its resampling waits until an interval is asked for.
        if self.n_resamples and self.regressor is None:
            value = self.value()
            low, high = self.interval()
            if high - value > MAX_MARGIN * abs(value):
                cautions.append(
                    f"The estimate is imprecise: the value is {value:.3g}, with a 95% interval "
                    f"from {low:.3g} to {high:.3g}. Log more episodes."
                )
        if self._evaluator.n_starts == 1:
            cautions.append(
                "The log has a single episode, so value() and interval() are those of its one "
                "start. If episodes can start elsewhere, log more of them, or pass the windows "
                "that you want valued."
            )
        return cautions

    def value(self, observation: ArrayLike | None = None) -> Any:
        """The policy's value from windows of ``HistoryStackWrapper(env, self.order_)``.

        For an FQI of order ``"state"``, pass its states.

        Returns:
            A float for one window, and an array for a batch. With no observation, the mean value
            from the starts of the logged episodes.

        Raises:
            InputError: The observation is not a finite window of this order, or a batch of them.
            NotFittedError: ``fit`` has not been called.
        """
        self._require_fit()
        if observation is None:
            return self._evaluator.estimate.start_value
        windows, is_single = self._as_batch(observation)
        values = self._evaluator.estimate.function(windows, self._policy(windows))
        return float(values[0]) if is_single else values

    def interval(
        self, observation: ArrayLike | None = None, *, confidence: float = 0.95
    ) -> tuple[float, float]:
        """A confidence interval for :meth:`value`, or for its mean over a batch of windows.

        It shows how the estimate varies with the logged episodes. It cannot show an error that all
        of them share, such as that of a window that is too short. With no observation, it also
        allows for how much the value differs between the starts of episodes.

        Returns:
            The lower end and the upper end. They are infinite if the log is a single step.

        Raises:
            InputError: ``n_resamples`` is 0, ``confidence`` is not between 0 and 1, or the
                observation is not a window.
            NotFittedError: ``fit`` has not been called.

        >>> import markov_gym as mg
        >>> data = mg.collect("markov_gym/Tiger-v0", steps=500, seed=0)
        >>> low, high = mg.FQE(lambda window: 0, gamma=0.9).fit(data).interval()
        >>> round(low), round(high)
        (-10, -10)
        """
        self._require_fit()
        if not isinstance(confidence, Real) or not 0 < confidence < 1:
            raise InputError(f"confidence must lie between 0 and 1, got {confidence!r}. Try 0.95.")
        if self._resamples is None:
            if not whole_number(self.n_resamples, "n_resamples", minimum=0):
                raise InputError("n_resamples is 0, so there is no interval. Set it to 8 or more.")
            with self._seeded_solving() as solver:
                self._resamples = self._evaluator.resample(solver, self.n_resamples)
        halves = self._resamples.estimates
        if observation is None:
            value = self._evaluator.estimate.start_value
            half_values = [half.start_value for half in halves]
            start_margin = self._evaluator.start_margin(confidence)
        else:
            windows, _ = self._as_batch(observation)
            actions = self._policy(windows)
            value = float(self._evaluator.estimate.function(windows, actions).mean())
            half_values = [float(half.function(windows, actions).mean()) for half in halves]
            start_margin = 0.0
        margin = hypot(self._resamples.margin(value, half_values, confidence), start_margin)
        return value - margin, value + margin

    def _source_of_windows(self) -> str:
        if self._state:
            return super()._source_of_windows()
        rewards = ", include_rewards=True" if self._window.layout.include_rewards else ""
        return f"HistoryStackWrapper(env, {order_of(self._window)}{rewards})"

    @contextmanager
    def _seeded_solving(self) -> Iterator[Solver]:
        """A policy may draw from the global generators."""
        with self._solving() as solver, global_seeds(solver.seed()):
            yield solver

    def _policy_inputs(self, data: Trajectories) -> tuple[SpacedWindow, spaces.Space]:
        """The window that the policy takes, and the space of its actions."""
        if isinstance(self.policy, FQI):
            self.policy._require_fit()
            window = self.policy._window
            if self.policy_order not in (None, self.policy.order_, order_of(window)):
                raise InputError(
                    f"policy_order is {self.policy_order}, but the agent has order "
                    f"{self.policy.order_}. Leave policy_order out."
                )
            return window, self.policy._actions.space
        if not (hasattr(self.policy, "predict") or callable(self.policy)):
            raise InputTypeError(
                "policy must be an FQI, an object with a Stable-Baselines3 style predict method, "
                f"or a function from a window to an action, got {self.policy!r}."
            )
        if self.policy_order is not None:
            order = checked_order(self.policy_order, "policy_order")
        elif self.order is None or isinstance(self.order, str):
            order = 1
        else:
            order = checked_order(self.order)
        observed, acted = labelled_variables(data)
        space = getattr(self.policy, "action_space", None)
        if not isinstance(space, spaces.Space) or space == data.action_space:
            space = action_space_of(data)
        else:
            acted = _policy_action_variables(space, acted)
        return window_of(order, observed, acted, self.include_rewards), space


def _policy_action_variables(space: spaces.Space, logged: Variables) -> Variables:
    """A log may lack some of the actions that the policy knows, and so number them anew."""
    variables = labelled(SpaceCodec(space, "action").variables, space)
    if len(variables) != len(logged):
        return variables
    pairs = zip(variables, logged, strict=True)
    return tuple(replace(variable, name=other.name) for variable, other in pairs)
