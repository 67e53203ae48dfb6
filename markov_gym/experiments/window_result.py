"""How an agent did with one window: its returns by seed, with bootstrap intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

CONFIDENCE = 0.95
N_RESAMPLES = 10_000

Interval = tuple[float, float]


def bootstrap_interval(values: np.ndarray) -> Interval | None:
    """The percentile interval for the mean; None for a single value."""
    if len(values) < 2:
        return None
    if np.ptp(values) == 0:
        return float(values[0]), float(values[0])
    low, high = stats.bootstrap(
        (values,),
        np.mean,
        n_resamples=N_RESAMPLES,
        confidence_level=CONFIDENCE,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return float(low), float(high)


@dataclass(frozen=True)
class WindowResult:
    """How the agent did with one window.

    Attributes:
        label: The window in words.
        order: Its number of observations; with a length for each variable, the longest.
        returns: For each seed, the mean return of its evaluation episodes.
        interval: The 95% bootstrap interval of ``mean`` over seeds; None with one seed.
        gain: The mean difference from the first window, seed by seed; None for that one.
        gain_interval: Its 95% bootstrap interval.
    """

    label: str
    order: int
    returns: tuple[float, ...]
    mean: float
    interval: Interval | None
    gain: float | None
    gain_interval: Interval | None

    @classmethod
    def of(
        cls, label: str, order: int, returns: np.ndarray, baseline: np.ndarray | None
    ) -> "WindowResult":
        gain = None
        gain_interval = None
        if baseline is not None:
            gains = returns - baseline
            gain = float(gains.mean())
            gain_interval = bootstrap_interval(gains)
        mean = float(returns.mean())
        interval = bootstrap_interval(returns)
        return cls(label, order, tuple(returns.tolist()), mean, interval, gain, gain_interval)
