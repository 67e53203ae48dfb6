"""Diagnose four environments whose answers are known, then wrap one in the window it needs."""

import argparse

import gymnasium as gym

import markov_gym as mg

ENV_IDS = (
    "CartPole-v1",
    "markov_gym/PositionOnlyCartPole-v0",
    "markov_gym/Glucose-v0",
    "markov_gym/Tiger-v0",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="collect fewer steps")
quick = parser.parse_args().quick
steps = 3000 if quick else 10_000

for env_id in ENV_IDS:
    data = mg.collect(env_id, steps=steps, seed=0)
    selection = mg.select_order(data, max_order=5)
    print(f"=== {env_id} ===\n{selection}\n")

env = mg.HistoryStackWrapper(gym.make("markov_gym/PositionOnlyCartPole-v0"), k="auto")
window, _ = env.reset(seed=0)
print(f"k='auto' wraps position-only CartPole at k={env.k}: {window}")
