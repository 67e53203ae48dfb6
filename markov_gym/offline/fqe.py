"""Fitted Q-evaluation: estimate a policy's value from logged episodes."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from sklearn.base import clone

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.offline.actions import ActionSet
from markov_gym.offline.estimator import FittedQ
from markov_gym.offline.evaluation.coverage import coverage
from markov_gym.offline.evaluation.target_policy import TargetPolicy
from markov_gym.offline.fqi import FQI
from markov_gym.offline.inputs import as_windows, check_variables
from markov_gym.offline.iteration.q_function import chosen_values
from markov_gym.offline.protocols import ActionGrid, Policy, Regressor
from markov_gym.offline.transitions import Transitions
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.support.global_seeds import global_seeds

MIN_COVERAGE = 0.9


class FQE(FittedQ):
    """The discounted value of ``policy``, estimated from episodes of any other policy.

    The estimate is right only if the data is Markov at ``order``, which may be longer than the
    window that the policy looks at. ``fit`` warns when the policy leaves the data.

    Args:
        policy: A fitted :class:`FQI`, an object with Stable-Baselines3's ``predict``, or a function
            from one observation of ``HistoryStackWrapper(env, policy_order)`` to one action.
        gamma: The discount. The default is an FQI policy's own, and otherwise 0.9.
        seed: One seed gives one estimate.
        order: The window of the value function, or ``"auto"`` to select it with the Markov test.
            The default is the policy's window, and it is never shorter than that.
        policy_order: The window that the policy takes. An FQI knows its own. For others the
            default is ``order`` if that is a number, and otherwise 1.

    The other arguments, and the attributes, are those of :class:`FQI`. An FQI policy brings its own
    ``action_grid`` and ``include_rewards``. There is no pessimism.

    Attributes:
        coverage_: The share of logged windows near which the logs hold the policy's action.

    >>> import markov_gym as mg
    >>> data = mg.collect("markov_gym/Tiger-v0", steps=500, seed=0)
    >>> always_listen = FQE(lambda window: 0, gamma=0.9).fit(data)
    >>> round(always_listen.value(), 1)
    -10.0
    """

    def __init__(
        self,
        policy: Policy,
        gamma: float | None = None,
        seed: int | None = 0,
        *,
        order: int | Literal["auto"] | None = None,
        policy_order: int | None = None,
        regressor: Regressor | None = None,
        use_model: bool = True,
        action_grid: ActionGrid | None = None,
        include_rewards: bool = False,
        selection_options: Mapping[str, Any] | None = None,
        tol: float = 1e-4,
        max_iter: int = 2_000,
        progress: bool = True,
    ) -> None:
        self.policy, self.gamma, self.seed = policy, gamma, seed
        self.order, self.policy_order = order, policy_order
        self.regressor, self.use_model = regressor, use_model
        self.action_grid, self.include_rewards = action_grid, include_rewards
        self.selection_options = selection_options
        self.tol, self.max_iter, self.progress = tol, max_iter, progress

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
        """Learn from episodes of the unwrapped environment; hold them out from the policy."""
        self._check(data)
        seen, actions = self._policy_inputs(data)
        wanted = seen.k if self.order is None else self.order
        order, selection = self._choose_order(wanted, data, seen.include_rewards)
        if order < seen.k and selection is None:
            raise InputError(
                f"order is {order}, but the policy looks at {seen.k} observations. Pass an order "
                f"of at least {seen.k}."
            )
        layout = replace(seen, k=max(order, seen.k))
        steps = Transitions.of(data, layout, actions)
        policy = TargetPolicy(self.policy, seen, actions, data)
        with global_seeds(int(np.random.default_rng(self.seed).integers(2**31))):
            self.coverage_ = coverage(steps, policy, np.random.default_rng(self.seed))
            self._q = self._learn(steps, policy=policy)
        self._layout, self._policy, self._starts = layout, policy, steps.windows[steps.starts]
        self.order_, self.selection_ = layout.k, selection
        if self.coverage_ < MIN_COVERAGE:
            warnings.warn(
                f"The policy leaves the data: at {1 - self.coverage_:.0%} of the logged windows, "
                "no similar step took its action. Its value is an extrapolation; log more varied "
                "actions to check it.",
                stacklevel=2,
            )
        return self

    def value(self, observation: Any = None) -> Any:
        """The value from one window (a float) or from each of a batch (an array).

        Windows come from ``HistoryStackWrapper(env, self.order_)``. With none, the result is the
        mean value from the starts of the logged episodes.
        """
        self._require_fit()
        if observation is None:
            return float(self.value(self._starts).mean())
        windows, single = as_windows(observation, self._layout)
        values = chosen_values(self._q(windows), self._policy(windows))
        return float(values[0]) if single else values

    def _policy_inputs(self, data: Trajectories) -> tuple[WindowLayout, ActionSet]:
        """The layout of the windows that the policy takes, and the actions that it gives."""
        if isinstance(self.policy, FQI):
            self.policy._require_fit()
            layout = self.policy._layout
            check_variables(layout, data)
            if self.policy_order not in (None, layout.k):
                raise InputError(
                    f"policy_order is {self.policy_order}, but the agent has order {layout.k}. "
                    "Leave policy_order out."
                )
            return layout, self.policy._actions
        if not (hasattr(self.policy, "predict") or callable(self.policy)):
            raise InputTypeError(
                "policy must be an FQI, an object with a Stable-Baselines3 style predict method, "
                f"or a function from a window to an action, got {self.policy!r}."
            )
        if self.policy_order is not None:
            k = whole_number(self.policy_order, "policy_order")
        elif self.order is None or isinstance(self.order, str):
            k = 1
        else:
            k = whole_number(self.order, "order")
        variables = data.observation_variables, data.action_variables
        layout = WindowLayout(k, *variables, bool(self.include_rewards))
        return layout, ActionSet.of(data, self.action_grid)
