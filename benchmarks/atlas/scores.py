"""Runs against their keys: the share that is right, and the share that misleads."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, get_args

from benchmarks.atlas.task import Half, Task
from benchmarks.harness import rate

METHODS = ("default", "forest", "bic")

# The seed, order, conclusive, cause, cpu_seconds and wall_seconds of one selection.
Run = dict[str, Any]
# The runs of each row, and a row is one method on one task.
Results = Mapping[str, list[Run]]


def row_name(method: str, task: Task) -> str:
    return f"{method}: {task.name}"


def is_right(task: Task, run: Run) -> bool:
    """An inconclusive run is never right, nor is a stack offered as the cure for drift."""
    misblamed = task.cause is not None and run["order"] is not None and run["cause"] != task.cause
    return run["conclusive"] and run["order"] in task.key and not misblamed


def answer(run: Run) -> str:
    return str(run["order"] or "none") if run["conclusive"] else "cannot tell"


def key_text(task: Task) -> str:
    return ", ".join(str(order or "none") for order in sorted(task.key, key=lambda k: k or 1e9))


def _scored(results: Results, method: str, tasks: Sequence[Task]) -> list[tuple[Task, Run]]:
    return [(task, run) for task in tasks for run in results.get(row_name(method, task), [])]


def score_table(results: Results, tasks: Sequence[Task]) -> list[str]:
    """A Markdown line for each half and method that has runs, with 95% Wilson intervals."""
    lines = []
    for pictures, half in product((False, True), get_args(Half)):
        chosen = [task for task in tasks if (task.pictures, task.half) == (pictures, half)]
        label = f"{half}, pictures" if pictures else half
        for method in METHODS:
            runs = _scored(results, method, chosen)
            if not runs:
                continue
            right = sum(is_right(task, run) for task, run in runs)
            misleading = sum(run["conclusive"] for _, run in runs) - right
            named = [run["cause"] == task.cause for task, run in runs if task.cause]
            lines.append(
                f"| {label} | {method} | {len({task.name for task, _ in runs})} | {len(runs)} "
                f"| {rate(right, len(runs))} | {rate(misleading, len(runs))} "
                f"| {sum(named)}/{len(named)} |"
            )
    header = (
        "| Half | Method | Tasks | Runs | Right | Wrong and conclusive | Drift or clock named |"
    )
    return [header, "|---" * 7 + "|", *lines] if lines else []


def speed_line(results: Results, tasks: Sequence[Task]) -> str:
    """The default's selections on vectors, each against the six forests timed in its own run."""
    runs = _scored(results, "default", [task for task in tasks if not task.pictures])
    timed = [(task, run) for task, run in runs if "baseline_seconds" in run]
    if not timed:
        return ""
    ratios = [run["cpu_seconds"] / run["baseline_seconds"] for _, run in timed]
    task, run = timed[ratios.index(max(ratios))]
    return (
        f"{sum(ratio > 1 for ratio in ratios)} of {len(ratios)} selections on vectors took longer "
        f"than the six forests. The slowest took {run['cpu_seconds']:.1f} CPU seconds against "
        f"{run['baseline_seconds']:.1f}, on {task.name}."
    )
