"""The paper's Algorithm 4: value a policy with a user's regressor."""

from dataclasses import dataclass

import numpy as np

from markov_gym.offline.bellman import Solver
from markov_gym.offline.evaluation.estimate import Estimate
from markov_gym.offline.evaluation.policy_actions import PolicyActions
from markov_gym.offline.protocols import Regressor
from markov_gym.offline.refitting import refit_until_settled
from markov_gym.offline.transitions import Transitions


@dataclass(frozen=True, eq=False)
class _RegressorValue:
    regressor: Regressor

    def __call__(self, windows: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return np.ravel(self.regressor.predict(np.hstack([windows, actions], dtype=np.float64)))


def evaluate_with_regressor(
    steps: Transitions, policy_actions: PolicyActions, solver: Solver, regressor: Regressor
) -> Estimate:
    following = steps.windows[steps.following]

    def next_values(fitted: Regressor) -> np.ndarray:
        return _RegressorValue(fitted)(following, policy_actions.after)

    fitted = refit_until_settled(steps, solver, regressor, next_values)
    function = _RegressorValue(fitted)
    values = function(steps.windows[steps.starts], policy_actions.before[steps.opens])
    return Estimate(function, float(values.mean()))
