"""The atlas's scores as Markdown, with intervals over tasks."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from statistics import fmean
from typing import get_args

from benchmarks.atlas.scores import Run, is_misleading, is_right
from benchmarks.atlas.task import Kind, Task
from benchmarks.harness import markdown_table, wilson_interval

METHODS = ("default", "forest", "bic")
# Rows of the default method as it was in an earlier release, and their name in the tables.
EARLIER_RELEASE = "release 0.2.0"
LABELS = ("default", EARLIER_RELEASE, "forest", "bic")

# The runs of each row, and a row is one method on one task.
Results = Mapping[str, list[Run]]
TaskRuns = list[tuple[Task, list[Run]]]


def row_name(method: str, task: Task) -> str:
    return f"{method}: {task.name}"


def _runs_by_task(results: Results, method: str, tasks: Sequence[Task]) -> TaskRuns:
    found = [(task, results.get(row_name(method, task), [])) for task in tasks]
    return [(task, runs) for task, runs in found if runs]


def share_over_tasks(scored: TaskRuns, counts: Callable[[Task, Run], bool]) -> str:
    """The mean of the tasks' shares, with a 95% Wilson interval in which a task is one trial.

    A task's share lies between 0 and 1, so it varies no more than one trial with the same mean.
    """
    share = fmean(fmean(counts(task, run) for run in runs) for task, runs in scored)
    low, high = wilson_interval(share, len(scored))
    return f"{share:.1%} ({100 * low:.1f} to {100 * high:.1f})"


def _group(task: Task) -> str:
    return "pictures" if task.pictures else task.wing


def _causes_named(scored: TaskRuns) -> str:
    named = [run["cause"] == task.cause for task, runs in scored if task.cause for run in runs]
    return f"{sum(named)}/{len(named)}" if named else ""


def _seed_count(scored: TaskRuns) -> str:
    counts = [len(runs) for _, runs in scored]
    if min(counts) == max(counts):
        return str(counts[0])
    return f"{min(counts)} to {max(counts)}"


def score_table(results: Results, tasks: Sequence[Task]) -> list[str]:
    """A line for each half, wing and method that has runs."""
    rows = []
    groups = ("simulators", "logs", "pictures")
    for half, group, method in product(("reporting", "tuning"), groups, LABELS):
        chosen = [task for task in tasks if task.half == half and _group(task) == group]
        scored = _runs_by_task(results, method, chosen)
        if scored:
            counts = [len(scored), _seed_count(scored)]
            right = share_over_tasks(scored, is_right)
            misleading = share_over_tasks(scored, is_misleading)
            rows.append([half, group, method, *counts, right, misleading, _causes_named(scored)])
    header = ["Half", "Wing", "Method", "Tasks", "Seeds", "Right", "Wrong and conclusive"]
    return markdown_table([*header, "Drift or clock named"], rows)


def _right_runs(results: Results, method: str, tasks: Sequence[Task]) -> str:
    scored = _runs_by_task(results, method, tasks)
    right = [is_right(task, run) for task, runs in scored for run in runs]
    return f"{sum(right)}/{len(right)}" if right else ""


def kind_table(results: Results, tasks: Sequence[Task]) -> list[str]:
    """The right runs on each kind of log, in a column for each method that has runs."""
    logs = [task for task in tasks if task.wing == "logs"]
    methods_run = [method for method in LABELS if _runs_by_task(results, method, logs)]
    rows = []
    for kind in get_args(Kind):
        of_kind = [task for task in logs if task.kind == kind]
        cells = [_right_runs(results, method, of_kind) for method in methods_run]
        if any(cells):
            rows.append([kind.capitalize(), len(of_kind), *cells])
    return markdown_table(["Kind of log", "Tasks", *methods_run], rows)


def speed_line(results: Results, tasks: Sequence[Task]) -> str:
    """The default's selections on vectors, each against the six forests timed in its own run."""
    scored = _runs_by_task(results, "default", [task for task in tasks if not task.pictures])
    timed = [(task, run) for task, runs in scored for run in runs if "baseline_seconds" in run]
    if not timed:
        return ""
    ratios = [run["cpu_seconds"] / run["baseline_seconds"] for _, run in timed]
    task, run = timed[ratios.index(max(ratios))]
    return (
        f"{sum(ratio > 1 for ratio in ratios)} of {len(ratios)} selections on vectors took longer "
        f"than fitting the paper's six forests on glucose. The slowest took "
        f"{run['cpu_seconds']:.1f} CPU seconds against {run['baseline_seconds']:.1f}, on "
        f"{task.name}."
    )
