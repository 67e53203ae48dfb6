"""Which form of memory trains the best agent: none, four frames, the flat window or the state?

The whole design takes several core-hours. Each finished run is kept in benchmarks/results/, and
the most telling runs come first, so the command can be stopped at any time and run again.
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby, product
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness import (
    FIRST_TUNING_SEED,
    IMAGES,
    RESULTS,
    ROOT,
    checkpoint_path,
    parser_with_run_flags,
    replace_blocks,
    source_hash,
)
from benchmarks.state import report, runs
from benchmarks.state.tasks import PROBLEMS, TASKS
from markov_gym.experiments.runs import run_jobs

OFF_POLICY_TASKS = {"dqn": "CartPole, no speeds", "sac": "Pendulum, no speed"}
MAIN_FORMS, OTHER_FORMS = ("true", "state", "frames"), ("none", "flat")
RECURRENT_SEEDS = 3
PAGE = ROOT / "docs" / "state-benchmarks.md"
SETTINGS = {
    "n_envs": runs.N_ENVS,
    "ppo": {**runs.PPO_SETTINGS, "rate": runs.PPO_RATE},
    "recurrent": {"rate": runs.RECURRENT_RATE, "lstm": runs.LSTM_SIZE},
    "steps": {name: problem.steps for name, problem in PROBLEMS.items()},
}


class Stage(NamedTuple):
    """Runs that are made together for one seed, ``wait`` seeds behind the first stage."""

    wait: float
    agent: str
    normalize: bool
    forms: tuple[str, ...]


STAGES = (
    Stage(0, "ppo", False, MAIN_FORMS),
    Stage(1.1, "ppo", True, MAIN_FORMS),
    Stage(1.2, "ppo", False, OTHER_FORMS),
    Stage(2.2, "dqn", False, MAIN_FORMS + OTHER_FORMS),
    Stage(2.3, "sac", False, MAIN_FORMS + OTHER_FORMS),
    Stage(2.4, "recurrent", True, ("none",)),
    Stage(4.5, "ppo", True, OTHER_FORMS),
)


def design(seed_range: range, tasks: list[str]) -> Iterator[dict[str, Any]]:
    """Every training run, in the order in which they are made."""
    for seed, stage in sorted(product(seed_range, STAGES), key=lambda job: job[0] + job[1].wait):
        if stage.agent == "recurrent" and seed not in seed_range[:RECURRENT_SEEDS]:
            continue
        for task, form in product(tasks, stage.forms):
            if OFF_POLICY_TASKS.get(stage.agent, task) == task:
                name = TASKS[task].problem if form == "true" else task
                shared = {"agent": stage.agent, "normalize": stage.normalize, "seed": seed}
                yield {"task": name, "form": form, **shared}


def run(folder: Path, seed_range: range, tasks: list[str], n_jobs: int) -> None:
    saved = partial(run_jobs, n_jobs=n_jobs)
    problems = [{"problem": TASKS[task].problem} for task in tasks]
    saved(runs.random_return, problems, checkpoint=folder / "state_random.jsonl")
    # The fitted weights take megabytes, so only a summary is kept among the results.
    weights = checkpoint_path(f"state_weights_{source_hash()}")
    for seed, jobs in groupby(design(seed_range, tasks), key=lambda job: job["seed"]):
        fit_jobs = [{"task": task, "seed": seed} for task in tasks]
        fitted = saved(runs.fit, fit_jobs, checkpoint=weights)
        fits = dict(zip(tasks, fitted, strict=True))
        saved(partial(_fit_summary, fits), fit_jobs, checkpoint=folder / "state_fits.jsonl")
        train = partial(_train, fits)
        saved(train, list(jobs), settings=SETTINGS, checkpoint=folder / "state_runs.jsonl")


def _fit_summary(fits: dict[str, Any], task: str, seed: int) -> dict[str, Any]:
    fit = fits[task]
    remembers = fit["state"]["remembers"]
    return {"order": fit["order"], "seconds": fit["seconds"], "remembers": remembers}


def _train(fits: dict[str, Any], **job: Any) -> dict[str, Any]:
    return runs.train(**job, fitted=fits.get(job["task"]))


def main() -> None:
    parser = parser_with_run_flags(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--report", action="store_true", help="only report the finished runs")
    args = parser.parse_args()
    tasks = args.only or [name for name in TASKS if not (args.tuning and TASKS[name].held_out)]
    if unknown := set(tasks) - set(TASKS):
        parser.error(f"unknown task {unknown.pop()!r}; choose from {list(TASKS)}")
    folder = ROOT / "runs" if args.tuning else RESULTS
    folder.mkdir(exist_ok=True)
    if not args.report:
        first = FIRST_TUNING_SEED if args.tuning else runs.FIRST_SEED
        run(folder, range(first, first + args.seeds), tasks, args.jobs)
    results = report.Results(folder)
    blocks = report.tables(results, tasks, OFF_POLICY_TASKS)
    for lines in blocks.values():
        print("\n".join(lines), end="\n\n")
    if not (args.tuning or args.only):
        report.plot(results, tasks, IMAGES / "state.png")
        replace_blocks(PAGE, blocks)


if __name__ == "__main__":
    main()
