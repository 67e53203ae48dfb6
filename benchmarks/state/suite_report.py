"""Tables from the finished runs on POPGym and the control tasks."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.state.control import CONTROL_TASKS
from benchmarks.state.report import interval, mean_over_tasks, read_runs
from benchmarks.state.suite_tasks import PUBLISHED, TASKS

LABELS = {
    "state": "State",
    "frames": "Four frames",
    "reservoir": "Random network",
    "lstm": "RecurrentPPO",
}
# A mean this close to the published GRU's counts as level with it.
MARGIN = 0.03


class SuiteResults:
    """The finished runs in a folder.

    Attributes:
        memories: Those of ``LABELS`` that have a run.
    """

    def __init__(self, folder: Path) -> None:
        self.runs: dict[tuple[str, str], dict[int, Any]] = defaultdict(dict)
        for path in sorted(folder.glob("suite_*.jsonl")):
            for job, result in read_runs(path):
                self.runs[job["task"], job["memory"]][job["seed"]] = result
        self.memories = [m for m in LABELS if any(self.runs[task, m] for task in TASKS)]

    def values(self, task: str, memory: str, name: str = "return") -> dict[int, float]:
        """One figure of a run, by seed."""
        return {seed: run[name] for seed, run in self.runs[task, memory].items()}

    def scores(self, task: str, memory: str) -> dict[int, float]:
        """POPGym's returns as they are; a control task's from random (0) to the true state (1)."""
        returns = self.values(task, memory)
        if task in PUBLISHED:
            return returns
        if not (self.runs[task, "random"] and self.runs[task, "true"]):
            return {}
        worst = _mean(self.values(task, "random"))
        best = _mean(self.values(task, "true"))
        return {seed: (value - worst) / (best - worst) for seed, value in returns.items()}

    def is_level_with_gru(self, task: str, memory: str) -> bool:
        gru, _ = PUBLISHED[task]
        scores = self.scores(task, memory)
        return bool(scores) and _mean(scores) >= gru - MARGIN


def blocks(results: SuiteResults) -> dict[str, list[str]]:
    return {"popgym": _popgym(results), "control": _control(results), "cost": _cost(results)}


def _popgym(results: SuiteResults) -> list[str]:
    rows = []
    for task, (gru, best) in PUBLISHED.items():
        is_behind = not results.is_level_with_gru(task, "state")
        name = f"{task} (behind)" if is_behind else task
        cells = [_cell(results.scores(task, memory)) for memory in results.memories]
        rows.append([name, _kinds(results, task), *cells, f"{gru:.2f}", f"{best:.2f}"])
    published_means = [f"{mean:.2f}" for mean in np.mean(list(PUBLISHED.values()), axis=0)]
    rows.append(["**Mean**", "", *_means(results, list(PUBLISHED)), *published_means])

    easy = [task for task in PUBLISHED if task.endswith("Easy")]
    harder = [task for task in PUBLISHED if task not in easy]
    for name, tasks in (("Easy", easy), ("harder", harder)):
        counts = [_level_count(results, tasks, memory) for memory in results.memories]
        rows.append([f"Level with the GRU or ahead, {name} tasks", "", *counts, "", ""])
    rows.append(["Seeds", "", *_seed_counts(results, list(PUBLISHED)), 3, 3])
    header = ["Task", "The state holds", *_labels(results), "Published GRU", "Published best"]
    return markdown_table(header, rows)


def _control(results: SuiteResults) -> list[str]:
    rows = []
    for task, control in CONTROL_TASKS.items():
        name = f"{task} †" if control.held_out else task
        ends = [_cell(results.values(task, memory), digits=0) for memory in ("random", "true")]
        cells = [_cell(results.scores(task, memory)) for memory in results.memories]
        rows.append([name, _kinds(results, task), *ends, *cells])
    for name, held_out in (("**Mean of the tuned**", False), ("**Mean of the held out**", True)):
        tasks = [task for task, control in CONTROL_TASKS.items() if control.held_out == held_out]
        rows.append([name, "", "", "", *_means(results, tasks)])
    rows.append(["Seeds", "", "", "", *_seed_counts(results, list(CONTROL_TASKS))])
    header = ["Task", "The state holds", "Random return", "True state's return"]
    return markdown_table([*header, *_labels(results)], rows)


def _cost(results: SuiteResults) -> list[str]:
    """CPU seconds for one run, averaged over all tasks."""
    rows = []
    for memory in results.memories:
        training = mean_over_tasks([results.values(task, memory, "seconds") for task in TASKS])
        fitting = ""
        if memory == "state":
            by_task = [results.values(task, memory, "fit_seconds") for task in TASKS]
            fitting = interval(mean_over_tasks(by_task), digits=1)
        rows.append([LABELS[memory], fitting, interval(training, digits=1)])
    return markdown_table(["Memory", "Collecting, testing and fitting", "Training"], rows)


def _kinds(results: SuiteResults, task: str) -> str:
    """The kinds of memory that the state has on any seed."""
    kinds = []
    for run in results.runs[task, "state"].values():
        if run["linear"]:
            kinds.insert(0, "linear")
        kinds += [kind for kind, _ in run["memories"]]
    return ", ".join(dict.fromkeys(kinds))


def _level_count(results: SuiteResults, tasks: Sequence[str], memory: str) -> str:
    finished = [task for task in tasks if results.scores(task, memory)]
    n_level = sum(results.is_level_with_gru(task, memory) for task in finished)
    return f"{n_level} of {len(finished)}" if finished else "not run"


def _means(results: SuiteResults, tasks: Sequence[str]) -> list[str]:
    by_memory = ([results.scores(task, memory) for task in tasks] for memory in results.memories)
    return [interval(mean_over_tasks(scores)) for scores in by_memory]


def _seed_counts(results: SuiteResults, tasks: Sequence[str]) -> list[str]:
    cells = []
    for memory in results.memories:
        counts = sorted({len(results.runs[task, memory]) for task in tasks})
        cells.append(" or ".join(map(str, counts)))
    return cells


def _labels(results: SuiteResults) -> list[str]:
    return [LABELS[memory] for memory in results.memories]


def _cell(by_seed: dict[int, float], digits: int = 2) -> str:
    return interval(list(by_seed.values()), digits)


def _mean(by_seed: dict[int, float]) -> float:
    return float(np.mean(list(by_seed.values())))
