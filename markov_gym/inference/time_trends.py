"""Whether the prediction error follows the time, which can pass for memory.

The unit of every test here is a period of whole episodes. So a value that is hidden and drawn
afresh for each episode is no trend.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from markov_gym.forecasting.group_means import group_sums, held_out_means
from markov_gym.inference.residuals.features.forward import ForwardFeatures
from markov_gym.inference.residuals.features.past import PastFeatures, PastKind
from markov_gym.inference.residuals.regression.sample import StepSample
from markov_gym.inference.series import Cause, Series
from markov_gym.inference.settings import CLEAR_LEVEL

N_PERIODS = 40
MIN_PERIODS = 8
N_AGE_BINS = 16
# Keeps a division finite where a column is constant.
TINY = 1e-9


class Trend(NamedTuple):
    """For each column: the p-value of no trend, and the share of variance that time explains."""

    pvalues: np.ndarray
    shares: np.ndarray


def likely_causes(
    steps: StepSample,
    forward: ForwardFeatures,
    past: PastFeatures,
    shares: np.ndarray,
    significant: np.ndarray,
) -> tuple[Cause, ...]:
    """The kinds of time that explain much of what history does, the strongest first.

    Args:
        shares: How much of each forward feature each past feature explains.
        significant: Where that is beyond chance.
    """
    by_history = np.max(shares * significant, axis=1)
    features = np.flatnonzero(by_history)
    if len(features) == 0:
        return ()
    chunks = steps.sampled_chunks
    rows = np.concatenate([chunk.rows for chunk in chunks])
    values = np.vstack([forward(chunk)[:, features] for chunk in chunks])
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + TINY)

    level = CLEAR_LEVEL / len(features)
    strengths = {}
    for cause, trend in _trends(steps.series, rows, values).items():
        # Beside a window that follows the time, the time itself explains more than its means do.
        is_this_time = [f.kind == PastKind.TIME and f.signal.name == cause for f in past.features]
        by_time_itself = np.max(shares[features] * is_this_time, axis=1)
        by_time = np.maximum(trend.shares, by_time_itself)
        strengths[cause] = np.max(by_time / by_history[features] * (trend.pvalues < level))
    likely = [cause for cause in strengths if strengths[cause] >= steps.settings.time_share]
    return tuple(sorted(likely, key=lambda cause: -strengths[cause]))


def _trends(series: Series, rows: np.ndarray, values: np.ndarray) -> dict[Cause, Trend]:
    """A clock shows only across episodes. With few of them, drift is sought within them too."""
    n_rows = len(series.age)
    periods = _numbered(series.start[rows] * N_PERIODS // n_rows)
    if periods.max() + 1 >= MIN_PERIODS:
        clock = _clock(values, series.age[rows], periods)
        return {"clock": clock, "drift": _drift(values, periods)}
    periods = _numbered(rows * MIN_PERIODS // n_rows)
    return {"drift": _drift(values, periods)}


def _numbered(labels: np.ndarray) -> np.ndarray:
    _, numbers = np.unique(labels, return_inverse=True)
    return numbers


def _drift(values: np.ndarray, periods: np.ndarray) -> Trend:
    """Spearman's correlation of the periods' means with the time, or with the period before."""
    counts = np.bincount(periods)
    means = group_sums(periods, values) / counts[:, None]
    middle = (len(means) - 1) / 2
    ranks = means.argsort(axis=0).argsort(axis=0) - middle
    time = np.arange(len(means)) - middle
    with_time = np.abs(time @ ranks)
    with_previous = np.sum(ranks[1:] * ranks[:-1], axis=0)
    correlations = np.maximum(with_time, with_previous) / max(time @ time, 1)
    correlations = correlations.clip(0, 1 - TINY)

    freedom = max(len(means) - 2, 1)
    t = correlations * np.sqrt(freedom / (1 - correlations**2))
    # Three tails were tried: a rise, a fall, and a slow wander.
    pvalues = 3 * stdtr(freedom, -t)
    return Trend(pvalues, shares=counts @ np.square(means) / len(values))


def _clock(values: np.ndarray, ages: np.ndarray, periods: np.ndarray) -> Trend:
    """How well other periods forecast each one, at the same step or at about the same."""
    edges = np.quantile(ages, np.linspace(0, 1, N_AGE_BINS + 1)[1:-1])
    exact = _group_effect(values, ages, periods)
    binned = _group_effect(values, np.searchsorted(edges, ages), periods)
    pvalues = 2 * np.minimum(exact.pvalues, binned.pvalues)
    return Trend(pvalues, shares=np.maximum(exact.shares, binned.shares))


def _group_effect(values: np.ndarray, groups: np.ndarray, periods: np.ndarray) -> Trend:
    """Student's test that the values correlate with their group's mean in the other periods."""
    forecasts = held_out_means(groups, periods, values)
    sums = group_sums(periods, values * forecasts)
    n_periods = len(sums)
    # Each pair of periods enters twice, which doubles the variance.
    t = sums.mean(axis=0) / (sums.std(axis=0, ddof=1) + TINY) * np.sqrt(n_periods / 2)
    covariances = np.maximum(sums.sum(axis=0), 0)
    norms = len(values) * np.square(forecasts).sum(axis=0) + TINY
    return Trend(stdtr(n_periods - 1, -t), shares=np.square(covariances) / norms)
