"""How often the default test rejects at level 0.05, when the order is enough and when it is not."""

from functools import partial

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import markov_gym as mg
from benchmarks.harness import IMAGES, parser_with_run_flags, publish, rate, resumable, seeds
from benchmarks.verdict.series_models import simulate

LEVEL = 0.05


def rollouts(env_id: str, seed: int, options: dict | None = None, **budget: int) -> mg.Trajectories:
    return mg.collect(gym.make(env_id, **options or {}), seed=seed, progress=False, **budget)


# For each model: its data, its true order (None if no window is enough), and the orders tested.
MODELS = {
    "Glucose": (partial(rollouts, "markov_gym/Glucose-v0", episodes=10), 4, (3, 4, 6)),
    "Tiger, revealed": (
        partial(rollouts, "markov_gym/Tiger-v0", options={"reveal_state": True}, episodes=100),
        1,
        (1, 4),
    ),
    "Tiger": (partial(rollouts, "markov_gym/Tiger-v0", episodes=100), None, (10,)),
    "FrozenLake": (partial(rollouts, "FrozenLake-v1", steps=10_000), 1, (1,)),
    "VAR": (partial(simulate, "VAR"), 3, (1, 2, 3)),
    "Threshold": (partial(simulate, "Threshold"), 3, (1, 2, 3)),
    "ARCH": (partial(simulate, "ARCH"), 3, (1, 2, 3)),
}


def pvalues(model: str, seed: int) -> list[float]:
    make, _, orders = MODELS[model]
    data = make(seed)
    return [mg.markov_test(data, k, seed, n_jobs=1, progress=False).pvalue for k in orders]


def plot_against_uniform(null_pvalues: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(9, 4), layout="constrained")
    for axes, top in zip(figure.subplots(1, 2), (1, 0.15), strict=True):
        axes.plot([0, 1], [0, 1], "k--", linewidth=1, label="Uniform")
        for label, values in null_pvalues.items():
            axes.ecdf(values, label=label, linewidth=1.2)
        axes.locator_params(nbins=5)
        axes.set(xlim=(0, top), ylim=(0, top), xlabel="Level", ylabel="Share of runs rejected")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right", frameon=False)
    figure.savefig(IMAGES / "null_pvalues.png", dpi=100)


def main() -> None:
    parser = parser_with_run_flags(__doc__)
    parser.add_argument("--runs", type=int, default=300)
    args = parser.parse_args()
    used = seeds(args, args.runs)
    rows = {}
    null_pvalues = {}
    for model in args.only or MODELS:
        jobs = [{"model": model, "seed": seed} for seed in used]
        results = np.array(resumable("size_and_power", pvalues, jobs, args.jobs))
        _, true_order, orders = MODELS[model]
        for order, values in zip(orders, results.T, strict=True):
            label = f"{model}, k={order}"
            rejected = int(np.sum(values <= LEVEL))
            is_enough = true_order is not None and order >= true_order
            if is_enough:
                null_pvalues[label] = values
            rows[label] = {"rejected": rejected, "seeds": [used[0], used[-1]]}
            truth = "enough" if is_enough else "too short"
            print(f"| {label} | {truth} | {rate(rejected, args.runs)} |", flush=True)
    if not args.tuning:
        publish("size_and_power", rows)
    if not (args.tuning or args.only):
        plot_against_uniform(null_pvalues)


if __name__ == "__main__":
    main()
