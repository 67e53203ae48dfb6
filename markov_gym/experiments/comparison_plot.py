"""The picture of a comparison: each seed's return, and their mean with its interval."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from markov_gym.experiments.window_result import WindowResult
from markov_gym.support.atomic import atomic_write, check_writable
from markov_gym.support.errors import InputError

# The windows that the test chose stand out from those that the user named.
SELECTED_COLOR = "#0b6fb8"
OTHER_COLOR = "#6b7280"
_SELECTED_LABELS = ("(selected)", "(recommended)", "(fitted)")


def plot_results(
    results: Sequence[WindowResult], title: str, path: str | PathLike[str] | None = None
) -> Figure:
    width = 1.3 + 1.3 * max(2, len(results))
    figure = Figure(figsize=(width, 3.8), layout="constrained")
    axes = figure.add_subplot()
    for x, result in enumerate(results):
        _draw(axes, x, result)
    labels = [result.label.replace(", ", ",\n").replace(" (", "\n(") for result in results]
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.45, len(labels) - 0.3)
    axes.set_ylabel("Return")
    axes.set_title(title, fontsize=11)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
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


def _draw(axes: Axes, x: int, result: WindowResult) -> None:
    color = SELECTED_COLOR if result.label.endswith(_SELECTED_LABELS) else OTHER_COLOR
    offsets = np.linspace(-0.16, 0.16, len(result.returns) + 2)[1:-1]
    axes.scatter(x + offsets, result.returns, s=18, color=color, alpha=0.45, linewidths=0)
    axes.hlines(result.mean, x - 0.2, x + 0.2, color=color, linewidth=2.5)
    if result.interval is not None:
        axes.vlines(x, *result.interval, color=color, linewidth=1.5)
    mean = f"{result.mean:.0f}" if abs(result.mean) >= 10 else f"{result.mean:.2g}"
    axes.text(x + 0.23, result.mean, mean, color=color, va="center", fontweight="bold")
