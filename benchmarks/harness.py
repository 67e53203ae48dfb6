"""What the simulation benchmarks share: flags, resumable runs and result files."""

import argparse
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from scipy.stats import binomtest
from threadpoolctl import threadpool_info

from markov_gym.experiments.runs import run_jobs
from markov_gym.support.atomic import atomic_write

ROOT = Path(__file__).parent.parent
RESULTS, IMAGES = ROOT / "benchmarks" / "results", ROOT / "docs" / "images"
FIRST_TUNING_SEED = 1000
KERNELS = "rows by BLAS kernel"


def parser_with_run_flags(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--tuning", action="store_true", help="use tuning seeds; publish nothing")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--only", nargs="+", help="run these rows alone")
    return parser


def seeds(args: argparse.Namespace, count: int) -> range:
    """Published figures use seeds from 0, apart from the tuning seeds."""
    first = FIRST_TUNING_SEED if args.tuning else 0
    return range(first, first + count)


def resumable(
    name: str, function: Callable[..., Any], jobs: Sequence[Mapping[str, Any]], n_jobs: int
) -> list[Any]:
    """Each finished run is kept under runs/ until all are done, so an interruption loses little."""
    checkpoint = ROOT / "runs" / f"{name}.jsonl"
    checkpoint.parent.mkdir(exist_ok=True)
    results = run_jobs(function, jobs, checkpoint=checkpoint, n_jobs=n_jobs, description=name)
    checkpoint.unlink()
    return results


def rate(hits: int, runs: int) -> str:
    """A share with its 95% Wilson interval."""
    low, high = binomtest(hits, runs).proportion_ci(method="wilson")
    return f"{hits / runs:.3f} ({low:.3f} to {high:.3f})"


def kernel() -> str:
    """The BLAS kernel that NumPy runs on this processor."""
    libraries = [info for info in threadpool_info() if info["user_api"] == "blas"]
    names = {f"{info['internal_api']} {info.get('architecture', '')}".strip() for info in libraries}
    return ", ".join(sorted(names)) or "unknown"


def published(name: str) -> dict[str, Any]:
    """The rows of a result file."""
    return {key: row for key, row in _saved(name).items() if key != KERNELS}


def _saved(name: str) -> dict[str, Any]:
    path = RESULTS / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def publish(name: str, rows: Mapping[str, Any]) -> None:
    """Replace these rows of a result file, and keep the others. Each row's kernel is recorded."""
    kernels = {
        other: [key for key in keys if key not in rows]
        for other, keys in _saved(name).get(KERNELS, {}).items()
    }
    kernels.setdefault(kernel(), []).extend(rows)
    rows = {**published(name), **rows, KERNELS: {k: keys for k, keys in kernels.items() if keys}}
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(row)}" for key, row in rows.items())
    with atomic_write(RESULTS / f"{name}.json") as file:
        file.write(f"{{\n{lines}\n}}\n".encode())
