"""The state against other memories, on 19 POPGym tasks and six control tasks.

Runs go seed by seed and are kept as they finish, so the command can be stopped and run again.
"""

from pathlib import Path

from benchmarks.harness import RESULTS, ROOT, parser_with_run_flags, replace_blocks, seeds
from benchmarks.state import suite_report, suite_runs
from benchmarks.state.control import CONTROL_TASKS
from benchmarks.state.suite_tasks import TASKS
from markov_gym.experiments.runs import run_jobs

PAGE = ROOT / "docs" / "state-benchmarks.md"
MEMORIES = ("random", "true", "state", "frames", "reservoir", "lstm")
SETTINGS = {
    "steps": suite_runs.STEPS,
    "n_envs": suite_runs.N_ENVS,
    "rate": suite_runs.LEARNING_RATE,
    **suite_runs.PPO_SETTINGS,
}


def run(folder: Path, memory: str, tasks: list[str], seed: int, n_jobs: int) -> None:
    if memory in ("random", "true"):  # the two ends of a control task's score
        tasks = [task for task in tasks if task in CONTROL_TASKS]
    jobs = [{"task": task, "memory": memory, "seed": seed} for task in tasks]
    checkpoint = folder / f"suite_{memory}.jsonl"
    run_jobs(suite_runs.run, jobs, settings=SETTINGS, checkpoint=checkpoint, n_jobs=n_jobs)


def main() -> None:
    parser = parser_with_run_flags(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--memories", nargs="+", choices=MEMORIES, default=MEMORIES[:-1])
    parser.add_argument("--report", action="store_true", help="only report the finished runs")
    args = parser.parse_args()
    tasks = args.only or list(TASKS)
    unknown = sorted(set(tasks) - set(TASKS))
    if unknown:
        parser.error(f"unknown task {unknown[0]!r}; choose from {list(TASKS)}")
    if args.tuning:
        tasks = [t for t in tasks if not (t in CONTROL_TASKS and CONTROL_TASKS[t].held_out)]
    folder = ROOT / "runs" if args.tuning else RESULTS
    folder.mkdir(exist_ok=True)
    if not args.report:
        for seed in seeds(args, args.seeds):
            for memory in args.memories:
                run(folder, memory, tasks, seed, args.jobs)

    blocks = suite_report.blocks(suite_report.SuiteResults(folder))
    for lines in blocks.values():
        print("\n".join(lines), end="\n\n")
    if not args.tuning:
        replace_blocks(PAGE, blocks)


if __name__ == "__main__":
    main()
