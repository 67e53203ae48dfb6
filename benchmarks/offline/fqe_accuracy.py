"""FQE's error, the coverage of its interval and its warnings, against true rollouts."""

import time
import warnings
from itertools import product
from typing import Any

import numpy as np

import markov_gym as mg
from benchmarks.harness import parser_with_run_flags, publish, published, rate, resumable, seeds
from benchmarks.offline.fqe_tasks import DEVELOPMENT, HELD_OUT, LOGS

NAME = "fqe_accuracy"
TASKS = DEVELOPMENT | HELD_OUT
STEPS = 5_000
N_SEEDS = {"own": 5, "noisy": 3, "random": 2}
LARGE_ERROR = 0.25


def run(task: str, logs: str, seed: int) -> dict[str, Any]:
    data = TASKS[task].logs(logs, STEPS, seed)
    start = time.process_time()
    estimate = mg.FQE(TASKS[task].policy, TASKS[task].gamma, seed, progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they are counted below
        estimate.fit(data)
    return {
        "value": round(estimate.value(), 4),
        "interval": [round(end, 4) for end in estimate.interval()],
        "warnings": [text.split(":")[0].split(".")[0] for text in estimate.warnings_],
        "learner": estimate.learner_,
        "seconds": round(time.process_time() - start, 1),
    }


def report(rows: dict[str, Any]) -> None:
    """A Markdown table for the tasks, and then the totals for each kind of log."""
    totals: dict[str, list[np.ndarray]] = {}
    for task in (name for name in TASKS if name in rows):
        truth = rows[task]["value"]
        cells = []
        for logs in (kind for kind in LOGS if f"{task}, {kind}" in rows):
            scores = np.array([_scores(one, truth) for one in rows[f"{task}, {logs}"]["runs"]])
            totals.setdefault(logs, []).extend(scores)
            errors, _, warned = scores.T
            cell = f"{np.median(errors):.0%} ({errors.max():.0%})"
            if warned.any():
                cell += f", warns on {warned.sum():.0f}"
            cells.append(cell)
        print(
            f"| {task} | {truth:.3g} ± {rows[task]['standard_error']:.2g} | {' | '.join(cells)} |"
        )
    for logs, each in totals.items():
        errors, covered, warned = np.array(each).T
        silent = warned == 0
        print(
            f"{logs}: {len(errors)} runs, {np.sum(errors <= 0.1)} within 10%, "
            f"{np.sum(errors > LARGE_ERROR)} above 25% ({np.sum(silent & (errors > LARGE_ERROR))} "
            f"with no warning), {np.sum(~silent)} warned ({np.sum(~silent & (errors <= 0.1))} "
            f"within 10%), covered {rate(int(covered.sum()), len(errors))}, and with no warning "
            f"{covered[silent].sum():.0f} of {silent.sum()}"
        )


def _scores(one: dict[str, Any], truth: float) -> tuple[float, bool, bool]:
    low, high = one["interval"]
    return abs(one["value"] / truth - 1), low <= truth <= high, bool(one["warnings"])


def main() -> None:
    parser = parser_with_run_flags(__doc__)
    parser.add_argument("--report", action="store_true", help="print the published results")
    args = parser.parse_args()
    rows = {} if args.tuning else published(NAME)
    if args.report:
        report(rows)
        return
    tasks = args.only or (DEVELOPMENT if args.tuning else HELD_OUT)
    for task, logs in product(tasks, LOGS):
        rows[task] = rows.get(task) or TASKS[task].true_value()
        jobs = [{"task": task, "logs": logs, "seed": seed} for seed in seeds(args, N_SEEDS[logs])]
        runs = resumable(f"fqe {task} {logs}", run, jobs, args.jobs)
        rows[f"{task}, {logs}"] = {"seeds": [job["seed"] for job in jobs], "runs": runs}
        if not args.tuning:
            publish(NAME, {key: rows[key] for key in (task, f"{task}, {logs}")})
    report(rows)


if __name__ == "__main__":
    main()
