"""The picture of a comparison: each seed's return, and their mean with its interval."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from markov_gym.support.atomic import atomic_write, check_writable
from markov_gym.support.errors import InputError

if TYPE_CHECKING:
    from markov_gym.experiments.comparison_result import Comparison

SELECTED_COLOR, OTHER_COLOR = "#0b6fb8", "#6b7280"


def plot_comparisons(
    comparisons: Sequence["Comparison"], path: str | PathLike[str] | None = None
) -> Figure:
    """One panel for each comparison, two to a row."""
    rows, columns = (len(comparisons) + 1) // 2, min(len(comparisons), 2)
    width = 1.3 + 1.3 * max(2, *(len(comparison.results) for comparison in comparisons))
    figure = Figure(figsize=(width * columns, 0.4 + 3.4 * rows), layout="constrained")
    for number, comparison in enumerate(comparisons, 1):
        _draw(figure.add_subplot(rows, columns, number), comparison)
    figure.supxlabel(
        "Dots: seeds. Lines: mean and 95% bootstrap interval.", fontsize=9, color=OTHER_COLOR
    )
    if path is not None:
        image_type = image_format(path)
        with atomic_write(path) as file:
            figure.savefig(file, format=image_type, dpi=130)
    return figure


def image_format(path: str | PathLike[str]) -> str:
    """The format that ``path`` asks for. A path that cannot be written is refused."""
    check_writable(path)
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot tell the image format of {path}. End it in .png, .svg or .pdf.")
    return suffix


def _draw(axes: Axes, comparison: "Comparison") -> None:
    for x, result in enumerate(comparison.results):
        color = SELECTED_COLOR if result.label.endswith(("(selected)", "(fitted)")) else OTHER_COLOR
        spread = np.linspace(-0.16, 0.16, len(result.returns) + 2)[1:-1]
        axes.scatter(x + spread, result.returns, s=18, color=color, alpha=0.45, linewidths=0)
        axes.hlines(result.mean, x - 0.2, x + 0.2, color=color, linewidth=2.5)
        if result.interval is not None:
            axes.vlines(x, *result.interval, color=color, linewidth=1.5)
        mean = f"{result.mean:.0f}" if abs(result.mean) >= 10 else f"{result.mean:.2g}"
        axes.text(x + 0.23, result.mean, mean, color=color, va="center", fontweight="bold")
    labels = [r.label.replace(", ", ",\n").replace(" (", "\n(") for r in comparison.results]
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.45, len(labels) - 0.3)
    axes.set_ylabel("Return")
    inputs = " (normalised)" if comparison.agent_options.get("normalize") else ""
    axes.set_title(
        f"{comparison.env.rpartition('/')[2]}\n{comparison.agent.upper()}{inputs}, "
        f"{comparison.steps:,} steps, {len(comparison.seeds)} seed(s)",
        fontsize=11,
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
