from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import markov_gym as mg
from tests.toy_envs import assert_true_to_the_counting_envs, counting_envs

forked = partial(SubprocVecEnv, start_method="fork")


def all_actions(data):
    return np.concatenate([episode.actions for episode in data]).tolist()


@pytest.mark.parametrize(
    ("vec_env", "reuse"), [(DummyVecEnv, False), (DummyVecEnv, True), (forked, False)]
)
def test_collecting_from_a_vec_env(vec_env, reuse):
    envs = vec_env(counting_envs(reuse))
    data = mg.collect(envs, steps=50)
    envs.close()
    assert data.n_steps == 50
    assert_true_to_the_counting_envs(data)


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize("vec_env", [DummyVecEnv, forked])
def test_the_behaviour_policy_and_names_are_found(vec_env):
    envs = make_vec_env("markov_gym/Tiger-v0", 2, vec_env_cls=vec_env)
    data = mg.collect(envs, episodes=3)
    envs.close()
    assert [episode.n_steps for episode in data] == [21] * 3
    assert data.observation_variables[0].name == "heard"


def test_vec_normalize_feeds_the_policy_but_stays_out_of_the_data():
    envs = VecNormalize(DummyVecEnv(counting_envs()[:1]))
    seen = []
    envs.obs_rms.mean[:] = 1
    envs.obs_rms.var[:] = 4
    data = mg.collect(envs, episodes=1, policy=lambda observation: seen.append(observation) or 0)
    assert_true_to_the_counting_envs(data)
    np.testing.assert_allclose(seen, (data.episodes[0].observations[:-1] - 1) / 2, atol=1e-6)
    assert envs.training
    assert envs.obs_rms.mean.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("algorithm", "env_id"), [(PPO, "FrozenLake-v1"), (DQN, "CartPole-v1"), (SAC, "Pendulum-v1")]
)
@pytest.mark.parametrize("make", [gym.make, partial(make_vec_env, n_envs=2)])
def test_a_sampling_model_follows_the_seed_and_spares_global_state(algorithm, env_id, make):
    model = algorithm(
        "MlpPolicy", env_id, seed=0, **({} if algorithm is PPO else {"buffer_size": 9})
    )
    if algorithm is DQN:
        model.exploration_rate = 0.5
    before = torch.get_rng_state()
    first, again, other = (
        all_actions(mg.collect(make(env_id), 24, policy=model, seed=seed)) for seed in (1, 1, 2)
    )
    assert first == again != other
    assert torch.equal(torch.get_rng_state(), before)


def short_pendulum():
    return gym.make("Pendulum-v1", max_episode_steps=4)


@pytest.mark.parametrize("vector_class", [None, DummyVecEnv, gym.vector.SyncVectorEnv])
def test_recurrent_ppo_keeps_its_memory_within_episodes(vector_class):
    env = vector_class([short_pendulum] * 2) if vector_class else short_pendulum()
    model = RecurrentPPO(
        "MlpLstmPolicy", short_pendulum(), policy_kwargs={"lstm_hidden_size": 8}, seed=0
    )
    for episode in mg.collect(env, episodes=4, policy=model, deterministic=True):
        state = None
        replayed = []
        for observation in episode.observations[:-1]:
            action, state = model.predict(observation, state, deterministic=True)
            replayed.append(action)
        np.testing.assert_allclose(episode.actions, replayed, atol=1e-7)
        forgetful = model.predict(episode.observations[-2], deterministic=True)[0]
        assert abs(forgetful - episode.actions[-1]) > 1e-5
