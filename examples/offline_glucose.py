"""Learn an insulin policy from logs alone, and value it before running it. Not for dosing."""

import argparse
from collections.abc import Callable

import gymnasium as gym
import numpy as np

import markov_gym as mg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use fewer episodes")
quick = parser.parse_args().quick
logged = 2 if quick else 10
played = 10 if quick else 200
resamples = 2 if quick else 8


def make_env(hours: int = 1344) -> gym.Env:
    # With the paper's weak insulin the top dose is always best. At 6, earlier doses matter.
    return gym.make("markov_gym/Glucose-v0", insulin_scale=6, max_episode_steps=hours)


def play(policy: Callable, k: int) -> tuple[float, np.ndarray]:
    """The mean discounted return after ten logged hours, and the windows it was earned from."""
    env = mg.HistoryStackWrapper(make_env(60), k)
    returns = []
    starts = []
    for seed in range(played):
        window, _ = env.reset(seed=seed)
        for _ in range(10):
            window, *_ = env.step(env.unwrapped.behavior_policy())
        starts.append(window)
        returns.append(0.0)
        for hour in range(50):
            window, reward, *_ = env.step(policy(window))
            returns[-1] += 0.9**hour * reward
    return float(np.mean(returns)), np.array(starts)


data = mg.collect(make_env(), episodes=logged, seed=0)
held_out = mg.collect(make_env(), episodes=logged, seed=1)
memoryless = mg.FQI(order=1, gamma=0.9, seed=0).fit(data)
agent = mg.FQI(order="auto", gamma=0.9, seed=0).fit(data)
print(agent.selection_.summary)

value, starts = play(lambda window: agent.predict(window)[0], agent.order_)
evaluation = mg.FQE(agent, gamma=0.9, seed=0, n_resamples=resamples).fit(held_out)
estimate = evaluation.value(starts).mean()
low, high = evaluation.interval(starts)
constant_value, _ = play(lambda window: 1, 1)
memoryless_value, _ = play(lambda window: memoryless.predict(window)[0], 1)
print(f"Always dose 1:   {constant_value:6.1f}")
print(f"FQI at order 1:  {memoryless_value:6.1f}")
print(f"FQI at order {agent.order_}:  {value:6.1f}")
print(f"FQE's estimate of that, from logs alone: {estimate:.1f} ({low:.1f} to {high:.1f})")
