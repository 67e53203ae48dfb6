"""Train PPO on CartPole without its velocities: as it is, and with the selected window.

Needs the extra sb3.
"""

import argparse

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import markov_gym as mg

ENV_ID = "markov_gym/PositionOnlyCartPole-v0"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="too few steps to learn, as a check")
quick = parser.parse_args().quick
test_steps = 2_000 if quick else 10_000
training_steps = 128 if quick else 40_000

stacked = mg.HistoryStackWrapper(gym.make(ENV_ID), k="auto", steps=test_steps)
print(stacked.selection, end="\n\n")

for name, env in [("No history", gym.make(ENV_ID)), (f"k={stacked.k}", stacked)]:
    model = PPO("MlpPolicy", env, n_steps=min(training_steps, 2048), learning_rate=1e-3, seed=0)
    model.learn(training_steps)
    mean, sd = evaluate_policy(model, Monitor(env), n_eval_episodes=10)
    print(f"{name}: a return of {mean:.0f} (sd {sd:.0f}) out of 500")
