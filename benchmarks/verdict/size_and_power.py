"""How often the default test rejects at level 0.05, when the order is enough and when it is not."""

from functools import partial

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import markov_gym as mg
from benchmarks.harness import IMAGES, parser_with_run_flags, publish, rate, resumable, seeds
from benchmarks.verdict.series_models import simulate

LEVEL = 0.05
MAX_SIZE = 0.08


def rollouts(env_id: str, seed: int, options: dict | None = None, **budget: int) -> mg.Trajectories:
    return mg.collect(gym.make(env_id, **options or {}), seed=seed, progress=False, **budget)


# For each model: its data, and each order's least power, or None where that order is enough.
# The least powers on the three series are those of the neural test of Zhou, Shi, Li and Yao.
MODELS = {
    "Glucose": (
        partial(rollouts, "markov_gym/Glucose-v0", episodes=10),
        {3: 0.99, 4: None, 6: None},
    ),
    "Tiger, revealed": (
        partial(rollouts, "markov_gym/Tiger-v0", options={"reveal_state": True}, episodes=100),
        {1: None, 4: None},
    ),
    "Tiger": (partial(rollouts, "markov_gym/Tiger-v0", episodes=100), {10: 0.7}),
    "FrozenLake": (partial(rollouts, "FrozenLake-v1", steps=10_000), {1: None}),
    "VAR": (partial(simulate, "VAR"), {1: 1.0, 2: 0.856, 3: None}),
    "Threshold": (partial(simulate, "Threshold"), {1: 0.998, 2: 0.716, 3: None}),
    "ARCH": (partial(simulate, "ARCH"), {1: 0.648, 2: 0.642, 3: None}),
}


def pvalues(model: str, seed: int) -> list[float]:
    make, orders = MODELS[model]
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
    rows, null_pvalues = {}, {}
    for model in args.only or MODELS:
        jobs = [{"model": model, "seed": seed} for seed in used]
        results = np.array(resumable("size_and_power", pvalues, jobs, args.jobs))
        for (order, least_power), values in zip(MODELS[model][1].items(), results.T, strict=True):
            label, rejected = f"{model}, k={order}", int(np.sum(values <= LEVEL))
            if least_power is None:
                null_pvalues[label] = values
                goal, met = f"at most {MAX_SIZE}", rejected / args.runs <= MAX_SIZE
            else:
                goal, met = f"at least {least_power}", rejected / args.runs >= least_power
            rows[label] = {"rejected": rejected, "seeds": [used[0], used[-1]], "target": goal}
            verdict = "met" if met else "MISSED"
            print(f"| {label} | {rate(rejected, args.runs)} | {goal} | {verdict} |", flush=True)
    if not args.tuning:
        publish("size_and_power", rows)
    if not (args.tuning or args.only):
        plot_against_uniform(null_pvalues)


if __name__ == "__main__":
    main()
