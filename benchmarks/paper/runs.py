"""What the paper's three figures share: flags, resumable runs, and the rejection-rate picture."""

import argparse
import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binomtest

import markov_gym as mg
from benchmarks.harness import IMAGES, RESULTS, ROOT, kernel
from markov_gym.experiments.runs import run_jobs
from markov_gym.support.atomic import atomic_write

PAPER_RUNS = 500
FIRST_SEED = 300
LEVELS = (0.05, 0.1)
COLORS = {"forest": "#e08a1e", "default": "#0b6fb8"}
NAMES = {"forest": "The paper's forests", "default": "Default method"}
Rows = dict[str, dict[str, Any]]


def parser_for(
    description: str | None, runs: int, episodes: int, orders: Sequence[int]
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--method", nargs="+", choices=list(NAMES), default=list(NAMES))
    amount = parser.add_mutually_exclusive_group()
    amount.add_argument("--runs", type=positive, default=runs)
    amount.add_argument(
        "--paper", dest="runs", action="store_const", const=PAPER_RUNS, help="500 runs"
    )
    parser.add_argument("--episodes", type=positive, nargs="+", default=[episodes], help="N")
    parser.add_argument("--orders", type=positive, nargs="+", default=list(orders))
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument(
        "--out", type=Path, help="a folder for all output, to leave the published files alone"
    )
    return parser


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, got {text}")
    return int(text)


def pvalue(method: str, model: str, episodes: int, order: int, seed: int) -> float:
    if model == "glucose":
        env = gym.make("markov_gym/Glucose-v0")
    else:
        env = gym.make("markov_gym/Tiger-v0", reveal_state=model == "tiger revealed")
    data = mg.collect(env, episodes=episodes, seed=seed, progress=False)
    return mg.markov_test(data, order, seed, method=method, n_jobs=1, progress=False).pvalue


class Experiment:
    """One figure's runs and files.

    Checkpoints last until the figure is saved. The forest method is slow, so its p-values are
    kept among the results, where a command with more runs finds them.
    """

    def __init__(self, name: str, args: argparse.Namespace) -> None:
        self.name = name
        self.args = args
        self.seeds = range(FIRST_SEED, FIRST_SEED + args.runs)
        self._folder = args.out or ROOT / "runs"
        self._checkpoints = set[Path]()
        self._folder.mkdir(parents=True, exist_ok=True)

    def run(self, name: str, function: Callable[..., Any], jobs: list[dict[str, Any]]) -> list[Any]:
        if name.endswith("forest"):
            checkpoint = (self.args.out or RESULTS) / f"{name}.jsonl"
        else:
            checkpoint = self._folder / f"{name}.jsonl"
            self._checkpoints.add(checkpoint)
        options = {"n_jobs": self.args.jobs, "scheduler": self.args.scheduler}
        return run_jobs(function, jobs, checkpoint=checkpoint, description=name, **options)

    def pvalues(
        self, method: str, model: str, episodes: int, order: int, seeds: Sequence[int]
    ) -> np.ndarray:
        jobs = [{"model": model, "episodes": episodes, "order": order, "seed": s} for s in seeds]
        name = f"paper_{model.split()[0]}_{method}"
        return np.array(self.run(name, partial(pvalue, method), jobs))

    def rejections(self, model: str) -> Rows:
        """For each method and N, the runs that reject each order at each level."""
        rows = {}
        for method, n in product(self.args.method, self.args.episodes):
            pvalues = [self.pvalues(method, model, n, k, self.seeds) for k in self.args.orders]
            counts = {str(x): [int(np.sum(p <= x)) for p in pvalues] for x in LEVELS}
            rows[f"{method}, N = {n}"] = {"method": method, "episodes": n, "rejected": counts}
            print(f"{model}, {method}, N = {n}, of {len(self.seeds)} runs: {counts}")
        return rows

    def draw_rates(self, axes: Axes, rows: Rows, level: float, title: str) -> None:
        orders = np.array(self.args.orders)
        runs = len(self.seeds)
        axes.axhline(level, color="0.5", linestyle="--", linewidth=1)
        for number, row in enumerate(rows.values()):
            counts = row["rejected"][str(level)]
            rates = np.array(counts) / runs
            bounds = np.array([binomtest(c, runs).proportion_ci(method="wilson") for c in counts])
            errors = np.abs(bounds.T - rates)
            axes.errorbar(orders + 0.08 * number, rates, errors, **self.style(row))
        axes.set(xticks=orders, ylim=(-0.03, 1.03), xlabel="Order k", ylabel="Rejection rate")
        axes.set_title(f"{title}, level {level}", fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)

    def style(self, row: Mapping[str, Any]) -> dict[str, Any]:
        method = row["method"]
        n = row["episodes"]
        marker = "os^Dv"[self.args.episodes.index(n) % 5]
        label = f"{NAMES[method]}, N = {n}"
        return {"color": COLORS[method], "marker": marker, "ms": 4, "capsize": 2, "label": label}

    def save(self, results: Mapping[str, Any], figure: Figure) -> None:
        figure.supxlabel(f"{len(self.seeds)} runs, with 95% intervals", fontsize=9, color="0.4")
        header = {"runs": len(self.seeds), "first_seed": FIRST_SEED, "orders": self.args.orders}
        with atomic_write((self.args.out or RESULTS) / f"{self.name}.json") as file:
            file.write(f"{json.dumps({**header, 'kernel': kernel(), **results})}\n".encode())
        picture = (self.args.out or IMAGES) / f"{self.name}.png"
        with atomic_write(picture) as file:
            figure.savefig(file, format="png", dpi=110)
        for checkpoint in self._checkpoints:
            checkpoint.unlink()
        print(f"Wrote {picture}")
