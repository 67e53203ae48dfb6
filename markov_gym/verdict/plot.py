"""An order selection as a Matplotlib figure."""

import textwrap

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from markov_gym.verdict import phrases, text
from markov_gym.verdict.heat_map import HeatMap, heat_maps
from markov_gym.verdict.marked_frame import FrameView, frame_view
from markov_gym.verdict.records import SelectionRecord

COLOURS = {"too short": "#c2410c", "enough": "#15803d", "cannot tell": "#6b7280"}
MAX_NAME_LENGTH = 24


def plot_selection(selection: SelectionRecord) -> Figure:
    maps = heat_maps(selection)
    frame = frame_view(selection)
    # In inches: the bars, then each heat map, then the frame.
    heights = [2.4]
    heights += [1.1 + 0.25 * len(heat_map.pairs) for heat_map in maps]
    if frame:
        heights.append(3.4)
    figure = pyplot.figure(figsize=(8, sum(heights) + 0.5), layout="constrained")
    figure.suptitle(textwrap.fill(text.summary(selection), 80))
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    _plot_pvalues(figure.add_subplot(grid[0, 0] if selection.gains else grid[0, :]), selection)
    for row, heat_map in enumerate(maps, 1):
        _plot_heat_map(figure, figure.add_subplot(grid[row, :]), heat_map)
    if selection.gains:
        _plot_gains(figure.add_subplot(grid[0, 1]), selection)
    if frame:
        _plot_frame(figure.add_subplot(grid[-1, :]), frame)
    return figure


def _plot_pvalues(axes: Axes, selection: SelectionRecord) -> None:
    tests = selection.tests
    alpha = selection.alpha
    orders = [test.order for test in tests]
    bars = axes.bar(
        orders,
        [-np.log10(max(test.pvalue, phrases.SMALLEST_SHOWN)) for test in tests],
        color=[COLOURS[text.outcome(test, alpha)] for test in tests],
        width=0.6,
    )
    axes.bar_label(bars, [phrases.pvalue_text(test.pvalue) for test in tests], fontsize="small")
    axes.axhline(-np.log10(alpha), color="black", linestyle="--", linewidth=1)
    axes.set(xticks=orders, xlim=(0.3, max(orders[-1], 3) + 0.7), ylim=(0, 14))
    axes.set(xlabel=f"Order (too short above the line, p = {alpha:g})", ylabel="-log10 p")
    axes.spines[["top", "right"]].set_visible(False)


def _plot_gains(axes: Axes, selection: SelectionRecord) -> None:
    gains = selection.gains
    bars = axes.bar(list(gains), list(gains.values()), color="#0b6fb8", width=0.6)
    axes.bar_label(bars, [phrases.percent(gain) for gain in gains.values()], fontsize="small")
    axes.set(xticks=list(gains), xlim=(1.3, max(*gains, 4) + 0.7), ylim=(0, 1.1))
    axes.set(xlabel="Order", ylabel="Of the one-step change")
    axes.set_title("Error that the extra step removes", fontsize="medium")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)


def _plot_heat_map(figure: Figure, axes: Axes, heat_map: HeatMap) -> None:
    colours = colormaps["Oranges"].with_extremes(bad="#e5e7eb")
    image = axes.imshow(heat_map.shares, cmap=colours, norm=PowerNorm(0.5, 0, 1), aspect="auto")
    labels = [" → ".join(map(_shortened, pair)) for pair in heat_map.pairs]
    # Names come from files, and Matplotlib would read a dollar sign as mathematics.
    axes.set_yticks(range(len(labels)), labels, parse_math=False)
    axes.set_xticks(range(len(heat_map.lags)), map(str, heat_map.lags))
    axes.set(title=f"What order {heat_map.order} leaves out", xlabel="Steps back")
    figure.colorbar(image, format=PercentFormatter(1), ticks=[0, 0.1, 0.5, 1], label="Of the error")


def _plot_frame(axes: Axes, frame: FrameView) -> None:
    image = frame.plain
    if frame.marked is not None:
        gap = np.full_like(image[:, : image.shape[1] // 16 + 1], 255)
        image = np.hstack([image, gap, frame.marked])
    axes.imshow(image, interpolation="nearest")
    axes.set_title(textwrap.fill(frame.caption, 90), fontsize="medium", parse_math=False)
    axes.set_axis_off()


def _shortened(name: str) -> str:
    return name if len(name) <= MAX_NAME_LENGTH else f"{name[: MAX_NAME_LENGTH - 1]}…"
