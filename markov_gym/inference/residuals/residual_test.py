"""The residual test of one order: fit both directions, measure the moments, audit the learner."""

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from markov_gym.forecasting.chunks import Threads, cached
from markov_gym.inference.codes import places_within
from markov_gym.inference.residuals.audit import Audit, ChallengerGains
from markov_gym.inference.residuals.challengers import Challengers
from markov_gym.inference.residuals.features.forward import ForwardFeatures
from markov_gym.inference.residuals.features.past import PastFeatures
from markov_gym.inference.residuals.findings import MomentReader
from markov_gym.inference.residuals.moments import Moments
from markov_gym.inference.residuals.power import (
    detectable_correlation,
    has_enough_steps,
    hidden_shares,
)
from markov_gym.inference.residuals.regression.columns import EncodedVariables
from markov_gym.inference.residuals.regression.fit import WindowFit
from markov_gym.inference.residuals.regression.focus import focused
from markov_gym.inference.residuals.regression.sample import StepSample
from markov_gym.inference.residuals.weights import moment_weights
from markov_gym.inference.series import Series
from markov_gym.inference.settings import CLEAR_LEVEL, DECISIVE_LEVEL, SUGGESTIVE_LEVEL, Settings
from markov_gym.inference.subtest_result import SubtestResult
from markov_gym.inference.time_trends import likely_causes

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator


class ResidualTest:
    """Encodes the variables once, and tests any order. ``regressor`` is the user's, if any."""

    def __init__(
        self,
        series: Series,
        settings: Settings,
        regressor: "BaseEstimator | None",
        rng: np.random.Generator,
    ) -> None:
        self.series = series
        self.settings = settings
        self._regressor = regressor
        self._variables = EncodedVariables(series, settings, rng)

    def default_lookback(self, order: int) -> int:
        """A fixed number of steps before the window, or fewer when the observations are wide."""
        settings = self.settings
        affordable = settings.max_lag_features // max(len(self._variables.history.signals), 1)
        return order - 1 + int(np.clip(affordable, settings.min_depth, settings.depth))

    def is_costly(self, order: int) -> bool:
        """Order 1 is always searched, to say which variables need history."""
        return order > 1 and len(self.series.stacked) > self.settings.n_focused_columns

    def measure(self, order: int, rng: np.random.Generator, threads: Threads) -> SubtestResult:
        """Only the targets' held-out errors."""
        steps = StepSample(focused(self._variables, order, rng), order, rng)
        if not steps.targets.signals:
            return SubtestResult(pvalue=1.0)
        fit = WindowFit(steps, self._regressor, rng, threads)
        errors = np.minimum(steps.targets.per_target(fit.mean_squares), 1)
        return SubtestResult(pvalue=1.0, errors=steps.targets.by_name(errors))

    def test(
        self, order: int, lookback: int, rng: np.random.Generator, threads: Threads
    ) -> SubtestResult:
        steps = StepSample(focused(self._variables, order, rng), order, rng)
        if not steps.targets.signals or not steps.variables.history.signals:
            return _nothing_to_remember(steps)
        fit = WindowFit(steps, self._regressor, rng, threads)
        return _MomentSearch(steps, fit, lookback, rng, threads).result()


