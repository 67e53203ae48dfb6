"""What the simulation benchmarks share: flags, resumable runs and result files."""

import argparse
import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from scipy.stats import norm
from threadpoolctl import threadpool_info

import markov_gym
from markov_gym.experiments.runs import run_jobs
from markov_gym.support.atomic import atomic_write

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "benchmarks" / "results"
IMAGES = ROOT / "docs" / "images"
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


def checkpoint_path(name: str) -> Path:
    path = ROOT / "runs" / f"{name}.jsonl"
    path.parent.mkdir(exist_ok=True)
    return path


def resumable(
    name: str, function: Callable[..., Any], jobs: Sequence[Mapping[str, Any]], n_jobs: int
) -> list[Any]:
    """Each finished run is kept under runs/ until all are done, so an interruption loses little."""
    checkpoint = checkpoint_path(name)
    results = run_jobs(function, jobs, checkpoint=checkpoint, n_jobs=n_jobs, description=name)
    checkpoint.unlink()
    return results


def source_hash() -> str:
    """Changes with any edit to the library. In a checkpoint's name, it keeps stale runs out."""
    files = sorted(Path(markov_gym.__file__).parent.rglob("*.py"))
    source = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(source).hexdigest()[:8]


def seed_by_seed(
    name: str,
    function: Callable[..., Any],
    jobs: Mapping[str, Mapping[str, Any]],
    seeds: range,
    n_jobs: int,
) -> Iterator[dict[str, list[Any]]]:
    """Run every job on one seed before the next seed, and yield each job's results so far.

    An interrupted command thus leaves every job with the same seeds. It resumes as ``resumable``.
    """
    checkpoint = checkpoint_path(name)
    so_far: dict[str, list[Any]] = {key: [] for key in jobs}
    for seed in seeds:
        seeded = [{**job, "seed": seed} for job in jobs.values()]
        results = run_jobs(function, seeded, checkpoint=checkpoint, n_jobs=n_jobs, progress=False)
        so_far = {key: [*so_far[key], result] for key, result in zip(jobs, results, strict=True)}
        yield so_far
    checkpoint.unlink(missing_ok=True)


def wilson_interval(share: float, n_trials: int) -> tuple[float, float]:
    """Wilson's 95% score interval. Unlike scipy's, it takes a share that is no whole count."""
    weight = norm.ppf(0.975) ** 2 / n_trials
    centre = (share + weight / 2) / (1 + weight)
    half_width = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return max(0.0, centre - half_width), min(1.0, centre + half_width)


def rate(hits: int, runs: int) -> str:
    """A share with its 95% Wilson interval."""
    low, high = wilson_interval(hits / runs, runs)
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
    rows_by_kernel = {
        other: [key for key in keys if key not in rows]
        for other, keys in _saved(name).get(KERNELS, {}).items()
    }
    rows_by_kernel.setdefault(kernel(), []).extend(rows)
    content = {**published(name), **rows}
    content[KERNELS] = {other: keys for other, keys in rows_by_kernel.items() if keys}
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(row)}" for key, row in content.items())
    with atomic_write(RESULTS / f"{name}.json") as file:
        file.write(f"{{\n{lines}\n}}\n".encode())


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    if not rows:
        return []
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [header, *rows]]
    return [lines[0], "|---" * len(header) + "|", *lines[1:]]


def replace_blocks(page: Path, blocks: Mapping[str, Sequence[str]]) -> None:
    """Put each block's lines between ``<!-- name -->`` and the next ``<!-- end -->`` of a page."""
    text = page.read_text("utf-8")
    for name, lines in blocks.items():
        body = "\n".join(lines).strip() or "No run is published."
        before, opening, rest = text.partition(f"<!-- {name} -->")
        _, closing, after = rest.partition("<!-- end -->")
        if not closing:
            raise ValueError(f"{page} lacks <!-- {name} --> and <!-- end -->. Put them back.")
        text = f"{before}{opening}\n\n{body}\n\n{closing}{after}"
    with atomic_write(page) as file:
        file.write(text.encode())
