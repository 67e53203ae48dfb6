"""Spend seconds on a diagnosis, before spending hours on an agent that cannot see enough."""

import argparse

import gymnasium as gym

import markov_gym as mg
from markov_gym_envs import DelayActions, SensorNoise

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="collect fewer steps")
quick = parser.parse_args().quick
steps = 1_500 if quick else 10_000
max_order = 2 if quick else 4

robots = {
    "As simulated": gym.make("Pendulum-v1"),
    "With a motor that acts one step late": DelayActions(gym.make("Pendulum-v1"), 1),
    "With noisy sensors": SensorNoise(gym.make("Pendulum-v1"), 0.3),
}
for name, env in robots.items():
    selection = mg.select_order(mg.collect(env, steps=steps, seed=0), max_order=max_order)
    if not selection.conclusive:
        plan = "collect more steps, and ask again"
    elif selection.order is None:
        plan = 'train on mg.HistoryStackWrapper(env, "auto", output="state")'
    elif selection.order == 1:
        plan = "train on the environment as it is"
    else:
        plan = f"train on mg.HistoryStackWrapper(env, {selection.order})"
    print(f"{name}\n  {selection.summary}\n  Plan: {plan}.")
