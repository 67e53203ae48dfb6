"""How well the default FQI learns, and the default FQE estimates, on seeds not used for tuning."""

import argparse
import time
import warnings
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from sklearn.ensemble import RandomForestRegressor

import markov_gym as mg
from benchmarks.harness import publish, resumable
from benchmarks.offline import glucose_values, tiger_values

# The learner was tuned on seeds below 100 or from 1000, and on the glucose logs of 104, 105, 109.
FIRST_SEED = 100
HELD_OUT = 1_000
OWN_FIRST_SEEDS = {"glucose 1": 200, "glucose 6": 200}
PATIENTS = 300
TIGER_EPISODES = 1_000
PLAY_SEED = 100


def glucose(seed: int, scale: float) -> dict[str, Any]:
    data = glucose_values.logs(scale, 10, seed)
    agent = mg.FQI("auto", 0.9, seed, progress=False).fit(data)
    value, starts = glucose_values.play_agent(agent, scale, PATIENTS, PLAY_SEED)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The policy leaves the data")
        estimate = mg.FQE(agent, seed=seed, progress=False, n_resamples=0)
        estimate.fit(glucose_values.logs(scale, 10, HELD_OUT + seed))
    return {
        "order": agent.order_,
        "value": value,
        "estimate": estimate.value(starts).mean(),
        "coverage": estimate.coverage_,
        "model error": max(agent.model_error_, estimate.model_error_),
    }


def glucose_variant(seed: int, scale: float, order: int = 4, **options: Any) -> dict[str, Any]:
    data = glucose_values.logs(scale, 10, seed)
    start = time.process_time()
    agent = mg.FQI(order, 0.9, seed, progress=False, **options).fit(data)
    seconds = time.process_time() - start
    return {
        "value": glucose_values.play_agent(agent, scale, PATIENTS, PLAY_SEED)[0],
        "seconds": seconds,
    }


def glucose_baselines(seed: int, scale: float) -> dict[str, float]:
    return glucose_values.baselines(scale, PATIENTS, PLAY_SEED, with_rule=True)


def tiger(seed: int, episodes: int, order: Any) -> dict[str, Any]:
    random = np.random.default_rng(seed)

    def open_at_any_time(observation: int) -> int:
        return max(int(random.integers(20)) - 17, 0)  # listens 18 times in 20

    data = mg.collect(
        "markov_gym/Tiger-v0", episodes=episodes, policy=open_at_any_time, seed=seed, progress=False
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Not Markov")
        agent = mg.FQI(order, 0.9, seed, progress=False).fit(data)
    if agent.state_ is not None:
        value = tiger_values.played_return(agent, TIGER_EPISODES, PLAY_SEED)
        return {"memory": agent.state_.memory_size, "value": value}
    return {"order": agent.order_, "value": tiger_values.mean_return(agent)}


def other(seed: int, name: str, order: int, **options: Any) -> dict[str, Any]:
    data = mg.collect(name, 10_000, seed=seed, progress=False)
    agent = mg.FQI(order, 0.95, seed, progress=False, **options).fit(data)
    envs = gym.vector.SyncVectorEnv([lambda: mg.HistoryStackWrapper(gym.make(name), order)] * 10)
    played = mg.collect(envs, episodes=10, policy=agent, seed=HELD_OUT + seed, progress=False)
    logged = data.episodes[:-1]  # the budget cuts the last one short
    return {
        "value": np.mean([episode.rewards.sum() for episode in played]),
        "model error": agent.model_error_ or 0,
        "logged": np.mean([episode.rewards.sum() for episode in logged]),
    }


SMALL_FOREST = RandomForestRegressor(10, max_depth=8, min_samples_leaf=10, max_features=0.3)
# Each row's run, and its number of seeds.
ROWS = {
    "baselines 1": (partial(glucose_baselines, scale=1), 1),
    "baselines 6": (partial(glucose_baselines, scale=6), 1),
    "glucose 1": (partial(glucose, scale=1), 10),
    "glucose 6": (partial(glucose, scale=6), 10),
    "tiger": (partial(tiger, episodes=2_000, order=10), 10),
    "tiger, order 1": (partial(tiger, episodes=2_000, order=1), 3),
    "tiger, 200 episodes": (partial(tiger, episodes=200, order=10), 10),
    "tiger, 200 episodes, state": (partial(tiger, episodes=200, order="state"), 20),
    "tiger, 10 episodes": (partial(tiger, episodes=10, order=10), 10),
    "tiger optimum": (lambda seed: {"value": tiger_values.optimum()}, 1),
    **{
        f"glucose {scale}, {name}": (partial(glucose_variant, scale=scale, **options), seeds)
        for scale in (1, 6)
        for name, options, seeds in [
            ("order 1", {"order": 1}, 3),
            ("no model", {"use_model": False}, 2),
            ("forest", {"regressor": SMALL_FOREST}, 2),
        ]
    },
    "CartPole-v1": (partial(other, name="CartPole-v1", order=1), 3),
    "PositionOnlyCartPole-v0": (
        partial(other, name="markov_gym/PositionOnlyCartPole-v0", order=2),
        3,
    ),
    "DelayedPendulum-v0": (
        partial(other, name="markov_gym/DelayedPendulum-v0", order=3, action_grid=3),
        3,
    ),
    "FrozenLake-v1": (partial(other, name="FrozenLake-v1", order=1), 3),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=ROWS, metavar="ROW", help="run these rows alone"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    args = parser.parse_args()
    for name in args.only or ROWS:
        run, count = ROWS[name]
        first = OWN_FIRST_SEEDS.get(name, FIRST_SEED)
        seeds = list(range(first, first + count))
        runs = resumable(f"offline {name}", run, [{"seed": seed} for seed in seeds], args.jobs)
        row = {key: [round(run[key], 2) for run in runs] for key in runs[0]}
        print(f"{name}: {row}", flush=True)
        publish("offline_rl", {name: {"seeds": seeds, **row}})


if __name__ == "__main__":
    main()
