import csv

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from sb3_contrib import ARS
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from markov_gym.sb3 import MarkovCallback
from tests.toy_envs import SamplingEnv, assert_true_to_the_counting_envs, counting_envs

ONLY_EXPLORING = {"learning_starts": 10**6, "buffer_size": 100}
too_short_to_test = pytest.mark.filterwarnings("ignore:The Markov diagnosis was skipped")


def test_the_verdict_reaches_the_logger_and_training_is_unchanged(tmp_path):
    def train(callback):
        envs = make_vec_env("markov_gym/PositionOnlyCartPole-v0", 16)
        model = PPO("MlpPolicy", envs, n_steps=96, batch_size=768, n_epochs=1, seed=0)
        model.set_logger(configure(str(tmp_path), ["csv"]))
        return model.learn(3072, callback).policy.parameters_to_vector()

    callback = MarkovCallback(every=1536, max_order=3)
    np.testing.assert_array_equal(train(None), train(callback))
    assert [(step, result.order) for step, result in callback.history] == [(1536, 2), (3072, 2)]
    assert callback.data.n_steps == 1536
    with (tmp_path / "progress.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["markov/order"] for row in rows] == ["2", "2"]
    assert all(float(row["markov/pvalue"]) < 0.01 for row in rows)


@too_short_to_test
@pytest.mark.parametrize(("algorithm", "options"), [(A2C, {}), (DQN, ONLY_EXPLORING)])
@pytest.mark.parametrize("every", [21, 1000])
def test_it_records_the_steps_that_happened(algorithm, options, every):
    callback = MarkovCallback(every)
    algorithm("MlpPolicy", DummyVecEnv(counting_envs()), seed=0, **options).learn(60, callback)
    assert callback.data.n_steps == min(every, 60)
    assert_true_to_the_counting_envs(callback.data)


@too_short_to_test
def test_it_records_raw_values_under_vec_normalize():
    callback = MarkovCallback()
    A2C("MlpPolicy", VecNormalize(DummyVecEnv(counting_envs())), seed=0).learn(60, callback)
    for episode in callback.data:
        np.testing.assert_allclose(episode.observations, episode.observations.round(), atol=1e-4)
        episode.observations[:] = episode.observations.round()
    assert_true_to_the_counting_envs(callback.data)


@too_short_to_test
@pytest.mark.parametrize(("algorithm", "options"), [(A2C, {}), (SAC, ONLY_EXPLORING)])
def test_it_records_the_action_that_the_environment_received(algorithm, options):
    received = []
    callback = MarkovCallback()
    env = SamplingEnv(spaces.Box(0, 1), spaces.Box(-0.2, 0.3))
    env = gym.wrappers.TransformAction(env, lambda a: received.append(a) or a, env.action_space)
    algorithm("MlpPolicy", env, seed=0, **options).learn(20, callback)
    np.testing.assert_array_equal(np.concatenate([e.actions for e in callback.data]), received)


def test_a_failed_diagnosis_warns_and_lets_training_go_on():
    model = A2C("MlpPolicy", "CartPole-v1", seed=0)
    callback = MarkovCallback(every=2)
    with pytest.warns(UserWarning, match="diagnosis was skipped"):
        model.learn(10, callback)
    assert (model.num_timesteps, callback.selection) == (10, None)


def test_a_wrong_option_is_refused_before_training():
    with pytest.raises(TypeError, match="max_k"):
        MarkovCallback(max_k=3)


def test_an_algorithm_that_hides_its_steps_trains_on():
    with pytest.warns(UserWarning, match="ARS does not show its steps"):
        model = ARS("LinearPolicy", "CartPole-v1", n_delta=2, seed=0).learn(50, MarkovCallback(20))
    assert model.num_timesteps >= 50


def test_an_encoder_that_fails_does_not_end_training():
    callback = MarkovCallback(encode=lambda observation: 1 / (2 - int(observation[2])))
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        model = A2C("MlpPolicy", DummyVecEnv(counting_envs()), seed=0).learn(30, callback)
    assert model.num_timesteps == 30


@too_short_to_test
def test_a_gymnasium_normaliser_that_learns_earns_a_warning():
    env = gym.wrappers.NormalizeReward(gym.make("CartPole-v1"))
    with pytest.warns(UserWarning, match="drift can pass for memory"):
        A2C("MlpPolicy", env, seed=0).learn(5, MarkovCallback())
