"""The paper's Figure 3: the value of FQI at each order, less its value at the selected order."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import markov_gym as mg
from benchmarks import glucose_values
from benchmarks.paper_runs import COLORS, ORDERS, Experiment, parser_for, print_table

PATIENTS = 100
BASELINE_STYLES = {"best constant dose": "--", "true model": ":"}


def one_run(method: str, episodes: int, seed: int, scale: float) -> dict[str, Any]:
    data = glucose_values.logs(scale, episodes, seed)
    selection = mg.select_order(
        data, ORDERS[-1], 0.01, seed, method=method, n_jobs=1, progress=False
    )
    agents = (mg.FQI(k, glucose_values.GAMMA, seed, progress=False).fit(data) for k in ORDERS)
    return {
        "selected": selection.order or ORDERS[-1],
        "values": [glucose_values.play_agent(agent, scale, PATIENTS, seed)[0] for agent in agents],
        **glucose_values.baselines(scale, PATIENTS, seed),
    }


def summarise(runs: list[dict[str, Any]]) -> dict[str, Any]:
    chosen = np.array([run["values"][run["selected"] - 1] for run in runs])
    differences = np.array([run["values"] for run in runs]) - chosen[:, None]
    errors = differences.std(axis=0) / np.sqrt(max(len(runs) - 1, 1))
    return {
        "selected_orders": [run["selected"] for run in runs],
        "differences": differences.mean(axis=0).round(2).tolist(),
        "standard_errors": errors.round(2).tolist(),
        "selected order": chosen.mean().round(2),
        **{
            name: np.mean([run[name] for run in runs]).round(2)
            for name in ("behaviour", *BASELINE_STYLES)
        },
    }


def draw(axes: Axes, results: dict[int, dict[str, Any]]) -> None:
    axes.set_prop_cycle(color=COLORS)
    for n, row in results.items():
        axes.errorbar(
            ORDERS,
            row["differences"],
            row["standard_errors"],
            marker="o",
            markersize=4,
            capsize=2,
            label=f"N = {n}",
        )
    for name, style in BASELINE_STYLES.items():
        gap = np.mean([row[name] - row["selected order"] for row in results.values()])
        axes.axhline(gap, color="0.4", linestyle=style, label=name)
    if min(min(row["differences"]) for row in results.values()) < -20:
        axes.set_yscale("symlog", linthresh=1)
    axes.set(xticks=ORDERS, xlabel="Order k", ylabel="Value less that of the selected order")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")


def main() -> None:
    parser = parser_for(__doc__, {"default": 3, "forest": 2}, (10, 15, 20))
    parser.add_argument("--insulin-scale", type=float, default=1.0, help="1 is the paper's model")
    args = parser.parse_args()
    scale = args.insulin_scale
    experiment = Experiment("paper_figure3" + (f"_scale{scale:g}" if scale != 1 else ""), args)
    results = {n: summarise(runs) for n, runs in experiment.run(one_run, scale=scale).items()}
    print_table("Value differences", {n: row["differences"] for n, row in results.items()})
    for n, row in results.items():
        names = ("selected order", "behaviour", *BASELINE_STYLES)
        print(f"N={n}: " + ", ".join(f"{name} {row[name]}" for name in names))
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    draw(figure.subplots(), results)
    figure.suptitle(
        f"Insulin scale {scale:g}, {args.method} method, {experiment.runs} runs, ±1 standard error",
        fontsize=11,
    )
    experiment.save({"insulin_scale": scale, "by_episodes": results}, figure)


if __name__ == "__main__":
    main()