class _MomentSearch:
    """Correlates the fit's errors with the past, and discounts what the learner could cause."""

    def __init__(
        self,
        steps: StepSample,
        fit: WindowFit,
        lookback: int,
        rng: np.random.Generator,
        threads: Threads,
    ) -> None:
        self._steps = steps
        self._fit = fit
        self._rng = rng
        self._threads = threads
        self._forward = ForwardFeatures(steps, fit, rng)
        self._past = PastFeatures(steps, fit, self._forward, lookback, rng)
        self._backward = fit.learner.backward_residuals(cached(self._past))
        weights = moment_weights(steps, self._forward, self._past) * steps.variables.tested_share
        self._moments = Moments(
            steps, self._forward, self._backward, fit.learner.inflation, weights, threads
        )
        self._audit = Audit(steps, fit, self._forward, self._past, self._backward)
        self._reader = MomentReader(steps, self._forward, self._past, self._moments.correlations)

    def result(self) -> SubtestResult:
        steps = self._steps
        targets = steps.targets
        moments = self._moments
        log_audit_level = np.log(SUGGESTIVE_LEVEL)

        best_unaudited = moments.log_pvalues().min()
        gains = ChallengerGains.zeros(self._forward, self._past)
        log_pvalues = self._log_pvalues(gains)
        deciding = log_pvalues
        if best_unaudited < log_audit_level and not self._fit.is_exact:
            suspects = self._suspects(log_pvalues)
            gains = self._challenge(suspects)
            log_pvalues = self._log_pvalues(gains)
            # Only an audited moment may reject.
            deciding = np.maximum(log_pvalues, log_audit_level)
            deciding[suspects] = log_pvalues[suspects]
        pvalue = moments.joint_pvalue(deciding.min(), self._rng)
        learner_limited = bool(best_unaudited < np.log(CLEAR_LEVEL) <= deciding.min())
        is_significant = deciding < log_audit_level

        errors = self._target_errors(gains)
        unlearned = targets.per_target(self._audit.forward_shares(gains)[: len(targets.owner)])
        hidden = hidden_shares(self._fit, moments.weights, unlearned)
        hidden_changes = hidden * errors
        is_rare = targets.per_target(targets.n_events) < steps.settings.min_events
        # The target in which most could hide, and a rare one only if all are.
        worst = int(np.argmax(np.where(is_rare, hidden_changes - 1, hidden_changes)))

        return SubtestResult(
            pvalue,
            findings=self._reader.findings(deciding, pvalue),
            likely_causes=likely_causes(
                steps, self._forward, self._past, self._reader.shares, is_significant
            ),
            statistic=float(moments.z_scores().max()),
            hidden_share=float(hidden[worst]),
            hidden_change=float(hidden_changes[worst]),
            hidden_target=targets.signals[worst].name,
            rare_targets=tuple(signal.name for signal in compress(targets.signals, is_rare)),
            errors=targets.by_name(errors),
            enough_data=has_enough_steps(
                self._fit, moments.weights, steps.settings.max_hidden_share
            ),
            learner_limited=learner_limited,
            evidence=self._reader.evidence(log_pvalues),
        )

    def _log_pvalues(self, gains: ChallengerGains) -> np.ndarray:
        return self._moments.log_pvalues(self._audit.allowances(gains))

    def _suspects(self, log_pvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moments to audit. The targets take turns to offer their plainest and their surest."""
        rows, columns = np.nonzero(log_pvalues < np.log(SUGGESTIVE_LEVEL))
        owners = self._forward.owners[rows]
        own_log_pvalues = log_pvalues[rows, columns]
        plainest_turns = _ranks_within(owners, -self._reader.report_priority[rows, columns])
        surest_turns = _ranks_within(owners, own_log_pvalues)
        turns = np.minimum(plainest_turns, surest_turns)
        chosen = np.lexsort((own_log_pvalues, turns))[: self._steps.settings.n_audited]
        return rows[chosen], columns[chosen]

    def _challenge(self, suspects: tuple[np.ndarray, np.ndarray]) -> ChallengerGains:
        challengers = Challengers(
            self._steps,
            self._fit,
            self._forward,
            self._past,
            self._backward,
            suspects,
            self._rng,
            self._threads,
        )
        stages = challengers.stages(self._rng)
        early_gains = next(stages)
        if self._is_settled(early_gains, suspects):
            return early_gains
        return next(stages)

    def _is_settled(self, gains: ChallengerGains, suspects: tuple[np.ndarray, np.ndarray]) -> bool:
        """Whether the order is rejected beyond doubt, and the network sees no error to learn."""
        n_errors = len(self._steps.targets.owner)
        if gains.forward_by_network[:n_errors].any():
            return False
        return self._log_pvalues(gains)[suspects].min(initial=0) < np.log(DECISIVE_LEVEL)

    def _target_errors(self, gains: ChallengerGains) -> np.ndarray:
        """Each target's held-out error, less what the network still forecast of it."""
        mean_squares = self._fit.mean_squares
        remaining = mean_squares * (1 - gains.forward_by_network[: len(mean_squares)])
        return np.minimum(self._steps.targets.per_target(remaining), 1)


def _ranks_within(groups: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Each entry's rank among those of its group, from 0 for the lowest score."""
    by_score = np.argsort(scores, kind="stable")
    ranks = np.empty(len(scores), dtype=np.intp)
    ranks[by_score] = places_within(groups[by_score].tolist())
    return ranks


def _nothing_to_remember(steps: StepSample) -> SubtestResult:
    """No target varies, or nothing in the past does."""
    hidden = min(detectable_correlation(len(steps.rows), weight=1.0) ** 2, 1.0)
    enough_data = hidden <= steps.settings.max_hidden_share
    return SubtestResult(1.0, hidden_share=hidden, hidden_change=0.0, enough_data=enough_data)
