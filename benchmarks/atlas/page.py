"""Rewrites the atlas's tables in docs/ from the tasks and the published results."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, get_args

from benchmarks.atlas.catalogue import TASKS
from benchmarks.atlas.scores import Run, answer, is_right
from benchmarks.atlas.tables import (
    EARLIER_RELEASE,
    Results,
    kind_table,
    row_name,
    score_table,
    speed_line,
)
from benchmarks.atlas.task import Half, Task, Wing
from benchmarks.harness import ROOT, markdown_table, published, replace_blocks

PAGE = ROOT / "docs" / "atlas.md"
TASKS_PAGE = ROOT / "docs" / "atlas-tasks.md"
RUNS = "atlas"
KEYS = "atlas_keys"


def key_in_words(task: Task) -> str:
    if task.key == {1}:
        text = "Markov"
    elif task.key == {None}:
        text = "No short window"
    elif None in task.key:
        text = f"Order {task.shortest} or more"
    else:
        text = "Order " + " or ".join(map(str, range(task.shortest, task.longest + 1)))
    if task.kind == "idle signals":
        text += ", without the idle signals"
    return f"{text} ({task.cause})" if task.cause else text


def how_known(task: Task, evidence: dict[str, Any]) -> str:
    parts = []
    for claim, (support, order) in task.claims.items():
        if isinstance(support, str):
            parts.append(f"Source: {support[0].lower()}{support[1:]}")
        elif claim in evidence:
            parts.append(support.describe(order, evidence[claim]))
    if len(parts) < len(task.claims) or not evidence.get("holds", True):
        parts.append("**Not proved**")
    return ". ".join(parts)


def _tally(task: Task, runs: Sequence[Run]) -> str:
    """Each answer once, with its number of seeds where they disagree. Wrong answers are bold."""
    counts = Counter((answer(task, run), is_right(task, run)) for run in runs)
    parts = []
    for (text, right), count in counts.most_common():
        marked = text if right else f"**{text}**"
        parts.append(marked if count == len(runs) else f"{marked} ({count} of {len(runs)})")
    return "; ".join(parts)


def _answers(task: Task, results: Results) -> str:
    """The test's answers. Those that only the earlier release gave are labelled."""
    current = results.get(row_name("default", task))
    if current:
        return _tally(task, current)
    earlier = results.get(row_name(EARLIER_RELEASE, task))
    return f"{_tally(task, earlier)} ({EARLIER_RELEASE})" if earlier else ""


def failure_table(tasks: Sequence[Task], results: Results) -> list[str]:
    """The tasks on which some run of the current test is not right."""
    rows = []
    for task in tasks:
        runs = results.get(row_name("default", task), [])
        if not all(is_right(task, run) for run in runs):
            rows.append([task.wing, task.name, key_in_words(task), _tally(task, runs)])
    return markdown_table(["Wing", "Task", "Answer key", "Our test says"], sorted(rows))


def task_table(wing: Wing, half: Half, keys: dict[str, Any], results: Results) -> list[str]:
    lines = ["| Task | Answer key | What is hidden | How the key is known | Our test says |"]
    lines.append("|---" * 5 + "|")
    for task in sorted(TASKS.values(), key=lambda task: task.name.lower()):
        if task.wing == wing and task.half == half:
            known = how_known(task, keys.get(task.name, {}))
            said = _answers(task, results)
            cells = [task.name, key_in_words(task), task.hidden, known, said]
            lines.append(f"| {' | '.join(cells)} |")
    return lines


def rewrite_page() -> None:
    keys = published(KEYS)
    results = published(RUNS)
    tasks = list(TASKS.values())
    reporting = [task for task in tasks if task.half == "reporting"]
    tuning = [task for task in tasks if task.half == "tuning"]
    blocks = {
        "scores": score_table(results, reporting),
        "kinds": kind_table(results, reporting),
        "failures": failure_table(reporting, results),
        "speed": [speed_line(results, tasks)],
        "tuning": score_table(results, tuning),
    }
    replace_blocks(PAGE, blocks)
    task_tables = {
        f"{wing}_{half}": task_table(wing, half, keys, results)
        for wing in get_args(Wing)
        for half in get_args(Half)
    }
    replace_blocks(TASKS_PAGE, task_tables)
