"""The residual test of one order: fit both directions, measure the moments, audit the learner."""

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from markov_gym.forecasting.chunks import Threads, cached
from markov_gym.inference.residuals import findings
from markov_gym.inference.residuals.audit import Audit
from markov_gym.inference.residuals.columns import Variables
from markov_gym.inference.residuals.fit import Fit, Steps
from markov_gym.inference.residuals.focus import focused
from markov_gym.inference.residuals.forward import Forward
from markov_gym.inference.residuals.past import Past
from markov_gym.inference.residuals.products import Moments
from markov_gym.inference.residuals.weights import moment_weights
from markov_gym.inference.series import Series
from markov_gym.inference.settings import Settings
from markov_gym.inference.subtest_result import SubtestResult
from markov_gym.inference.time_trends import likely_causes

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

# A moment with a smaller adjusted p-value is as good a finding as the best one.
CLEAR = np.log(1e-3)


class ResidualTest:
    """``regressor`` is the user's, if any."""

    def __init__(
        self,
        series: Series,
        settings: Settings,
        regressor: "BaseEstimator | None",
        rng: np.random.Generator,
    ) -> None:
        self.series, self.settings, self._regressor = series, settings, regressor
        self._variables = Variables(series, settings, rng)

    def default_lookback(self, order: int) -> int:
        """A fixed number of steps before the window, or fewer when the observations are wide."""
        settings = self.settings
        affordable = settings.max_lag_features // max(len(self._variables.history.signals), 1)
        return order - 1 + int(np.clip(affordable, settings.min_depth, settings.depth))

    def is_costly(self, order: int) -> bool:
        """Order 1 is always searched, to say which variables need history."""
        return order > 1 and len(self.series.stacked) > self.settings.n_focused_columns

    def measure(self, order: int, rng: np.random.Generator, threads: Threads) -> SubtestResult:
        steps = Steps(focused(self._variables, order, rng), order, rng)
        if not steps.targets.signals:
            return SubtestResult(1.0)
        errors = steps.targets.per_target(Fit(steps, self._regressor, rng, threads).mean_squares)
        return SubtestResult(1.0, errors=_by_name(steps, np.minimum(errors, 1)))

    def test(
        self, order: int, lookback: int, rng: np.random.Generator, threads: Threads
    ) -> SubtestResult:
        steps = Steps(focused(self._variables, order, rng), order, rng)
        if steps.targets.signals and steps.variables.history.signals:
            return _searched(
                steps, Fit(steps, self._regressor, rng, threads), lookback, rng, threads
            )
        # Nothing varies to be remembered.
        hidden = min(_detectable_correlation(len(steps.rows), 1.0) ** 2, 1.0)
        enough = hidden <= self.settings.max_hidden_share
        return SubtestResult(1.0, hidden_share=hidden, hidden_change=0.0, enough_data=enough)


def _searched(
    steps: Steps, fit: Fit, lookback: int, rng: np.random.Generator, threads: Threads
) -> SubtestResult:
    targets, settings, n_rows = steps.targets, steps.settings, len(steps.rows)
    forward = Forward(steps, fit, rng)
    past = Past(steps, fit, forward, lookback, rng)
    backward = fit.learner.backward_residuals(cached(past))
    weights = moment_weights(steps, forward, past) * steps.variables.tested_share
    moments = Moments(steps, forward, backward, fit.learner.inflation, weights, threads)
    audit = Audit(steps, fit, forward, past, backward)

    suspect = np.log(settings.audit_level)
    unaudited, shares = moments.log_bounds(), np.square(moments.correlations)
    bounds = shown_bounds = moments.log_bounds(audit.allowances())
    appeal = shares * findings.plainness(forward, past)
    if not fit.exact and unaudited.min() < suspect:
        rows, columns = _suspects(bounds, appeal, forward.owners, suspect, settings.n_audited)
        largest = np.argsort(-np.square(fit.errors).mean(axis=0).round(3), kind="stable")
        audit.challenge(np.append(rows, largest[: settings.n_audited // 3]), columns, rng, threads)
        shown_bounds = moments.log_bounds(audit.allowances())
        bounds = np.maximum(shown_bounds, suspect)  # only an audited moment may reject
        bounds[rows, columns] = shown_bounds[rows, columns]

    pvalue, found = moments.pvalue(bounds.min(), rng), []
    for target in range(len(targets.signals)):
        own = np.flatnonzero(forward.owners == target)
        if (best := bounds[own].min()) < suspect or best == bounds.min():
            choice = np.where(bounds[own] <= max(best, CLEAR), appeal[own], -1).argmax()
            row, column = own[choice // bounds.shape[1]], choice % bounds.shape[1]
            adjusted = pvalue if best == bounds.min() else float(np.exp(min(best, 0)))
            share = float(shares[row, column])
            found.append(findings.finding(steps, forward, past, (row, column), share, adjusted))

    errors = fit.mean_squares
    errors = np.minimum(targets.per_target(errors * (1 - audit.network_gains[: len(errors)])), 1)
    unlearned = targets.per_target(audit.forward_shares()[: len(targets.owner)])
    plain, joint = (
        _detectable_correlation(fit.n_effective, weight)
        for weight in (np.median(weights.max(axis=0)), weights.min())
    )
    # Joint memory seldom has just the shape of one moment, which may see only a third of it.
    hidden = np.minimum(3 * np.square(joint + unlearned), 1)
    rare = targets.per_target(targets.n_events) < settings.min_events
    worst = int(np.argmax(hidden * errors - rare))
    limited = bool(unaudited.min() < CLEAR <= bounds.min())
    needed = max(settings.min_audited_steps, settings.min_steps_per_input * fit.n_inputs)
    return SubtestResult(
        pvalue,
        tuple(found),
        likely_causes(steps, forward, past, shares, bounds < suspect),
        statistic=float(moments.z().max()),
        hidden_share=float(hidden[worst]),
        hidden_change=float(hidden[worst] * errors[worst]),
        hidden_target=targets.signals[worst].name,
        rare_targets=tuple(s.name for s in compress(targets.signals, rare)),
        errors=_by_name(steps, errors),
        enough_data=plain**2 <= settings.max_hidden_share and (n_rows >= needed or not limited),
        learner_limited=limited,
        evidence=findings.evidence(steps, forward, past, shares, shown_bounds),
    )


def _by_name(steps: Steps, errors: np.ndarray) -> dict[str, float]:
    return {s.name: float(error) for s, error in zip(steps.targets.signals, errors, strict=True)}


def _suspects(
    bounds: np.ndarray, appeal: np.ndarray, owners: np.ndarray, level: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The moments to audit. The targets take turns to offer their plainest and their surest."""
    rows, columns = np.nonzero(bounds < level)
    turns = np.full(len(rows), np.inf)
    for score in (-appeal[rows, columns], bounds[rows, columns]):
        ranked = np.lexsort((score, owners[rows]))
        places = np.arange(len(rows)) - np.searchsorted(owners[rows][ranked], owners[rows][ranked])
        turns[ranked] = np.minimum(turns[ranked], places)
    chosen = np.lexsort((bounds[rows, columns], turns))[:count]
    return rows[chosen], columns[chosen]


def _detectable_correlation(n_steps: int, weight: float) -> float:
    """What a moment with this share of the level 0.01 needs, to be found 4 times in 5."""
    z = -ndtri(0.01 * min(weight, 1e-3) / 2) + ndtri(0.8)
    return float(z / np.sqrt(max(n_steps, 1)))
