"""The outcome of a comparison: returns by window and seed, with bootstrap intervals."""

import json
from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from markov_gym.experiments.window_result import Interval, WindowResult
from markov_gym.support.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Comparison:
    """One agent on one environment, with a result for each window in the order asked for.

    Attributes:
        selection: The ``to_dict()`` of the verdict behind ``"auto"``, ``"recommended"`` or
            ``"state"``, if any.
        state: The ``to_dict()`` of the fitted state, which a wrapper takes as ``state=``.
        output: The wrapper's output for the other windows: ``"flat"``, ``"image"`` or ``"dict"``.
        recommended: The ``k`` that the window ``"recommended"`` had; None if it was not compared.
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
    recommended: int | dict[str, int] | None = None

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
            InputError: The path's suffix is no image format.
            OSError: The path cannot be written.
        """
        from markov_gym.experiments.comparison_plot import plot_results

        inputs = " (normalised)" if self.agent_options.get("normalize") else ""
        title = (
            f"{self.env.rpartition('/')[2]}\n"
            f"{self.agent.upper()}{inputs}, {self.steps:,} steps, {len(self.seeds)} seed(s)"
        )
        return plot_results(self.results, title, path)

    def __str__(self) -> str:
        network = "" if self.output == "flat" else " (convolutional)"
        title = (
            f"{self.agent.upper()}{network} on {self.env}: {self.steps:,} steps, {len(self.seeds)} "
            f"seed(s), {self.eval_episodes} evaluation episode(s) each"
        )
        rows = [("window", "mean return [95% interval]", "gain over the first")]
        for result in self.results:
            mean = _estimate(result.mean, result.interval)
            gain = _estimate(result.gain, result.gain_interval, sign="+")
            rows.append((result.label, mean, gain))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines = [title, "", *table]
        if isinstance(self.recommended, dict):
            lines += ["", f"The recommended window is k={json.dumps(self.recommended)}."]
        return "\n".join(lines)


def _estimate(value: float | None, interval: Interval | None, sign: str = "") -> str:
    if value is None:
        return ""
    form = f"{sign}.1f" if abs(value) >= 10 else f"{sign}.3g"
    if interval is None:
        return f"{value:{form}}"
    low, high = interval
    return f"{value:{form}} [{low:{form}}, {high:{form}}]"
