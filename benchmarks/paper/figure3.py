"""The paper's Figure 3: the value of FQI at each order, less its value at the selected order."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import markov_gym as mg
from benchmarks.offline import glucose_values
from benchmarks.paper.runs import Experiment, Rows, parser_for

PATIENTS = 100
LEVEL = 0.01
BASELINE_STYLES = {"best constant dose": "--", "true model": ":"}


def values(episodes: int, seed: int, orders: list[int]) -> dict[str, Any]:
    data = glucose_values.logs(1, episodes, seed)
    agents = (mg.FQI(k, glucose_values.GAMMA, seed, progress=False).fit(data) for k in orders)
    return {
        "values": [glucose_values.play_agent(agent, 1, PATIENTS, seed)[0] for agent in agents],
        **glucose_values.baselines(1, PATIENTS, seed),
    }


def selected_orders(experiment: Experiment, method: str, episodes: int) -> list[int]:
    """For each seed, the first order that passes, or else the last one."""
    orders = experiment.args.orders
    seeds = np.array(experiment.seeds)
    selected = np.full(len(seeds), orders[-1])
    undecided = np.arange(len(seeds))
    for order in orders[:-1]:
        left = seeds[undecided].tolist()
        passed = experiment.pvalues(method, "glucose", episodes, order, left) > LEVEL
        selected[undecided[passed]] = order
        undecided = undecided[~passed]
    return selected.tolist()


def summarise(runs: list[dict[str, Any]], selected: list[int], orders: list[int]) -> dict[str, Any]:
    table = np.array([run["values"] for run in runs])
    chosen = table[np.arange(len(runs)), [orders.index(k) for k in selected]]
    differences = table - chosen[:, None]
    freedom = max(len(runs) - 1, 1)
    margins = stats.t.ppf(0.975, freedom) * differences.std(axis=0) / np.sqrt(freedom)
    return {
        "selected_orders": selected,
        "differences": differences.mean(axis=0).round(2).tolist(),
        "margins": margins.round(2).tolist(),
        "selected order": chosen.mean().round(2),
        **{
            name: np.mean([run[name] for run in runs]).round(2)
            for name in ("behaviour", *BASELINE_STYLES)
        },
    }


def draw(axes: Axes, experiment: Experiment, rows: Rows) -> None:
    orders = np.array(experiment.args.orders)
    for number, row in enumerate(rows.values()):
        places = orders + 0.08 * number
        axes.errorbar(places, row["differences"], row["margins"], **experiment.style(row))
    for name, style in BASELINE_STYLES.items():
        gap = np.mean([row[name] - row["selected order"] for row in rows.values()])
        axes.axhline(gap, color="0.4", linestyle=style, label=name)
    axes.set(xticks=orders, xlabel="Order k", ylabel="Value less that of the selected order")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")


def main() -> None:
    args = parser_for(__doc__, runs=20, episodes=10, orders=range(1, 7)).parse_args()
    experiment = Experiment("paper_figure3", args)
    rows = {}
    for n in args.episodes:
        jobs = [{"episodes": n, "seed": seed, "orders": args.orders} for seed in experiment.seeds]
        runs = experiment.run("paper_values", values, jobs)
        for method in args.method:
            row = summarise(runs, selected_orders(experiment, method, n), args.orders)
            rows[f"{method}, N = {n}"] = {"method": method, "episodes": n, **row}
            print(f"{method}, N = {n}: {row}")
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    draw(figure.subplots(), experiment, rows)
    experiment.save(rows, figure)


if __name__ == "__main__":
    main()
