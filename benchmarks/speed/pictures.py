"""Peak memory and time for raw Atari frames and for a large render, against the six forests."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import markov_gym as mg
from benchmarks.atlas.catalogue import TASKS
from benchmarks.atlas.runner import baseline_seconds
from benchmarks.harness import parser_with_run_flags, publish

ROWS = {
    "Pong, 10,000 steps": ("Atari Pong", 10_000),
    "CartPole, 10,000 steps": ("CartPole, drawn", 10_000),
    "Pong, 30,000 steps": ("Atari Pong", 30_000),
}


def measure(task: str, steps: int) -> dict[str, float | None]:
    """CPU seconds, and the peak memory of a process that collects and then selects."""
    start = time.process_time()
    with TASKS[task].make_env() as env:
        data = mg.collect(env, steps, seed=0, progress=False)
    collected = time.process_time()
    selection = mg.select_order(data, n_jobs=1, progress=False)
    return {
        "order": selection.order,
        "collecting_seconds": round(collected - start, 1),
        "selecting_seconds": round(time.process_time() - collected, 1),
        "gigabytes": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, 2),
    }


def main() -> None:
    args = parser_with_run_flags(__doc__).parse_args()
    baseline = baseline_seconds()
    for name in args.only or ROWS:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
            row = fresh_process.submit(measure, *ROWS[name]).result()
        row["six_forests_seconds"] = baseline
        print(f"{name}: {row}", flush=True)
        if not args.tuning:
            publish("picture_speed", {name: row})


if __name__ == "__main__":
    main()
