"""How often each method gives the right verdict on the atlas, with default settings."""

import hashlib
import time
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

import markov_gym as mg
from benchmarks.atlas.catalogue import TASKS, add_task_flags, chosen_tasks
from benchmarks.atlas.page import RUNS, rewrite_page
from benchmarks.atlas.scores import (
    METHODS,
    Run,
    answer,
    is_right,
    key_text,
    row_name,
    score_table,
    speed_line,
)
from benchmarks.atlas.task import MAX_ORDER, Task
from benchmarks.harness import parser_with_run_flags, publish, resumable, seeds
from benchmarks.linear_baselines import bic_order
from benchmarks.speed import fit_six_forests, glucose

# Fewer seeds where a method is slow.
N_SEEDS = {"default": 5, "forest": 1, "bic": 5}


def select(method: str, task: Task, data: mg.Trajectories, seed: int) -> Run:
    if method == "bic":
        return {"order": bic_order(data, MAX_ORDER), "conclusive": True, "cause": None}
    # Once the forest method has rejected every right order it is wrong, so it can stop there.
    max_order = min(task.longest, MAX_ORDER) if method == "forest" else MAX_ORDER
    selection = mg.select_order(data, max_order, seed=seed, method=method, n_jobs=1, progress=False)
    stopped = selection.order is None and selection.conclusive and max_order < MAX_ORDER
    return {
        "order": "longer" if stopped else selection.order,
        "conclusive": selection.conclusive,
        "cause": getattr(selection, "cause", None),
    }


def run(method: str, task_name: str, seed: int) -> Run:
    """One timed selection. A method that refuses the data has given no answer."""
    task = TASKS[task_name]
    data = task.data(seed)
    cpu, wall = time.process_time(), time.perf_counter()
    try:
        result = select(method, task, data, seed)
    except ValueError as error:
        result = {"order": None, "conclusive": False, "cause": None, "refused": str(error)}
    result |= {
        "seed": seed,
        "cpu_seconds": round(time.process_time() - cpu, 2),
        "wall_seconds": round(time.perf_counter() - wall, 2),
    }
    notes = "".join(f" ({result[name]})" for name in ("cause", "refused") if result.get(name))
    print(
        f"{'right' if is_right(task, result) else 'WRONG'}  {row_name(method, task)}, seed {seed}: "
        f"{answer(result)}{notes}; key {key_text(task)}; {result['cpu_seconds']} s",
        flush=True,
    )
    return result


def baseline_seconds() -> float:
    data = glucose(10, seed=0)
    with threadpool_limits(1):
        start = time.process_time()
        fit_six_forests(data)
        return round(time.process_time() - start, 2)


def run_method(
    method: str, tasks: Sequence[Task], used: range, n_jobs: int
) -> dict[str, list[Run]]:
    jobs = [{"method": method, "task_name": t.name, "seed": seed} for t in tasks for seed in used]
    # The default is what gets edited between runs, so its checkpoint holds for one source only.
    files = sorted(Path(mg.__file__).parent.rglob("*.py")) if method == "default" else []
    digest = hashlib.sha256(repr(jobs).encode() + b"".join(map(Path.read_bytes, files)))
    runs = iter(resumable(f"atlas_{method}_{digest.hexdigest()[:8]}", run, jobs, n_jobs))
    return {row_name(method, task): [next(runs) for _ in used] for task in tasks}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = parser_with_run_flags(__doc__)
    add_task_flags(parser)
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=["default"])
    parser.add_argument("--seeds", type=int, help="the number of seeds, for every method")
    parser.add_argument("--no-baseline", action="store_true", help="do not time the six forests")
    args = parser.parse_args(arguments)
    tasks = chosen_tasks(parser, args, ["tuning"] if args.tuning else ["tuning", "reporting"])
    if args.tuning and any(task.half != "tuning" for task in tasks):
        parser.error("--tuning runs the tuning half only. Move the family there first")
    results: dict[str, list[Run]] = {}
    for method in args.methods:
        rows = run_method(method, tasks, seeds(args, args.seeds or N_SEEDS[method]), args.jobs)
        if method == "default" and not args.no_baseline:
            timed = {"baseline_seconds": baseline_seconds()}
            rows = {name: [one | timed for one in runs] for name, runs in rows.items()}
        results |= rows
        if not args.tuning:
            publish(RUNS, rows)
    print(*score_table(results, tasks), speed_line(results, tasks), sep="\n")
    if not args.tuning:
        rewrite_page()
