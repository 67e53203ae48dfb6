"""Which verdicts of the atlas's tuning half change when one part of the default test is off.

For each part the tasks are tried, the likeliest first, until one that was right goes wrong.
A part with no such task needs another reason to stay.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.atlas.catalogue import TASKS
from benchmarks.atlas.task import MAX_ORDER
from benchmarks.harness import FIRST_TUNING_SEED, parser_with_run_flags, publish
from benchmarks.hidden_memory import lagged, linear_system, with_rewards
from benchmarks.series_models import simulate
from markov_gym import Trajectories
from markov_gym.inference.settings import DEFAULTS
from markov_gym.inference.tester import OrderTester

# For each part: the settings that turn it off, and the tasks to try first.
PARTS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "The repeats test": ({"repeats_share": 0}, ["MiniGrid LavaGap, whole grid"]),
    "Leaving out idle details": ({"detail_level": 1}, ["MiniGrid Unlock", "MiniGrid Memory"]),
    "The exact table": (
        {"table_coverage": 2, "table_error_ratio": 0},
        ["MinAtar Breakout, no sticky actions", "Taxi, rainy", "Taxi, skidding from step 100"],
    ),
    "Random features": (
        {"n_random_features": 0},
        ["Acrobot, positions only", "Pendulum, gravity drawn for each episode", "Hopper"],
    ),
    "Stepped forecasts": ({"n_stepped_forecasts": 0}, ["CartPole", "LunarLander"]),
    "Sizes": ({"n_size_features": 0}, ["ARCH"]),
    "Bounded errors and their sizes": ({"n_shaped": 0}, ["ARCH"]),
    "The robust fit": ({"robust_fit": False}, ["LunarLander, with wind"]),
    "Products with the window": ({"n_joint": 0}, ["Present times past"]),
    "Products of past values": ({"n_pairs": 0}, ["Past times past"]),
    "Echoes": ({"n_echoes": 0}, ["LunarLander, with wind"]),
    "Landmarks": ({"landmarks": False}, ["Pendulum, home-made reward normaliser"]),
    "The noise floor": ({"noise_floor": 1e-6}, ["MountainCar, two stacked positions", "CartPole"]),
    "The challengers": ({"challenger_multiple": 0}, ["ICU-Sepsis", "Hopper"]),
    "The multiple for each input": ({"multiple_per_input": 0}, ["Hopper"]),
    "The multiple for heavy tails": ({"heavy_tail_multiple": 0}, ["CartPole", "LunarLander"]),
    "The backward ratio": ({"backward_ratio": 0}, ["Hopper", "Ant", "Humanoid"]),
    "Structure too small to show": ({"steps_per_input": 0}, ["Hopper", "Ant", "Humanoid"]),
}
# Joint memory in noise, which the atlas lacks. Each adds to a reward from standardised values.
PRODUCTS = {"Present times past": (0, 2), "Past times past": (1, 2)}


def data_and_key(name: str, seed: int) -> tuple[Trajectories, set[int | None]]:
    if name == "ARCH":
        return simulate(name, seed), {3}
    if name in PRODUCTS:
        data = linear_system(seed, 10_000)
        first, second = (lagged(data, lag) for lag in PRODUCTS[name])
        noise = np.random.default_rng(seed).normal(size=len(first))
        return with_rewards(data, noise + 0.3 * first * second), {3}
    return TASKS[name].data(seed), TASKS[name].key


def is_right(name: str, seed: int, changes: dict[str, Any]) -> bool:
    data, key = data_and_key(name, seed)
    tester = OrderTester(
        data, seed, n_jobs=1, progress=False, settings=replace(DEFAULTS, **changes)
    )
    # Past the longest right order, the verdict is wrong whatever follows.
    selection = tester.select(max(order or MAX_ORDER for order in key), 0.01)
    cause = TASKS[name].cause if name in TASKS else None
    return selection.conclusive and selection.order in key and selection.cause == cause


def main() -> None:
    parser = parser_with_run_flags(__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="the search's time for a part")
    args, seed = parser.parse_args(), FIRST_TUNING_SEED
    others = [name for name, task in TASKS.items() if task.half == "tuning" and not task.pictures]
    for part in args.only or PARTS:
        changes, likely = PARTS[part]
        start, tried, broken = time.process_time(), 0, None
        for name in dict.fromkeys([*likely, *others]):
            tried += 1
            if not is_right(name, seed, changes) and is_right(name, seed, {}):
                broken = name
            if broken or time.process_time() - start > args.seconds:
                break
        print(f"| {part} | {broken or f'None of {tried} tasks'} |", flush=True)
        if not args.tuning:
            publish("ablation", {part: {"seed": seed, "tried": tried, "goes wrong": broken}})


if __name__ == "__main__":
    main()
