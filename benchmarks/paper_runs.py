"""What the paper's three figures share: flags, resumable runs, and the rejection-rate picture."""

import argparse
import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import markov_gym as mg
from benchmarks.harness import IMAGES, RESULTS, ROOT
from markov_gym.experiments.runs import run_jobs
from markov_gym.support.atomic import atomic_write

PAPER_RUNS, FIRST_SEED = 500, 300
ORDERS = range(1, 11)
LEVELS = (0.05, 0.1)
COLORS = ("#e08a1e", "#0b6fb8", "#1b1f3b")


def parser_for(
    description: str | None, runs: Mapping[str, int], episodes: Sequence[int]
) -> argparse.ArgumentParser:
    """``runs`` is the default number for each method."""
    parser = argparse.ArgumentParser(description=description)
    parser.set_defaults(default_runs=runs)
    parser.add_argument("--method", choices=list(runs), default="default")
    amount = parser.add_mutually_exclusive_group()
    amount.add_argument("--runs", type=positive, help=f"default: {runs}")
    amount.add_argument(
        "--paper", dest="runs", action="store_const", const=PAPER_RUNS, help="500 runs"
    )
    parser.add_argument(
        "--episodes", type=positive, nargs="+", default=list(episodes), help="values of N"
    )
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


class Experiment:
    """One figure's runs and files. Its checkpoint lasts until the figure is saved."""

    def __init__(self, name: str, args: argparse.Namespace) -> None:
        self.name = name if args.method == "default" else f"{name}_{args.method}"
        self.args, self.runs = args, args.runs or args.default_runs[args.method]
        self._checkpoint = (args.out or ROOT / "runs") / f"{self.name}.jsonl"
        self._checkpoint.parent.mkdir(parents=True, exist_ok=True)

    def run(self, function: Callable[..., Any], **fixed: Any) -> dict[int, list[Any]]:
        """For each N, the result of ``function(method, episodes, seed, **fixed)`` in every run."""
        args = self.args
        jobs = [
            {"episodes": n, "seed": FIRST_SEED + run, **fixed}
            for run in range(self.runs)
            for n in args.episodes
        ]
        results = run_jobs(
            partial(function, args.method),
            jobs,
            checkpoint=self._checkpoint,
            n_jobs=args.jobs,
            scheduler=args.scheduler,
            description=self.name,
        )
        return {n: results[i :: len(args.episodes)] for i, n in enumerate(args.episodes)}

    def save(self, results: Mapping[str, Any], figure: Figure) -> None:
        header = {"method": self.args.method, "runs": self.runs, "first_seed": FIRST_SEED}
        with atomic_write((self.args.out or RESULTS) / f"{self.name}.json") as file:
            file.write(f"{json.dumps({**header, **results})}\n".encode())
        with atomic_write(picture := (self.args.out or IMAGES) / f"{self.name}.png") as file:
            figure.savefig(file, format="png", dpi=110)
        self._checkpoint.unlink()
        print(f"Wrote {picture}")


def pvalues(data: mg.Trajectories, method: str, seed: int) -> list[float]:
    options = {"seed": seed, "method": method, "n_jobs": 1, "progress": False}
    return [mg.markov_test(data, order, **options).pvalue for order in ORDERS]


def rejection_rates(
    runs: Mapping[int, list[list[float]]], title: str
) -> dict[float, dict[int, list[float]]]:
    """Print and return the rates by level, N and order."""
    rates = {
        level: {n: (np.array(p) <= level).mean(axis=0).round(3).tolist() for n, p in runs.items()}
        for level in LEVELS
    }
    for level, by_size in rates.items():
        print_table(f"{title}, level {level}", by_size)
    return rates


def print_table(title: str, rows: Mapping[int, Sequence[float]]) -> None:
    print(f"{title}\n     k" + "".join(f"{order:9}" for order in ORDERS))
    for n, row in rows.items():
        print(f"N={n:<4}" + "".join(f"{value:9.2f}" for value in row))


def draw_rates(
    axes: Axes, rates: Mapping[int, list[float]], level: float, runs: int, title: str
) -> None:
    margin = 1.96 * np.sqrt(level * (1 - level) / runs)
    axes.axhspan(max(level - margin, 0), level + margin, color="0.9", label="level ± 1.96 s.e.")
    axes.axhline(level, color="0.5", linestyle="--", linewidth=1)
    axes.set_prop_cycle(color=COLORS)
    for n, row in rates.items():
        axes.plot(ORDERS, row, marker="o", markersize=4, label=f"N = {n}")
    axes.set(xticks=ORDERS, ylim=(-0.03, 1.03), xlabel="Order k", ylabel="Rejection rate")
    axes.set_title(f"{title}, level {level}", fontsize=11)
    axes.spines[["top", "right"]].set_visible(False)
