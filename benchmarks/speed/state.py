"""The time to fit each kind of state, against the paper's six forests, and the time of its step."""

import argparse
import warnings
from functools import partial

import numpy as np

import markov_gym as mg
from benchmarks.harness import markdown_table, publish, replace_blocks
from benchmarks.speed.selection import fit_six_forests, glucose, seconds
from benchmarks.speed.wrapper import IdleEnv, microseconds_per_step
from benchmarks.state.suite import PAGE
from benchmarks.state.suite_runs import COLLECTED_STEPS
from benchmarks.state.suite_tasks import TASKS

# A task for each kind of memory. Release 0.2.0 had only the first kind.
KINDS = {
    "Linear": "PositionOnlyCartPoleEasy",
    "A table of means": "MultiarmedBanditEasy",
    "A table of counts": "CountRecallEasy",
    "Linear, and a look-ahead": "Pendulum, actions 6 late",
    "An estimate": "Pendulum, random motor and gravity",
}
N_STEPS = 500
N_REPEATS = 7


def timings(task: str, seed: int) -> dict[str, float]:
    env = TASKS[task]()
    data = mg.collect(env, COLLECTED_STEPS, seed=seed, progress=False)
    states = []

    def fit() -> None:
        with warnings.catch_warnings(action="ignore"):
            state = mg.fit_state(data, include_rewards=True, seed=seed, n_jobs=1, progress=False)
        states.append(state)

    fit_seconds = seconds(fit)
    idle = IdleEnv(env.observation_space, env.action_space, env.reset(seed=seed)[0])
    wrapped = mg.HistoryStackWrapper(idle, output="state", state=states[0])
    added = [
        microseconds_per_step(wrapped, N_STEPS) - microseconds_per_step(idle, N_STEPS)
        for _ in range(N_REPEATS)
    ]
    return {"fit_seconds": round(fit_seconds, 2), "step_us": round(float(np.median(added)), 1)}


def median_and_range(values: list[float], digits: int) -> str:
    low, median, high = np.percentile(values, [0, 50, 100])
    return f"{median:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    forests = [round(seconds(partial(fit_six_forests, glucose(10, seed))), 2) for seed in seeds]
    results = {task: [timings(task, seed) for seed in seeds] for task in KINDS.values()}
    publish("state_speed", {"six forests": forests, **results})

    rows = []
    for kind, task in KINDS.items():
        fits = [run["fit_seconds"] for run in results[task]]
        ratios = [fit / baseline for fit, baseline in zip(fits, forests, strict=True)]
        steps = [run["step_us"] for run in results[task]]
        cells = median_and_range(fits, 1), median_and_range(ratios, 2), median_and_range(steps, 1)
        rows.append([kind, task, *cells])
    header = ["Memory", "Task", "Fitting, seconds", "As a multiple of the forests", "A step, µs"]
    table = markdown_table(header, rows)
    print("\n".join(table))
    replace_blocks(PAGE, {"speed": table})


if __name__ == "__main__":
    main()
