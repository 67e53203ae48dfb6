"""The outcome of a comparison: returns by window and seed, with bootstrap intervals."""

import json
from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from markov_gym.support.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONFIDENCE, RESAMPLES, FORMAT_VERSION = 0.95, 10_000, 1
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
        n_resamples=RESAMPLES,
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
        order: Its number of observations.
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
        gains = None if baseline is None else returns - baseline
        return cls(
            label,
            order,
            tuple(returns.tolist()),
            float(returns.mean()),
            bootstrap_interval(returns),
            None if gains is None else float(gains.mean()),
            None if gains is None else bootstrap_interval(gains),
        )


@dataclass(frozen=True)
class Comparison:
    """One agent on one environment, with a result for each window in the order asked for.

    Attributes:
        selection: The ``to_dict()`` of the verdict behind ``"auto"`` or ``"state"``, if any.
        state: The ``to_dict()`` of the fitted state, which a wrapper takes as ``state=``.
        output: The wrapper's output for the other windows: ``"flat"``, ``"image"`` or ``"dict"``.
    """

    env: str
    agent: str
    steps: int
    eval_episodes: int
    seeds: tuple[int, ...]
    agent_options: dict[str, Any]
    results: tuple[WindowResult, ...]
    selection: dict[str, Any] | None
    state: dict[str, Any] | None = field(default=None, repr=False)
    output: str = "flat"

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return json.loads(json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}))

    def save(self, path: str | PathLike[str]) -> None:
        """Write ``to_dict()`` as JSON, whole or not at all. A bad path raises OSError."""
        with atomic_write(path) as file:
            file.write(f"{json.dumps(self.to_dict(), indent=1)}\n".encode())

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """A Matplotlib Figure of the returns, also saved to ``path`` if one is given.

        Raises:
            ValueError: The path's suffix is no image format.
            OSError: The path cannot be written.
        """
        from markov_gym.experiments.comparison_plot import plot_comparisons

        return plot_comparisons([self], path)

    def __str__(self) -> str:
        rows = [("window", "mean return [95% interval]", "gain over the first")] + [
            (r.label, _estimate(r.mean, r.interval, ""), _estimate(r.gain, r.gain_interval, "+"))
            for r in self.results
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        network = "" if self.output == "flat" else " (convolutional)"
        title = (
            f"{self.agent.upper()}{network} on {self.env}: {self.steps:,} steps, {len(self.seeds)} "
            f"seed(s), {self.eval_episodes} evaluation episode(s) each"
        )
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([title, "", *lines])


def _estimate(value: float | None, interval: Interval | None, sign: str) -> str:
    if value is None:
        return ""
    form = f"{sign}.1f" if abs(value) >= 10 else f"{sign}.3g"
    bounds = "" if interval is None else f" [{interval[0]:{form}}, {interval[1]:{form}}]"
    return f"{value:{form}}{bounds}"
