"""Which verdicts of the atlas's tuning half change when one part of the default test is off.

For each part the tasks are tried, the likeliest first, until one that was right goes wrong.
A part with no such task needs another reason to stay.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks.atlas.catalogue import TASKS
from benchmarks.atlas.task import MAX_ORDER
from benchmarks.harness import FIRST_TUNING_SEED, parser_with_run_flags, publish
from benchmarks.verdict.hidden_memory import lagged, linear_system, with_rewards
from benchmarks.verdict.series_models import simulate
from markov_gym import Trajectories
from markov_gym.inference.settings import DEFAULTS
from markov_gym.inference.tester import OrderTester

# For each part: the settings that turn it off, and the tasks to try first.
PARTS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "The contest of forecasts": (
        {"contest": False},
        ["gym-electric-motor PMSM", "gym-anytrading forex"],
    ),
    "The repeats test": ({"repeats_share": 0}, ["MiniGrid LavaGap, whole grid"]),
    "Leaving out idle details": ({"detail_level": 1}, ["MiniGrid Unlock", "MiniGrid Memory"]),
    "The exact table": (
        {"table_coverage": 2, "table_error_ratio": 0},
        ["FruitTree", "Taxi, rainy"],
    ),
    "Random features": ({"n_random_features": 0}, ["Swimmer, up to 2 frames dropped in a row"]),
    "Stepped forecasts": ({"n_stepped_forecasts": 0}, ["Ant"]),
    "Sizes": ({"n_size_features": 0}, ["ARCH"]),
    "Bounded errors and their sizes": ({"n_bounded_errors": 0}, ["ARCH"]),
    "The robust fit": ({"robust_fit": False}, ["LunarLander, with wind"]),
    "Products with the window": ({"n_interactions": 0}, ["Present times past"]),
    "Products of past values": ({"n_past_products": 0}, ["Past times past"]),
    "Lagged residuals": ({"n_lagged_residuals": 0}, ["LunarLander, with wind"]),
    "Features of the episode": ({"episode_features": False}, ["An action that pays once"]),
    "The noise floor": ({"noise_floor": 1e-6}, ["A spring with no noise"]),
    "The challengers": ({"challenger_multiple": 0}, ["ICU-Sepsis", "Hopper"]),
    "The multiple for each input": ({"multiple_per_input": 0}, ["Ant"]),
    "The multiple for heavy tails": ({"heavy_tail_multiple": 0}, ["LunarLander"]),
    "The backward ratio": ({"backward_ratio": 0}, ["Hopper", "Hopper, actions 1 step late"]),
    "Structure too small to show": ({"steps_per_input": 0}, ["Ant"]),
}
N_SEEDS = 10


def product_of_lags(first: int, second: int, seed: int) -> Trajectories:
    data = linear_system(seed, 10_000)
    memory = lagged(data, first) * lagged(data, second)
    noise = np.random.default_rng(seed).normal(size=len(memory))
    return with_rewards(data, noise + 0.1 * memory / memory.std())


def noiseless(seed: int) -> Trajectories:
    """A damped spring in single precision, whose only error is rounding."""
    pushes = np.random.default_rng(seed).uniform(-1, 1, (50, 201))
    places = lfilter([0, 0.01], [1, -1.9, 0.92], pushes, axis=1).astype(np.float32)
    return Trajectories.from_episodes(list(places), list(pushes[:, :-1]))


def paying_once(seed: int) -> Trajectories:
    rng = np.random.default_rng(seed)
    actions = rng.integers(60, size=(160, 60))
    fresh = np.array([[a not in row[:t] for t, a in enumerate(row)] for row in actions])
    rewards = 1.0 * (fresh & (rng.random(actions.shape) < 0.3))
    return Trajectories.from_episodes(
        list(rng.normal(size=(160, 61))), list(actions), list(rewards)
    )


# Cases that the atlas lacks: the data for a seed, and the right order.
MODELS: dict[str, tuple[Callable[[int], Trajectories], int | None]] = {
    "ARCH": (partial(simulate, "ARCH"), 3),
    "Present times past": (partial(product_of_lags, 0, 2), 3),
    "Past times past": (partial(product_of_lags, 1, 2), 3),
    "A spring with no noise": (noiseless, 2),
    "An action that pays once": (paying_once, None),
}


def data_and_key(name: str, seed: int) -> tuple[Trajectories, set[int | None]]:
    if name in MODELS:
        make, order = MODELS[name]
        return make(seed), {order}
    return TASKS[name].data(seed), TASKS[name].key


def judged(name: str, seed: int, changes: dict[str, Any]) -> tuple[bool, float]:
    """Whether the verdict is right, and the share of the error that a pass says could hide."""
    data, key = data_and_key(name, seed)
    tester = OrderTester(
        data, seed, n_jobs=1, progress=False, settings=replace(DEFAULTS, **changes)
    )
    # Past the longest right order, the verdict is wrong whatever follows.
    selection = tester.select(max(order or MAX_ORDER for order in key), 0.01)
    cause = TASKS[name].cause if name in TASKS else None
    right = selection.conclusive and selection.order in key and selection.cause == cause
    return right, selection.tests[-1].hidden_share if selection.order else 0.0


def harm(name: str, seed: int, changes: dict[str, Any]) -> str | None:
    """What the verdict loses without a part."""
    right, hidden = judged(name, seed, changes)
    if right and hidden < 1:
        return None
    was_right, was_hidden = judged(name, seed, {})
    if was_right and not right:
        return f"{name}, seed {seed}: a wrong verdict"
    if was_right and was_hidden <= DEFAULTS.max_hidden_share:
        return f"{name}, seed {seed}: all of the error could hide, and not {was_hidden:.0%}"
    return None


def main() -> None:
    parser = parser_with_run_flags(__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="the search's time for a part")
    args = parser.parse_args()
    used = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + N_SEEDS)
    others = [name for name, task in TASKS.items() if task.half == "tuning" and not task.pictures]
    for part in args.only or PARTS:
        changes, likely = PARTS[part]
        start = time.process_time()
        tried = 0
        broken = None
        for seed, name in dict.fromkeys([*product(used, likely), *product(used, others)]):
            tried += 1
            broken = harm(name, seed, changes)
            if broken or time.process_time() - start > args.seconds:
                break
        print(f"| {part} | {broken or f'None of {tried} runs'} |", flush=True)
        if not args.tuning:
            publish("ablation", {part: {"tried": tried, "goes wrong": broken}})


if __name__ == "__main__":
    main()
