"""Choose how to value a policy, do it, and repeat it on resampled episodes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from markov_gym.offline.bellman import Solver
from markov_gym.offline.evaluation.coverage import Support
from markov_gym.offline.evaluation.estimate import Estimate
from markov_gym.offline.evaluation.from_logs import evaluate_on_logs, fills_a_table, is_own_log
from markov_gym.offline.evaluation.from_model import evaluate_in_model
from markov_gym.offline.evaluation.policy_actions import PolicyActions
from markov_gym.offline.evaluation.with_regressor import evaluate_with_regressor
from markov_gym.offline.model.check import MAX_MODEL_ERROR, failure_in_words, held_out_model_error
from markov_gym.offline.model.simulator import suits_a_model
from markov_gym.offline.protocols import Regressor, VectorPolicy
from markov_gym.offline.transitions import FEWEST_EPISODES, Transitions
from markov_gym.offline.trees.forest import N_TREES

# A refit only measures the spread, so it needs fewer trees and a looser tolerance.
RESAMPLE_TREES = 4
RESAMPLE_TOLERANCE = 1e-3
# Beyond these shares, fit warns.
MIN_COVERAGE = 0.9
MAX_EXTRAPOLATED = 0.1
MAX_DISAGREEMENT = 0.15


class Resamples(NamedTuple):
    """Estimates from random halves of the episodes.

    A half strays from the whole about as far as the whole does from the truth. Unlike a draw with
    replacement it repeats no episode, which would fool every held-out choice inside a fit.
    """

    estimates: list[Estimate]
    n_pieces: int

    def margin(self, value: float, values: list[float], confidence: float) -> float:
        """Half the width of a t interval around ``value``, given what each half makes of it.

        For ``h`` of ``n`` pieces, the variance is ``h / (n - h)`` times the halves' mean squared
        deviation, as in the delete-d jackknife.
        """
        if not values:
            return np.inf
        half = self.n_pieces // 2
        variance = half / (self.n_pieces - half) * np.mean(np.square(np.subtract(values, value)))
        degrees_of_freedom = min(len(values), self.n_pieces - 1)
        return _t_margin(np.sqrt(variance), degrees_of_freedom, confidence)


class Evaluator:
    """Values one policy on one log.

    Attributes:
        learner: ``"regressor"``, ``"logs"`` or ``"model"``.
        model_error: The result of the model's check, or None if no model was wanted.
        cautions: Reasons to distrust the estimate, in words.
    """

    def __init__(
        self,
        steps: Transitions,
        policy: VectorPolicy,
        solver: Solver,
        regressor: Regressor | None,
        use_model: bool,
    ) -> None:
        self._steps = steps
        self._policy = policy
        self._regressor = regressor
        self.n_starts = len(steps.starts)
        self._policy_actions = PolicyActions.of(steps, policy, solver.random)
        self._own_log = is_own_log(steps, self._policy_actions, solver.gamma)
        self.learner = "logs" if regressor is None else "regressor"
        self.model_error: float | None = None
        if regressor is None and use_model and not self._own_log and suits_a_model(steps):
            self.model_error = held_out_model_error(steps, solver)
            self.learner = "model" if self.model_error <= MAX_MODEL_ERROR else "logs"
        support = Support(steps, solver.random)
        self.estimate = self._estimate(self.learner, solver, support)
        self.coverage = support.coverage(self._policy_actions.before)
        # With a copy of the solver, whose record of convergence must stay that of the estimate.
        self.cautions = self._cautions(replace(solver), support)

    def resample(self, solver: Solver, count: int) -> Resamples:
        steps = self._steps
        n_pieces = int(steps.pieces()[-1]) + 1
        if n_pieces == 1:
            return Resamples([], n_pieces)
        rough = replace(solver, tol=max(solver.tol, RESAMPLE_TOLERANCE))
        estimates = []
        for _ in range(count):
            half = steps.sample(0.5, solver.random)
            estimate = self._estimate(self.learner, rough, None, half)
            if not steps.opens[half].any():  # these blocks of a long episode miss its start
                estimate = estimate._replace(start_value=float(self._at_starts(estimate).mean()))
            estimates.append(estimate)
        return Resamples(estimates, n_pieces)

    def start_margin(self, confidence: float) -> float:
        """Half the width of a t interval for the mean value of a few starts.

        Resampling whole episodes shows this error too, so with enough of them it is 0. It is also
        0 for a single start, whose spread nothing can show.
        """
        if not 1 < self.n_starts < FEWEST_EPISODES:
            return 0.0
        standard_error = stats.sem(self._at_starts(self.estimate))
        return _t_margin(standard_error, self.n_starts - 1, confidence)

    def _at_starts(self, estimate: Estimate) -> np.ndarray:
        steps = self._steps
        start_actions = self._policy_actions.before[steps.opens]
        return estimate.function(steps.windows[steps.starts], start_actions)

    def _cautions(self, solver: Solver, support: Support) -> list[str]:
        # Only in these two cases do the logged steps show the value without averaging it away.
        logs_show_value = self._own_log or fills_a_table(self._steps)
        second = None
        if self.learner == "regressor" and logs_show_value:
            second = self._estimate("logs", solver, support)
        elif self.learner == "logs" and self.model_error is not None:
            second = self._estimate("model", solver, support)

        cautions = []
        if second is not None:
            cautions.append(self._disagreement(second.start_value))
        elif self.learner != "model" and not logs_show_value:
            cautions.append(
                "The estimate may be unreliable: it joins steps of another policy at windows that "
                "are only similar, which pulls it toward that policy's value, and no model was "
                "there to check it. Log episodes of this policy to be sure."
            )
        extrapolated = (second or self.estimate).extrapolated
        cautions.append(self._departure(support, extrapolated))
        return [caution for caution in cautions if caution]

    def _disagreement(self, second_value: float) -> str | None:
        """The caution, if a second way of valuing the policy gives another answer."""
        value = self.estimate.start_value
        if abs(value - second_value) <= MAX_DISAGREEMENT * max(abs(value), abs(second_value)):
            return None
        if self.model_error is None:
            return (
                f"The estimate is unreliable: the regressor gives {value:.3g}, but the logged "
                f"steps show {second_value:.3g}. Try another regressor, or none."
            )
        return (
            f"The estimate is unreliable. {failure_in_words(self.model_error)} So FQE used "
            f"the logged steps, which give {value:.3g} where the model gives "
            f"{second_value:.3g}. Log episodes of a policy closer to this one."
        )

    def _departure(self, support: Support, extrapolated: float) -> str | None:
        """The caution, if the policy does what the logs do not show."""
        off_the_grid = support.off_the_grid(self._policy_actions.before)
        if off_the_grid > 1 - MIN_COVERAGE:
            return (
                f"The policy leaves the data: the logged actions lie on a grid of a few values, "
                f"and {off_the_grid:.0%} of its actions are off that grid. Its value may be that "
                "of the nearest logged actions; log its own to check it."
            )
        if self.coverage < MIN_COVERAGE:
            return (
                f"The policy leaves the data: at {1 - self.coverage:.0%} of the logged windows, "
                "no similar step took its action. Its value is an extrapolation; log more varied "
                "actions to check it."
            )
        if extrapolated > MAX_EXTRAPOLATED:
            return (
                f"The policy leaves the data: about {extrapolated:.0%} of its discounted future "
                "comes after a step unlike any that was logged. Its value is an extrapolation; log "
                "episodes of a policy closer to this one."
            )
        return None

    def _estimate(
        self, learner: str, solver: Solver, support: Support | None, half: np.ndarray | None = None
    ) -> Estimate:
        steps = self._steps
        policy_actions = self._policy_actions
        n_trees = N_TREES
        if half is not None:
            steps = steps.select(half)
            policy_actions = policy_actions.select(half)
            n_trees = RESAMPLE_TREES
        if self._regressor is not None and learner == "regressor":
            return evaluate_with_regressor(steps, policy_actions, solver, self._regressor)
        if learner == "model":
            return evaluate_in_model(steps, self._policy, solver, n_trees, support)
        return evaluate_on_logs(steps, policy_actions, solver, n_trees, support)


def _t_margin(standard_error: float, degrees_of_freedom: int, confidence: float) -> float:
    return float(stats.t.ppf((1 + confidence) / 2, degrees_of_freedom) * standard_error)
