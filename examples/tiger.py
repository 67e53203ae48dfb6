"""Tiger has no finite order, yet a long window, or a fading sum of the growls, plays it well."""

import argparse

import gymnasium as gym
import numpy as np

import markov_gym as mg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use fewer episodes and windows")
quick = parser.parse_args().quick
logged = 500 if quick else 2_000
played = 20 if quick else 500
orders = (1, "state") if quick else (1, 3, 5, 10, "state")

random = np.random.default_rng(0)


def open_at_any_time(observation: int) -> int:
    # The paper's policy always listens 20 times, which never shows what opening sooner pays.
    return random.choice(3, p=[0.9, 0.05, 0.05])


data = mg.collect("markov_gym/Tiger-v0", episodes=logged, policy=open_at_any_time, seed=0)
print(mg.select_order(data, max_order=4).summary)
for k in orders:
    agent = mg.FQI(order=k, gamma=0.9, seed=0).fit(data)
    env = agent.wrap(gym.make("markov_gym/Tiger-v0"))
    episodes = mg.collect(env, episodes=played, policy=agent, seed=1)
    returns = [episode.rewards.sum() for episode in episodes]
    error = np.std(returns, ddof=1) / np.sqrt(played)
    print(f"order={k:<5}  mean return {np.mean(returns):6.1f}  (standard error {error:.1f})")
print("With unlimited memory the best mean return is -2.9. Listening until time runs out is -100.")
