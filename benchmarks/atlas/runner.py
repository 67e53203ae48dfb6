"""How often each method gives the right verdict on the atlas, with default settings."""

import argparse
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import markov_gym as mg
from benchmarks import harness
from benchmarks.atlas.catalogue import TASKS, add_task_flags, chosen_tasks
from benchmarks.atlas.page import RUNS, rewrite_page
from benchmarks.atlas.scores import Run, answer, is_right, key_text
from benchmarks.atlas.setups.recording import reread_as_table
from benchmarks.atlas.tables import (
    EARLIER_RELEASE,
    METHODS,
    Results,
    kind_table,
    row_name,
    score_table,
    speed_line,
)
from benchmarks.atlas.task import MAX_ORDER, Task
from benchmarks.speed.selection import fit_six_forests, glucose
from benchmarks.verdict.linear_baselines import bic_order

# Fewer seeds where a method is slow.
N_SEEDS = {"default": 5, "forest": 1, "bic": 5}
# The option of ``load`` by name, and not the everyday word.
LAGGED_OPTION = re.compile(r"lagged=|--lagged|`lagged`")


def n_columns(data: mg.Trajectories, lengths: int | dict[str, int] | None) -> int | None:
    """The width of the flat window that an agent would be fed."""
    if lengths is None or data.pictures:
        return None
    return len(mg.stack_history(data.select([0]), lengths or 1).observation_variables)


def _with_rewards(data: mg.Trajectories) -> mg.Trajectories:
    """BIC needs a column of rewards, and ignores one that is constant."""
    if data.episodes[0].rewards is not None:
        return data
    episodes = [replace(episode, rewards=np.zeros(episode.n_steps)) for episode in data]
    return replace(data, episodes=tuple(episodes))


def select(method: str, task: Task, data: mg.Trajectories, seed: int) -> Run:
    """What the method says. Earlier releases lack the fields that have defaults here."""
    if method == "bic":
        order = bic_order(_with_rewards(data), MAX_ORDER)
        return {"order": order, "conclusive": True, "cause": None}
    reader_warnings = ""
    if task.kind == "action one row late":
        data, reader_warnings = reread_as_table(data)
    # Once the forest method has rejected every right order it is wrong, so it can stop there.
    max_order = min(task.longest, MAX_ORDER) if method == "forest" else MAX_ORDER
    selection = mg.select_order(data, max_order, seed=seed, method=method, n_jobs=1, progress=False)
    stopped = selection.order is None and selection.conclusive and max_order < MAX_ORDER
    result = {
        "order": "longer" if stopped else selection.order,
        "conclusive": selection.conclusive,
        "cause": getattr(selection, "cause", None),
    }
    if method == "forest":
        return result
    recommended = getattr(selection, "recommended", None)
    return result | {
        "recommended": recommended,
        "nearly_markov": bool(getattr(selection, "nearly_markov", False)),
        "only_idle_memory": bool(getattr(selection, "only_idle_memory", False)),
        "hides_delay": bool(getattr(selection, "hides_delay", False)),
        "names_lagged": bool(LAGGED_OPTION.search(f"{selection} {reader_warnings}")),
        "selected_columns": n_columns(data, selection.order),
        "recommended_columns": n_columns(data, recommended),
        "summary": selection.summary,
    }


def run(method: str, task_name: str, seed: int) -> Run:
    """One timed selection. A method that refuses the data has given no answer."""
    task = TASKS[task_name]
    data = task.data(seed)
    cpu_start = time.process_time()
    wall_start = time.perf_counter()
    try:
        result = select(method, task, data, seed)
    except ValueError as error:
        result = {"order": None, "conclusive": False, "cause": None, "refused": str(error)}
    result |= {
        "seed": seed,
        "cpu_seconds": round(time.process_time() - cpu_start, 2),
        "wall_seconds": round(time.perf_counter() - wall_start, 2),
    }
    mark = "right" if is_right(task, result) else "WRONG"
    notes = [f" ({result[key]})" for key in ("refused", "recommended") if result.get(key)]
    print(
        f"{mark}  {row_name(method, task)}, seed {seed}: {answer(task, result)}{''.join(notes)}; "
        f"key {key_text(task)}; {result['cpu_seconds']} s",
        flush=True,
    )
    return result


def baseline_seconds() -> float:
    data = glucose(10, seed=0)
    with threadpool_limits(1):
        start = time.process_time()
        fit_six_forests(data)
        return round(time.process_time() - start, 2)


def run_method(method: str, tasks: Sequence[Task], args: argparse.Namespace) -> Iterator[Results]:
    """The method's rows, each time that all the tasks have finished another seed."""
    label = EARLIER_RELEASE if args.earlier_release and method == "default" else method
    timed = {}
    if label == "default" and not args.no_baseline:
        timed["baseline_seconds"] = baseline_seconds()
    name = f"atlas_{method}"
    if method == "default":
        # This is the method that gets edited between runs.
        name += f"_{harness.source_hash()}"
    jobs = {row_name(label, task): {"method": method, "task_name": task.name} for task in tasks}
    seeds = harness.seeds(args, args.seeds or N_SEEDS[method])
    for rows in harness.seed_by_seed(name, run, jobs, seeds, args.jobs):
        yield {row: [one | timed for one in runs] for row, runs in rows.items()}


def make_parser() -> argparse.ArgumentParser:
    parser = harness.parser_with_run_flags(__doc__)
    add_task_flags(parser)
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=["default"])
    parser.add_argument("--seeds", type=int, help="the number of seeds, for every method")
    parser.add_argument("--no-baseline", action="store_true", help="do not time the six forests")
    parser.add_argument(
        "--earlier-release",
        action="store_true",
        help=f"markov_gym is {EARLIER_RELEASE}: publish the default method under that name",
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    parser = make_parser()
    args = parser.parse_args(arguments)
    tasks = chosen_tasks(parser, args, ["tuning"] if args.tuning else ["tuning", "reporting"])
    if args.tuning and any(task.half != "tuning" for task in tasks):
        parser.error("--tuning runs the tuning half only. Move the family there first")
    results: dict[str, list[Run]] = {}
    try:
        for method in args.methods:
            for rows in run_method(method, tasks, args):
                results.update(rows)
                if not args.tuning:
                    harness.publish(RUNS, rows)
    finally:
        # An interrupted command still shows what it has finished.
        for table in (score_table(results, tasks), kind_table(results, tasks)):
            print("", *table, sep="\n")
        print(speed_line(results, tasks))
        if not args.tuning:
            rewrite_page()
