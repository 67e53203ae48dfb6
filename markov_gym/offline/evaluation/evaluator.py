"""Choose how to value a policy, do it, and repeat it on resampled episodes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from markov_gym.offline.bellman import Solver
from markov_gym.offline.evaluation.estimate import Estimate
from markov_gym.offline.evaluation.from_logs import evaluate_on_logs, fills_a_table, is_own_log
from markov_gym.offline.evaluation.from_model import evaluate_in_model
from markov_gym.offline.evaluation.proposals import Proposals
from markov_gym.offline.evaluation.support import Support
from markov_gym.offline.evaluation.with_regressor import evaluate_with_regressor
from markov_gym.offline.model.check import MAX_MODEL_ERROR, failure_in_words, held_out_model_error
from markov_gym.offline.model.simulator import suits_a_model
from markov_gym.offline.protocols import Regressor, VectorPolicy
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.forest import N_TREES

RESAMPLE_TREES = 4
MIN_COVERAGE, MAX_EXTRAPOLATED, MAX_DISAGREEMENT = 0.9, 0.1, 0.15


class Resamples(NamedTuple):
    """Estimates from random halves of the episodes.

    A half strays from the whole about as far as the whole does from the truth. Unlike a draw with
    replacement it repeats no episode, which would fool every held-out choice inside a fit.
    """

    estimates: list[Estimate]
    n_pieces: int

    def margin(self, value: float, values: list[float], confidence: float) -> float:
        """Half the width of an interval around ``value``, given what each half makes of it."""
        if not values:
            return np.inf
        half = self.n_pieces // 2
        variance = half / (self.n_pieces - half) * np.mean(np.square(np.subtract(values, value)))
        freedom = min(len(values), self.n_pieces - 1)
        return float(stats.t.ppf((1 + confidence) / 2, freedom) * np.sqrt(variance))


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
        self._steps, self._policy, self._regressor = steps, policy, regressor
        self.proposals = Proposals.of(steps, policy, solver.random)
        self._own_log = is_own_log(steps, self.proposals, solver.gamma)
        self.learner = "logs" if regressor is None else "regressor"
        self.model_error: float | None = None
        if regressor is None and use_model and not self._own_log and suits_a_model(steps):
            self.model_error = held_out_model_error(steps, solver)
            self.learner = "model" if self.model_error <= MAX_MODEL_ERROR else "logs"
        support = Support(steps, solver.random)
        self.estimate = self._estimate(self.learner, solver, support)
        self.coverage = support.coverage(self.proposals.before)
        self.cautions = list(self._cautions(replace(solver), support))

    def resample(self, solver: Solver, count: int) -> Resamples:
        steps, estimates = self._steps, []
        n_pieces = int(steps.pieces()[-1]) + 1
        rough = replace(solver, tol=max(solver.tol, 1e-3))
        for _ in range(count if n_pieces > 1 else 0):
            half = steps.sample(0.5, solver.random)
            estimate = self._estimate(self.learner, rough, None, half)
            if not steps.opens[half].any():  # these blocks of a long episode miss its start
                starts = steps.windows[steps.starts], self.proposals.before[steps.opens]
                estimate = estimate._replace(start_value=float(estimate.function(*starts).mean()))
            estimates.append(estimate)
        return Resamples(estimates, n_pieces)

    def _cautions(self, solver: Solver, support: Support) -> Iterator[str]:
        extrapolated, value = self.estimate.extrapolated, self.estimate.start_value
        # Only in these two cases do the logged steps show the value without averaging it away.
        shown = self._own_log or fills_a_table(self._steps)
        if self.learner == "regressor" and shown:
            other = self._estimate("logs", solver, support)
            extrapolated = other.extrapolated
            if _disagree(value, other.start_value):
                yield (
                    f"The estimate is unreliable: the regressor gives {value:.3g}, but the logged "
                    f"steps show {other.start_value:.3g}. Try another regressor, or none."
                )
        elif self.learner == "logs" and self.model_error is not None:
            other = self._estimate("model", solver, support)
            extrapolated = other.extrapolated
            if _disagree(value, other.start_value):
                yield (
                    f"The estimate is unreliable. {failure_in_words(self.model_error)} So FQE used "
                    f"the logged steps, which give {value:.3g} where the model gives "
                    f"{other.start_value:.3g}. Log episodes of a policy closer to this one."
                )
        elif self.learner != "model" and not shown:
            yield (
                "The estimate may be unreliable: it joins steps of another policy at windows that "
                "are only similar, which pulls it toward that policy's value, and no model was "
                "there to check it. Log episodes of this policy to be sure."
            )
        if (share := support.off_the_grid(self.proposals.before)) > 1 - MIN_COVERAGE:
            yield (
                f"The policy leaves the data: the logged actions lie on a grid of a few values, "
                f"and {share:.0%} of its actions are off that grid. Its value may be that of the "
                "nearest logged actions; log its own to check it."
            )
        elif self.coverage < MIN_COVERAGE:
            yield (
                f"The policy leaves the data: at {1 - self.coverage:.0%} of the logged windows, "
                "no similar step took its action. Its value is an extrapolation; log more varied "
                "actions to check it."
            )
        elif extrapolated > MAX_EXTRAPOLATED:
            yield (
                f"The policy leaves the data: about {extrapolated:.0%} of its discounted future "
                "comes after a step unlike any that was logged. Its value is an extrapolation; log "
                "episodes of a policy closer to this one."
            )

    def _estimate(
        self, learner: str, solver: Solver, support: Support | None, half: np.ndarray | None = None
    ) -> Estimate:
        steps, proposals, n_trees = self._steps, self.proposals, N_TREES
        if half is not None:
            steps, proposals, n_trees = steps.select(half), proposals.select(half), RESAMPLE_TREES
        if self._regressor is not None and learner == "regressor":
            return evaluate_with_regressor(steps, proposals, solver, self._regressor)
        if learner == "model":
            return evaluate_in_model(steps, self._policy, solver, n_trees, support)
        return evaluate_on_logs(steps, proposals, solver, n_trees, support)


def _disagree(value: float, other: float) -> bool:
    return abs(value - other) > MAX_DISAGREEMENT * max(abs(value), abs(other))
