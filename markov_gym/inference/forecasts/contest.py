"""The contest of held-out forecasts: a window against the same window and two more steps.

The residual test excuses whatever its learner might have failed to learn. On a short, smooth log
that is everything, so the contest asks the plain question: does more history forecast far better?
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from markov_gym.forecasting.group_means import group_sums
from markov_gym.forecasting.held_out import best_errors, fit_network, fit_trees, held_out_errors
from markov_gym.forecasting.subsets import SubsetRidge
from markov_gym.inference.forecasts.outcomes import OutcomeProblem
from markov_gym.inference.forecasts.problem import (
    N_STRETCHES,
    ForecastProblem,
    forecast_problem,
)
from markov_gym.inference.forecasts.spread import FARTHEST_LAG, NEAREST_LAG, spread_losses
from markov_gym.inference.series import Series, Signal
from markov_gym.inference.settings import SUGGESTIVE_LEVEL, Settings
from markov_gym.inference.subtest_result import SubtestResult
from markov_gym.verdict.records import NEGLIGIBLE_SHARE, Finding

EXTRA_STEPS = 2
# The most variables for which the shorter window gets a second chance with trees.
MAX_TREE_TARGETS = 4


class Contest(NamedTuple):
    """The outcome for one target, or for the next observation as a whole.

    Attributes:
        pvalue: That the longer window wins by no more than the margin, adjusted by Bonferroni's
            rule for the other contests of its kind.
        share: The share of the target's error that it removes.
    """

    target: Signal
    pvalue: float
    share: float
    aspect: str = "mean"


def forecast_test(
    series: Series,
    order: int,
    settings: Settings,
    rng: np.random.Generator,
    *,
    stepped_reward: bool = False,
) -> SubtestResult:
    """Hold three kinds of contest. The window fails if it loses any by more than its margin.

    The law of (next observation, reward, termination) is that of the next observation, times that
    of the other two given it. So history must add nothing to either, nor to the errors' spread.

    Args:
        stepped_reward: The reward is a step function, which only trees can forecast.
    """
    problem = forecast_problem(series, order + EXTRA_STEPS, order, settings, rng)
    if problem is None:
        return SubtestResult(pvalue=1.0)
    ridge = problem.ridge(order, rng)
    window = problem.inputs[:, ridge.base]
    errors = ridge.errors(ridge.base)
    contests = [
        *_observation_contests(problem, ridge, errors, settings, rng),
        *_outcome_contests(OutcomeProblem(problem, order), stepped_reward, settings, rng),
        *_spread_contests(problem, window, errors, settings, rng),
    ]
    findings = [_finding(contest, order) for contest in contests]
    pvalue = min((finding.pvalue for finding in findings), default=1.0)
    return SubtestResult(pvalue, tuple(f for f in findings if f.pvalue < SUGGESTIVE_LEVEL))


def _observation_contests(
    problem: ForecastProblem,
    ridge: SubsetRidge,
    errors: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> list[Contest]:
    """Where the ridge says that history wins, the shorter window first gets better learners.

    Args:
        errors: The ridge's, from the shorter window.
    """
    linear = problem.losses(ridge.linear_errors(ridge.base))
    long = problem.losses(ridge.errors(ridge.everything))

    def judge(short_errors: np.ndarray) -> list[Contest]:
        short = problem.losses(short_errors)
        return list(_judge_observations(problem, linear, short, long, settings))

    errors = errors.copy()
    inputs = problem.inputs[:, ridge.base]
    values = problem.targets.values
    contests = judge(errors)
    if any(contest.pvalue < SUGGESTIVE_LEVEL for contest in contests):
        by_network = held_out_errors(fit_network, inputs, values, problem.folds, rng)
        errors = best_errors(errors, by_network)
        contests = judge(errors)
    suspects = [
        c.target for c in sorted(contests, key=lambda c: c.pvalue) if c.pvalue < SUGGESTIVE_LEVEL
    ]
    if suspects:
        positions = [problem.targets.signals.index(signal) for signal in suspects]
        columns = np.flatnonzero(np.isin(problem.targets.owner, positions))[:MAX_TREE_TARGETS]
        by_trees = held_out_errors(fit_trees, inputs, values[:, columns], problem.folds, rng)
        errors[:, columns] = best_errors(errors[:, columns], by_trees)
        contests = judge(errors)
    return contests


def _judge_observations(
    problem: ForecastProblem,
    linear: np.ndarray,
    short: np.ndarray,
    long: np.ndarray,
    settings: Settings,
) -> Iterator[Contest]:
    """A contest for each variable, and one for all, from three forecasts' squared errors.

    History can stand in for a curve that the learner missed. So where the shorter window's best
    learner cut a linear fit's error by some factor, a better one is assumed to do so once more.
    """
    signals = problem.targets.signals
    observed = [i for i, signal in enumerate(signals) if signal.role == "observation"]
    if not observed:
        return
    curvature = np.minimum(short.mean(axis=0) / (linear.mean(axis=0) + 1e-30), 1)
    ratios = _log_ratios(short * curvature, long)
    shares = _removed_shares(short, long)
    if len(observed) > 1:
        for i in observed:
            pvalue = _pvalue(ratios[:, i], settings.variable_margin, len(observed))
            yield Contest(signals[i], pvalue, shares[i])
    overall = _pvalue(ratios[:, observed].mean(axis=1), settings.overall_margin)
    best = min(observed, key=lambda i: ratios[:, i].mean())
    yield Contest(signals[best], overall, shares[best])


def _outcome_contests(
    problem: OutcomeProblem, stepped_reward: bool, settings: Settings, rng: np.random.Generator
) -> Iterator[Contest]:
    if not problem.signals:
        return
    ridge = problem.ridge(rng)
    short = ridge.errors(ridge.base)
    long = ridge.errors(ridge.everything)

    def pvalues() -> list[float]:
        ratios = _log_ratios(np.square(short), np.square(long))
        return [
            _pvalue(column, settings.overall_margin, len(problem.signals)) for column in ratios.T
        ]

    if stepped_reward:
        long = best_errors(long, problem.tree_errors(ridge.everything, rng))
    for second_chance in problem.tree_errors, problem.network_errors:
        if min(pvalues()) < SUGGESTIVE_LEVEL:
            short = best_errors(short, second_chance(ridge.base, rng))
    shares = _removed_shares(np.square(short), np.square(long))
    yield from map(Contest, problem.signals, pvalues(), shares)


def _spread_contests(
    problem: ForecastProblem,
    window: np.ndarray,
    errors: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> Iterator[Contest]:
    signals, short, long = spread_losses(problem, window, errors, settings, rng)
    if not signals:
        return
    ratios = _log_ratios(short, long)
    for signal, ratio, share in zip(signals, ratios.T, _removed_shares(short, long), strict=True):
        pvalue = _pvalue(ratio, settings.spread_margin, len(signals))
        yield Contest(signal, pvalue, share, "spread")


def _log_ratios(short: np.ndarray, long: np.ndarray) -> np.ndarray:
    """log((L_long + e) / (L_short + e)) in each of some equal stretches of the steps.

    L is a mean squared error, as a share of the target's variance. A ratio weighs calm and wild
    stretches alike. The negligible share e keeps a gain between two tiny errors from counting.
    """
    stretches = np.arange(len(short)) * N_STRETCHES // len(short)
    short_sums = group_sums(stretches, short + NEGLIGIBLE_SHARE)
    long_sums = group_sums(stretches, long + NEGLIGIBLE_SHARE)
    return np.log(long_sums / short_sums, dtype=np.float64)


def _pvalue(log_ratios: np.ndarray, margin: float, n_contests: int = 1) -> float:
    """Student's one-sided test that history removes no more than ``margin`` of the error."""
    standard_error = log_ratios.std(ddof=1) / np.sqrt(len(log_ratios))
    t = (log_ratios.mean() - np.log1p(-margin)) / max(standard_error, 1e-12)
    return min(n_contests * float(stdtr(len(log_ratios) - 1, t)), 1.0)


def _removed_shares(short: np.ndarray, long: np.ndarray) -> list[float]:
    removed = 1 - long.sum(axis=0) / (short.sum(axis=0) + 1e-30)
    return removed.clip(0, 1).tolist()


def _finding(contest: Contest, order: int) -> Finding:
    name = contest.target.name
    pvalue = contest.pvalue
    if contest.aspect == "spread":
        lags = NEAREST_LAG, FARTHEST_LAG
        role = contest.target.role
        return Finding(name, name, role, *lags, contest.share, pvalue, "spread", form="error")
    lags = order, order + EXTRA_STEPS - 1
    return Finding(name, "window", "window", *lags, contest.share, pvalue)
