"""How often each method finds the true order, from 10,000 steps and with default settings."""

import markov_gym as mg
from benchmarks.harness import (
    ROOT,
    parser_with_run_flags,
    publish,
    published,
    rate,
    resumable,
    seeds,
)
from benchmarks.verdict.linear_baselines import bic_order, pcmci_order
from benchmarks.verdict.tasks import FURTHER_TASKS, MAIN_TASKS, TASKS

# Fewer seeds where a method is slow.
N_SEEDS = {"default": 20, "forest": 1, "bic": 20, "pcmci": 2}
BASELINE_MAX_ORDER = 5


def saved_data(task_name: str, seed: int) -> mg.Trajectories:
    """Collected once and kept under runs/, so that every method sees the same steps."""
    path = ROOT / "runs" / "data" / f"{task_name} {seed}.npz"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        TASKS[task_name].data(seed).save(path)
    return mg.Trajectories.load(path)


def verdict(method: str, task_name: str, seed: int) -> int | str | None:
    task = TASKS[task_name]
    data = saved_data(task_name, seed)
    if method == "bic":
        return bic_order(data, BASELINE_MAX_ORDER)
    if method == "pcmci":
        return pcmci_order(data, BASELINE_MAX_ORDER)
    # Once the forest method has rejected the true order it is wrong, so it can stop there.
    max_order = task.order if method == "forest" and task.order else task.max_order
    selection = mg.select_order(data, max_order, seed=seed, method=method, n_jobs=1, progress=False)
    if not selection.conclusive:
        return "cannot tell"
    return "longer" if selection.order is None and max_order < task.max_order else selection.order


def print_table(results: dict[str, list], names: list[str]) -> None:
    methods = [m for m in N_SEEDS if any(f"{m}: {name}" in results for name in names)]
    print(f"| Task | True order | {' | '.join(methods)} |")
    right = {
        method: [
            [found == TASKS[name].order for found in results.get(f"{method}: {name}", [])]
            for name in names
        ]
        for method in methods
    }
    for i, name in enumerate(names):
        cells = [f"{sum(right[method][i])}/{len(right[method][i])}" for method in methods]
        print(f"| {name} | {TASKS[name].order or 'none up to 5'} | {' | '.join(cells)} |")
    totals = [rate(sum(map(sum, runs)), sum(map(len, runs))) for runs in right.values()]
    print(f"| All | | {' | '.join(totals)} |")


def main() -> None:
    parser = parser_with_run_flags(__doc__)
    parser.add_argument("--methods", nargs="*", choices=list(N_SEEDS), default=list(N_SEEDS))
    parser.add_argument("--seeds", type=int, help="the number of seeds, for every method")
    parser.add_argument("--further", action="store_true", help="run the further tasks instead")
    args = parser.parse_args()
    names = args.only or list(FURTHER_TASKS if args.further else MAIN_TASKS)
    results = {} if args.tuning else published("order_recovery")
    for method in args.methods:
        for name in names:
            used = seeds(args, args.seeds or N_SEEDS[method])
            jobs = [{"method": method, "task_name": name, "seed": seed} for seed in used]
            row = {f"{method}: {name}": resumable(f"recovery_{method}", verdict, jobs, args.jobs)}
            print(row, flush=True)
            results |= row
            if not args.tuning:
                publish("order_recovery", row)
    print_table(results, names)


if __name__ == "__main__":
    main()
