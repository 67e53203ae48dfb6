"""The paper's Algorithms 3 and 4: refit a user's regressor at every backup."""

import numpy as np
from sklearn.base import clone

from markov_gym.offline.bellman import Solver
from markov_gym.offline.iteration.q_function import RegressorQ, chosen_values
from markov_gym.offline.protocols import Regressor
from markov_gym.offline.transitions import Transitions
from markov_gym.support.errors import InputError


def fit_with_regressor(steps: Transitions, solver: Solver, regressor: Regressor) -> RegressorQ:
    q = RegressorQ(_seeded_clone(regressor, solver.seed()), steps.action_vectors, steps.tried)
    inputs = steps.inputs(np.arange(len(steps)))
    next_actions = solver.policy(steps.windows[steps.following]) if solver.policy else None
    value_range = steps.value_range(solver.gamma)

    def backup(targets: np.ndarray) -> np.ndarray:
        q.regressor.fit(inputs, targets)
        values = chosen_values(q(steps.windows)[steps.following], next_actions)
        if not np.isfinite(values).all():
            raise InputError(
                f"The regressor {type(regressor).__name__} predicted values that are not finite. "
                "Scale its inputs, for example in a Pipeline with StandardScaler."
            )
        # A regressor that extrapolates can otherwise feed its own errors without limit.
        return steps.rewards + solver.gamma * ~steps.terminal * np.clip(values, *value_range)

    q.regressor.fit(inputs, solver.iterate(backup, steps.rewards, noisy=True))
    return q


def _seeded_clone(regressor: Regressor, seed: int) -> Regressor:
    copy = clone(regressor, safe=False)
    settings = copy.get_params() if hasattr(copy, "get_params") else {}
    for name, value in settings.items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            copy.set_params(**{name: seed})
    return copy
