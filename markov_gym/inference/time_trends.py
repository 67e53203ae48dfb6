"""Whether the prediction error follows the time, which can pass for memory."""

import numpy as np
from scipy.special import stdtr

from markov_gym.forecasting.group_means import group_sums, held_out_means
from markov_gym.inference.residuals.features.forward import ForwardFeatures
from markov_gym.inference.residuals.features.past import PastFeatures, PastKind
from markov_gym.inference.residuals.regression.sample import StepSample
from markov_gym.inference.series import Cause

N_PERIODS = 40
MIN_PERIODS = 8
N_AGE_BINS = 16


def likely_causes(
    steps: StepSample,
    forward: ForwardFeatures,
    past: PastFeatures,
    shares: np.ndarray,
    significant: np.ndarray,
) -> tuple[Cause, ...]:
    """The kinds of time that explain much of what history does, of some forward feature.

    The unit is a period of whole episodes, so that what is hidden in each episode is no trend.

    Args:
        shares: How much of each forward feature each past feature explains.
        significant: Where that is beyond chance.
    """
    by_history = np.max(shares * significant, axis=1)
    if not len(features := np.flatnonzero(by_history)):
        return ()
    chunks = steps.sampled_chunks
    values = np.vstack([forward(chunk)[:, features] for chunk in chunks])
    rows = np.concatenate([chunk.rows for chunk in chunks])
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)
    starts, length = steps.series.start[rows], len(steps.series.age)
    periods = np.unique(starts * N_PERIODS // length, return_inverse=True)[1]
    trends: dict[Cause, tuple[np.ndarray, np.ndarray]] = {}
    if periods.max() + 1 >= MIN_PERIODS:
        trends["clock"] = _clock(values, steps.series.age[rows], periods)
        trends["drift"] = _drift(values, periods)
    else:
        periods = np.unique(rows * MIN_PERIODS // length, return_inverse=True)[1]
        trends["drift"] = _drift(values, periods)
    level = steps.settings.time_level / values.shape[1]
    strengths = {}
    for cause, (pvalues, by_time) in trends.items():
        # Beside a window that follows the time, the time itself explains more than its means do.
        own = [f.kind == PastKind.TIME and f.signal.name == cause for f in past.features]
        by_time = np.maximum(by_time, np.max(shares[features] * own, axis=1))
        strengths[cause] = np.max(by_time / by_history[features] * (pvalues < level))
    likely = [cause for cause in trends if strengths[cause] >= steps.settings.time_share]
    return tuple(sorted(likely, key=lambda cause: -strengths[cause]))


def _drift(values: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank correlations of the periods' means with the time, and with the period before."""
    counts = np.bincount(periods)
    means = group_sums(periods, values) / counts[:, None]
    ranks = means.argsort(axis=0).argsort(axis=0) - (len(means) - 1) / 2
    time = np.arange(len(means)) - (len(means) - 1) / 2
    trend, smoothness = np.abs(time @ ranks), np.sum(ranks[1:] * ranks[:-1], axis=0)
    correlations = np.clip(np.maximum(trend, smoothness) / max(time @ time, 1), 0, 1 - 1e-9)
    freedom = max(len(means) - 2, 1)
    t = correlations * np.sqrt(freedom / (1 - correlations**2))
    return 3 * stdtr(freedom, -t), counts @ np.square(means) / len(values)


def _clock(
    values: np.ndarray, ages: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How well other periods forecast each one, at the same step or at about the same."""
    edges = np.quantile(ages, np.linspace(0, 1, N_AGE_BINS + 1)[1:-1])
    pvalues, shares = [], []
    for groups in (ages, np.searchsorted(edges, ages)):
        forecasts = held_out_means(groups, periods, values)
        sums = group_sums(periods, values * forecasts)
        # Each pair of periods enters twice, which doubles the variance.
        t = sums.mean(axis=0) / (sums.std(axis=0, ddof=1) + 1e-9) * np.sqrt(len(sums) / 2)
        pvalues.append(2 * stdtr(len(sums) - 1, -t))
        norms = len(values) * np.square(forecasts).sum(axis=0) + 1e-9
        shares.append(np.square(np.maximum(sums.sum(axis=0), 0)) / norms)
    return np.min(pvalues, axis=0), np.max(shares, axis=0)
