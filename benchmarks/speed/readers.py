"""The time and memory that ``load`` takes for each format, at 100,000 and a million rows.

Each reading runs in a new process, so that its peak memory is its own. Linux only.
"""

import argparse
import re
import tempfile
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from io import BytesIO
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import openpyxl
import pandas as pd

import markov_gym as mg

EPISODE_LENGTH = 100
OBSERVATIONS = [f"obs_{i}" for i in range(4)]


def make_log(n_rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    episode, step = np.divmod(np.arange(n_rows), EPISODE_LENGTH)
    log = pd.DataFrame(rng.normal(size=(n_rows, 4)).round(6), columns=OBSERVATIONS)
    rewards = rng.normal(size=n_rows).round(6)
    return log.assign(
        episode=episode, step=step, action=rng.integers(3, size=n_rows), reward=rewards
    )


def write_untidy_csv(log: pd.DataFrame, path: Path) -> None:
    """UTF-16, semicolons, decimal commas and day-first dates, with the rows shuffled."""
    days = pd.date_range("2020-01-01", periods=len(log) // 1440 + 1).strftime("%d.%m.%Y ")
    minutes = pd.date_range("2020-01-01", periods=1440, freq="min").strftime("%H:%M")
    times = np.add.outer(days.to_numpy(object), minutes.to_numpy(object)).ravel()[: len(log)]
    shuffled = log.drop(columns="step").assign(time=times).sample(frac=1, random_state=0)
    shuffled.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16")


def write_printed_arrays(log: pd.DataFrame, path: Path) -> None:
    printed = list(map(str, log[OBSERVATIONS].to_numpy().tolist()))
    log.drop(columns=OBSERVATIONS).assign(obs=printed).to_csv(path, index=False)


def write_workbook(log: pd.DataFrame, path: Path) -> None:
    """The sheet's XML is made from the CSV, which is many times faster than cell by cell."""
    book = openpyxl.Workbook()
    blank = BytesIO()
    book.active.append(list(log.columns))
    book.save(blank)
    lines = log.to_csv(index=False, header=False).replace(",", "</v></c><c><v>").splitlines()
    rows = "".join(f"<row><c><v>{line}</v></c></row>" for line in lines).encode()
    with (
        zipfile.ZipFile(blank) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            target.writestr(
                name, source.read(name).replace(b"</sheetData>", rows + b"</sheetData>")
            )


def d4rl_arrays(log: pd.DataFrame) -> dict[str, Any]:
    return {
        "observations": log[OBSERVATIONS].to_numpy(),
        "actions": log.action.to_numpy(),
        "rewards": log.reward.to_numpy(),
        "timeouts": log.step.to_numpy() == EPISODE_LENGTH - 1,
    }


def write_hdf5(log: pd.DataFrame, path: Path) -> None:
    with h5py.File(path, "w") as file:
        file.update(d4rl_arrays(log))


WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "plain.csv": lambda log, path: log.to_csv(path, index=False),
    "untidy.csv": write_untidy_csv,
    "printed_arrays.csv": write_printed_arrays,
    "log.jsonl": lambda log, path: log.to_json(path, orient="records", lines=True),
    "log.xlsx": write_workbook,
    "log.parquet": lambda log, path: log.to_parquet(path),
    "d4rl.npz": lambda log, path: np.savez(path, **d4rl_arrays(log)),
    "d4rl.hdf5": write_hdf5,
}


def megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) * 1024 / 1e6


def measure(path: Path, n_rows: int) -> tuple[float, float]:
    """Processor seconds, and the megabytes added at the peak. Imports are not counted."""
    mg.load(BytesIO(b"x\n1\n3\n2\n"))
    before = megabytes("VmRSS")
    start = time.process_time()
    data = mg.load(path)
    seconds = time.process_time() - start
    if (len(data), data.n_steps) != (n_rows // EPISODE_LENGTH, n_rows):
        raise RuntimeError(f"{path.name} was misread as {data}.")
    return seconds, megabytes("VmHWM") - before


def main() -> None:
    from benchmarks.harness import publish  # not in the processes that are measured

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--files", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--repeats", type=int, default=3, help="fewer once 20 s have been spent")
    args = parser.parse_args()
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in args.files:
            for n_rows in args.rows:
                with tempfile.TemporaryDirectory() as folder:
                    path = Path(folder) / name
                    runs = list[tuple[float, float]]()
                    WRITERS[name](make_log(n_rows), path)
                    while len(runs) < args.repeats and sum(run[0] for run in runs) < 20:
                        runs.append(pool.submit(measure, path, n_rows).result())
                    size = path.stat().st_size
                row = {
                    "file_mb": round(size / 1e6, 1),
                    "seconds": sorted(round(run[0], 2) for run in runs),
                    "peak_mb": round(max(run[1] for run in runs)),
                }
                publish("reader_scaling", {f"{name}, {n_rows} rows": row})
                print(name, n_rows, row, flush=True)


if __name__ == "__main__":
    main()
