"""Rewrites the tables of docs/atlas.md from the tasks and the published results."""

import re
from typing import Any, get_args

from benchmarks.atlas.catalogue import TASKS
from benchmarks.atlas.scores import Results, answer, row_name, score_table, speed_line
from benchmarks.atlas.task import Half, Task
from benchmarks.harness import ROOT, published
from markov_gym.support.atomic import atomic_write

PAGE = ROOT / "docs" / "atlas.md"
RUNS, KEYS = "atlas", "atlas_keys"


def verdict(task: Task) -> str:
    if task.shortest == task.longest:
        (order,) = task.key
        text = {1: "Markov", None: "No short window"}.get(order, f"Order {order}")
    elif None in task.key:
        text = f"Order {task.shortest} or more"
    else:
        text = "Order " + " or ".join(map(str, range(task.shortest, task.longest + 1)))
    return f"{text} ({task.cause})" if task.cause else text


def how_known(task: Task, evidence: dict[str, Any]) -> str:
    parts = [
        f"Source: {why[0].lower()}{why[1:]}"
        if isinstance(why, str)
        else why.describe(order, evidence[claim])
        for claim, (why, order) in task.claims.items()
        if isinstance(why, str) or claim in evidence
    ]
    proved = len(parts) == len(task.claims) and evidence.get("holds", True)
    return ". ".join(parts if proved else [*parts, "**Not proved**"])


def task_table(half: Half, keys: dict[str, Any], results: Results) -> list[str]:
    lines = ["| Environment | Verdict | What is hidden | How the key is known | Our test says |"]
    lines.append("|---" * 5 + "|")
    for task in sorted(TASKS.values(), key=lambda task: task.name.lower()):
        if task.half == half:
            known = how_known(task, keys.get(task.name, {}))
            said = ", ".join(map(answer, results.get(row_name("default", task), [])))
            lines.append(f"| {task.name} | {verdict(task)} | {task.hidden} | {known} | {said} |")
    return lines


def rewrite_page() -> None:
    """Replaces what stands between each ``<!-- name -->`` and the next ``<!-- end -->``."""
    keys, results, tasks = published(KEYS), published(RUNS), list(TASKS.values())
    blocks = {half: task_table(half, keys, results) for half in get_args(Half)}
    blocks["scores"] = [*score_table(results, tasks), "", speed_line(results, tasks)]

    def block(match: re.Match[str]) -> str:
        body = "\n".join(blocks[match[1]]).strip() or "No run is published."
        return f"<!-- {match[1]} -->\n\n{body}\n\n<!-- end -->"

    text = re.sub(r"(?s)<!-- (\w+) -->.*?<!-- end -->", block, PAGE.read_text("utf-8"))
    with atomic_write(PAGE) as file:
        file.write(text.encode())
