"""The tests' CPU time on one thread, and their memory, against the paper's six forests."""

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import markov_gym as mg
from benchmarks.atlas.catalogue import TASKS as ATLAS_TASKS
from benchmarks.atlas.task import MAX_ORDER
from benchmarks.harness import publish
from benchmarks.verdict.tasks import TASKS
from markov_gym.inference.paper.forest import ForestSettings, fit_forest, forest_problem
from markov_gym.inference.series import Series

# The atlas's slowest selections on vectors.
WIDE_TASKS = ("POPGym Concentration", "MinAtar Asterix")


def glucose(episodes: int, seed: int) -> mg.Trajectories:
    return mg.collect("markov_gym/Glucose-v0", episodes=episodes, seed=seed, progress=False)


def fit_six_forests(data: mg.Trajectories) -> None:
    series = Series(data, targets=["glucose", "carbs", "exercise"])
    problem = forest_problem(series, 4, 3, np.random.default_rng(0))
    for responses in (problem.following, problem.dropped):
        for fold in range(3):
            train = problem.folds != fold
            fit_forest(problem.windows[train], responses[train], ForestSettings(), fold, n_jobs=1)


def seconds(work: Callable[[], object]) -> float:
    with threadpool_limits(1):
        start = time.process_time()
        work()
        return time.process_time() - start


def timings(seed: int) -> dict[str, float]:
    small = glucose(10, seed)
    large = glucose(100, seed)
    cheetah = TASKS["HalfCheetah"].data(seed)
    test = partial(mg.markov_test, order=4, seed=seed, n_jobs=1, progress=False)
    select = partial(mg.select_order, seed=seed, n_jobs=1, progress=False)
    select(small)  # the first call pays for imports
    works = {
        "six forests": partial(fit_six_forests, small),
        "forest method": partial(test, small, method="forest"),
        "one test": partial(test, small),
        "select_order": partial(select, small),
        "ten times the data": partial(test, large),
        "HalfCheetah": partial(select, cheetah),
    }
    for name in WIDE_TASKS:
        works[name] = partial(select, ATLAS_TASKS[name].data(seed), MAX_ORDER)
    return {name: seconds(work) for name, work in works.items()}


def million_transitions() -> tuple[float, float]:
    """Seconds and the process's peak gigabytes, for 8 variables at order 4."""
    rng = np.random.default_rng(0)
    observations = lfilter([1], [1, -0.5, 0, 0, 0.2], rng.normal(size=(1000, 1001, 8)), axis=1)
    actions = rng.integers(4, size=(1000, 1000))
    rewards = rng.normal(size=(1000, 1000))
    data = mg.Trajectories.from_episodes(list(observations), list(actions), list(rewards))
    taken = seconds(partial(mg.markov_test, data, 4, n_jobs=1, progress=False))
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # kB on Linux


RATIOS = (
    ("six forests", "one test"),
    ("six forests", "select_order"),
    ("ten times the data", "one test"),
    ("HalfCheetah", "six forests"),
    *((name, "six forests") for name in WIDE_TASKS),
    ("forest method", "six forests"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
        taken, gigabytes = fresh_process.submit(million_transitions).result()
    print(f"A million transitions: {taken:.1f} s, {gigabytes:.2f} GB at peak")
    runs = [timings(seed) for seed in range(args.seeds)]
    times = {name: np.round([run[name] for run in runs], 3) for name in runs[0]}
    for slow, fast in RATIOS:
        ratios = times[slow] / times[fast]
        print(
            f"{slow} ({np.median(times[slow]):.2f} s) / {fast} ({np.median(times[fast]):.2f} s): "
            f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
        )
    million = {"seconds": round(taken, 1), "gigabytes": round(gigabytes, 2)}
    seconds_by_seed = {name: values.tolist() for name, values in times.items()}
    publish("speed", {"million": million, **seconds_by_seed})


if __name__ == "__main__":
    main()
