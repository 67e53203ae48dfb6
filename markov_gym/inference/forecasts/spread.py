"""Forecast the size of each error, with and without its size some time ago.

A hidden noise level lasts. A learner's own errors bunch too, but only over the few steps of a
contact, so the nearest steps are left to the residual test.
"""

import numpy as np

from markov_gym.forecasting.held_out import best_errors, fit_trees, held_out_errors
from markov_gym.forecasting.subsets import SubsetRidge
from markov_gym.inference.forecasts.problem import ForecastProblem
from markov_gym.inference.series import Signal
from markov_gym.inference.settings import Settings
from markov_gym.verdict.records import NEGLIGIBLE_SHARE

NEAREST_LAG = 17
FARTHEST_LAG = 64


def spread_losses(
    problem: ForecastProblem,
    window: np.ndarray,
    errors: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[list[Signal], np.ndarray, np.ndarray]:
    """The targets whose noise level lasts, and the squared errors of both forecasts of its size.

    The size is log(error^2 + floor^2).

    Args:
        errors: The held-out errors of the forecast from ``window``.
    """
    sizes = np.log(np.square(errors) + settings.noise_floor**2)
    sizes -= sizes.mean(axis=0)
    earlier = _earlier_means(sizes, problem.series.episode[problem.rows])
    covariances = np.mean(sizes * earlier, axis=0)
    lasts = np.square(covariances) > NEGLIGIBLE_SHARE * sizes.var(axis=0) * earlier.var(axis=0)
    is_noisy = np.square(errors).mean(axis=0) > NEGLIGIBLE_SHARE
    # What mostly stands still has events, and no noise level.
    deviations = np.abs(problem.targets.values - np.median(problem.targets.values, axis=0))
    moves = np.median(deviations, axis=0) > settings.noise_floor
    suspects = np.flatnonzero(problem.targets.is_graded & moves & is_noisy & lasts)
    signals = [problem.targets.signals[owner] for owner in problem.targets.owner[suspects]]
    sizes = sizes[:, suspects]
    if not signals:
        return signals, sizes, sizes

    inputs = np.hstack([window, earlier[:, suspects]], dtype=np.float32)
    size_ridge = SubsetRidge(inputs, sizes, problem.folds, window.shape[1], rng)
    short = size_ridge.errors(size_ridge.base)
    long = size_ridge.errors(size_ridge.everything)
    context = _recurring_context(problem)
    if context.size:
        # Noise may start or stop at a set time, and a ridge blurs that step.
        short = best_errors(short, held_out_errors(fit_trees, context, sizes, problem.folds, rng))
    return signals, np.square(short), np.square(long)


def _recurring_context(problem: ForecastProblem) -> np.ndarray:
    """The context's columns. The time since collection began would explain any lasting level."""
    signals = [s for s in problem.series.stacked if s.role == "context" and s.name != "drift"]
    return problem.inputs[:, problem.columns_of(signals)]


def _earlier_means(sizes: np.ndarray, episodes: np.ndarray) -> np.ndarray:
    """The mean over the distant lags. A lag before the episode's start counts as zero."""
    here = np.arange(len(sizes))
    starts = np.searchsorted(episodes, episodes)
    first = np.maximum(here - FARTHEST_LAG, starts)
    end = np.maximum(here - NEAREST_LAG + 1, starts)
    sums_before = np.cumsum(sizes, axis=0, dtype=np.float64) - sizes
    return (sums_before[end] - sums_before[first]) / (FARTHEST_LAG - NEAREST_LAG + 1)
