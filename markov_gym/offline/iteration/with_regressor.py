"""The paper's Algorithm 3: refit a user's regressor at every backup."""

import numpy as np

from markov_gym.offline.actions import LoggedActions
from markov_gym.offline.bellman import Solver
from markov_gym.offline.iteration.q_function import RegressorQ
from markov_gym.offline.protocols import Regressor
from markov_gym.offline.refitting import refit_until_settled
from markov_gym.offline.transitions import Transitions


def fit_with_regressor(
    steps: Transitions, actions: LoggedActions, solver: Solver, regressor: Regressor
) -> RegressorQ:
    def best_values(fitted: Regressor) -> np.ndarray:
        q = RegressorQ(fitted, actions.vectors, actions.tried)
        return q(steps.windows).max(axis=1)[steps.following]

    fitted = refit_until_settled(steps, solver, regressor, best_values)
    return RegressorQ(fitted, actions.vectors, actions.tried)
