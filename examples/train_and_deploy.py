"""Train PPO on a fitted state, export both as one ONNX file, and play from that file alone.

Needs the extras sb3 and onnx. The loop for the real system is in deployment/control_loop.py.
"""

import argparse

import gymnasium as gym
from deployment.control_loop import Controller, run_episode
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import markov_gym as mg
from markov_gym.sb3 import make_stacked_vec_env

ENV_ID = "markov_gym/PositionOnlyCartPole-v0"
SEEDS = range(100, 110)


def return_in_python(model: PPO, envs: VecEnv, seed: int) -> float:
    """The return of the first environment's episode, through the wrappers and PyTorch."""
    envs.seed(seed)
    features = envs.reset()
    total = 0.0
    while True:
        actions, _ = model.predict(features, deterministic=True)
        features, rewards, dones, _ = envs.step(actions)
        total += float(rewards[0])
        if dones[0]:
            return total


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="too few steps to learn, as a check")
parser.add_argument("--out", default="policy.onnx", help="the file to write")
arguments = parser.parse_args()
fitting_steps = 2_000 if arguments.quick else 10_000
training_steps = 1_024 if arguments.quick else 30_000

stacked = make_stacked_vec_env(ENV_ID, 4, output="state", steps=fitting_steps, seed=0)
print(stacked.fitted_state, end="\n\n")
envs = VecNormalize(stacked, norm_reward=False)
model = PPO("MlpPolicy", envs, n_steps=256, batch_size=256, learning_rate=1e-3, seed=0)
model.learn(training_steps)
envs.training = False  # the file holds the statistics as they are now

mg.export_onnx(envs, arguments.out, model=model)

controller = Controller(arguments.out)
from_the_file = [run_episode(controller, gym.make(ENV_ID), seed) for seed in SEEDS]
in_python = [return_in_python(model, envs, seed) for seed in SEEDS]
print("Returns through the wrappers:", in_python)
print("Returns from the file alone: ", from_the_file)
if from_the_file != in_python:
    raise SystemExit("The returns differ.")
