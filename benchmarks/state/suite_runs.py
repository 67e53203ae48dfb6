"""One run on POPGym or a control task: fit the state, or train and test PPO on one memory."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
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

N_ENVS = 32
PPO_SETTINGS = {"n_steps": 32, "batch_size": 512, "n_epochs": 8, "gamma": 0.95, "gae_lambda": 0.8}
LEARNING_RATE = 5e-3
# What the wrapper collects by default. Agents on the state train for that many steps less.
COLLECTED_STEPS = 10_000


def fit(task: str, seed: int, path: Path) -> dict[str, Any]:
    """Save the state that one line gives, and describe it."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        env = mg.HistoryStackWrapper(
            TASKS[task](), "auto", output="state", include_rewards=True, seed=seed, n_jobs=1
        )
    state = env.fitted_state
    state.save(path)
    return {
        "order": env.selection.order,
        "linear": state.weights.size - state.layout.observation_size,
        "memories": [[memory.kind, memory.size] for memory in state.memories],
        "captured": state.captured,
        "warned": bool(state.cautions),
        "seconds": round(time.process_time() - start, 1),
    }


def random_return(task: str) -> float:
    data = mg.collect(CONTROL_TASKS[task].make_true(), episodes=32, policy="random")
    return float(np.mean([episode.rewards.sum() for episode in data]))


def train(task: str, memory: str, steps: int, seed: int, state_path: Path) -> dict[str, Any]:
    """The mean return of the last training episodes, and of the final policy on new ones."""
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    start = time.process_time()
    monitored = VecMonitor(DummyVecEnv([_env_maker(task, memory, state_path)] * N_ENVS))
    # The state comes scaled. Its rivals need scaling, to be given their best chance.
    normalized = VecNormalize(monitored, norm_obs=memory != "state", gamma=PPO_SETTINGS["gamma"])
    envs = Reservoir(normalized, seed) if memory == "reservoir" else normalized
    if memory == "state":
        steps -= COLLECTED_STEPS
    rollout_size = N_ENVS * PPO_SETTINGS["n_steps"]
    model = _model(memory, envs, seed).learn(steps // rollout_size * rollout_size)
    training_return = np.mean([episode["r"] for episode in model.ep_info_buffer])

    normalized.training = False
    envs.seed(TEST_SEED_OFFSET + N_ENVS * seed)
    test_return, _ = evaluate_policy(model, envs, N_ENVS)
    return {
        "test": round(float(test_return), 3),
        "training": round(float(training_return), 3),
        "seconds": round(time.process_time() - start, 1),
    }


def _env_maker(task: str, memory: str, state_path: Path) -> Callable[[], gym.Env]:
    if memory == "true":
        return CONTROL_TASKS[task].make_true
    if memory == "state":
        wrap = partial(
            mg.HistoryStackWrapper, output="state", state=mg.FittedState.load(state_path)
        )
    elif memory == "frames":
        wrap = partial(mg.HistoryStackWrapper, k=4)
    else:  # a recurrent network is given the last action and reward too
        wrap = partial(mg.HistoryStackWrapper, k=2, include_rewards=True)
    return lambda: wrap(TASKS[task]())


def _model(memory: str, envs: VecEnv, seed: int) -> PPO | RecurrentPPO:
    settings = {**PPO_SETTINGS, "seed": seed, "device": "cpu", "stats_window_size": N_ENVS}
    policy = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
    if memory == "lstm":
        policy["lstm_hidden_size"] = LSTM_SIZE
        rate = falling(LEARNING_RATE / 2)
        return RecurrentPPO(WholeSequencePolicy, envs, rate, policy_kwargs=policy, **settings)
    return PPO("MlpPolicy", envs, falling(LEARNING_RATE), policy_kwargs=policy, **settings)
