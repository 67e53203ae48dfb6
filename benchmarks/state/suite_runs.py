"""One run on POPGym or a control task: train PPO on one memory, and test it."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecMonitor, VecNormalize

import markov_gym as mg
from benchmarks.state.control import CONTROL_TASKS
from benchmarks.state.recurrent import WholeSequencePolicy
from benchmarks.state.reservoir import Reservoir
from benchmarks.state.runs import LSTM_SIZE, TEST_SEED_OFFSET, falling
from benchmarks.state.suite_tasks import TASKS

STEPS = 200_000
N_ENVS = 32
PPO_SETTINGS = {"n_steps": 32, "batch_size": 256, "n_epochs": 6, "gamma": 0.95, "gae_lambda": 0.9}
LEARNING_RATE = 3e-3
# What the wrapper collects by default. Agents on the state train for that many steps less.
COLLECTED_STEPS = 10_000
TEST_EPISODES = 64


def run(task: str, memory: str, seed: int) -> dict[str, Any]:
    """The final policy's mean return on new episodes, and the CPU time that it took to get."""
    if memory == "random":
        data = mg.collect(TASKS[task](), episodes=TEST_EPISODES, policy="random", seed=seed)
        return {"return": round(float(np.mean([e.rewards.sum() for e in data])), 3)}
    if memory != "state":
        return train(_env_maker(task, memory), memory, STEPS, seed)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        env = mg.HistoryStackWrapper(
            TASKS[task](), "auto", output="state", include_rewards=True, seed=seed, n_jobs=1
        )
    state = env.fitted_state
    fit = {
        "fit_seconds": round(time.process_time() - start, 1),
        "linear": state.weights.size - state.layout.observation_size,
        "memories": [[other.kind, other.size] for other in state.memories],
        "captured": state.captured,
        "warned": bool(state.cautions),
    }
    make_env = partial(_wrapped, task, output="state", state=state)
    return train(make_env, memory, STEPS - COLLECTED_STEPS, seed) | fit


def train(make_env: Callable[[], gym.Env], memory: str, steps: int, seed: int) -> dict[str, Any]:
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    start = time.process_time()
    monitored = VecMonitor(DummyVecEnv([make_env] * N_ENVS))
    # The state comes scaled. Its rivals need scaling, to be given their best chance.
    normalized = VecNormalize(monitored, norm_obs=memory != "state", gamma=PPO_SETTINGS["gamma"])
    envs = Reservoir(normalized, seed) if memory == "reservoir" else normalized
    rollout_size = N_ENVS * PPO_SETTINGS["n_steps"]
    model = _model(memory, envs, seed).learn(steps // rollout_size * rollout_size)
    seconds = time.process_time() - start

    normalized.training = False
    envs.seed(TEST_SEED_OFFSET + N_ENVS * seed)
    # Actions are sampled, as they are in the training returns that POPGym's paper reports.
    test_return, _ = evaluate_policy(model, envs, TEST_EPISODES, deterministic=False)
    return {"return": round(float(test_return), 3), "seconds": round(seconds, 1)}


def _env_maker(task: str, memory: str) -> Callable[[], gym.Env]:
    if memory == "true":
        return CONTROL_TASKS[task].make_true
    if memory == "frames":
        return partial(_wrapped, task, k=4)
    # A recurrent network is given the last action and reward too.
    return partial(_wrapped, task, k=2, include_rewards=True)


def _wrapped(task: str, **options: Any) -> gym.Env:
    return mg.HistoryStackWrapper(TASKS[task](), **options)


def _model(memory: str, envs: VecEnv, seed: int) -> PPO | RecurrentPPO:
    settings = {**PPO_SETTINGS, "seed": seed, "device": "cpu"}
    policy = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
    if memory == "lstm":
        policy["lstm_hidden_size"] = LSTM_SIZE
        rate = falling(LEARNING_RATE / 2)
        return RecurrentPPO(WholeSequencePolicy, envs, rate, policy_kwargs=policy, **settings)
    return PPO("MlpPolicy", envs, falling(LEARNING_RATE), policy_kwargs=policy, **settings)
