"""Refit a user's regressor at every backup, as the paper's Algorithms 3 and 4 do."""

from collections.abc import Callable

import numpy as np
from sklearn.base import clone

from markov_gym.offline.bellman import Solver
from markov_gym.offline.protocols import Regressor
from markov_gym.offline.transitions import Transitions
from markov_gym.support.errors import InputError


def refit_until_settled(
    steps: Transitions,
    solver: Solver,
    regressor: Regressor,
    next_values: Callable[[Regressor], np.ndarray],
) -> Regressor:
    """A clone fitted to Q. ``next_values`` reads from a fit the value after each step."""
    fitted = _seeded_clone(regressor, solver.seed())
    inputs = steps.inputs(np.arange(len(steps)))
    discounts = steps.discounts(solver.gamma)
    value_range = steps.value_range(solver.gamma)

    def backup(targets: np.ndarray) -> np.ndarray:
        fitted.fit(inputs, targets)
        values = next_values(fitted)
        if not np.isfinite(values).all():
            raise InputError(
                f"The regressor {type(regressor).__name__} predicted values that are not finite. "
                "Scale its inputs, for example in a Pipeline with StandardScaler."
            )
        # A regressor that extrapolates can otherwise feed its own errors without limit.
        return steps.rewards + discounts * np.clip(values, *value_range)

    fitted.fit(inputs, solver.iterate(backup, steps.rewards, noisy=True))
    return fitted


def _seeded_clone(regressor: Regressor, seed: int) -> Regressor:
    copy = clone(regressor, safe=False)
    settings = copy.get_params() if hasattr(copy, "get_params") else {}
    for name, value in settings.items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            copy.set_params(**{name: seed})
    return copy
