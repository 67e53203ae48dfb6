import pickle
from itertools import count

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

import markov_gym as mg
from tests.toy_envs import SamplingEnv

CARTPOLE = "markov_gym/PositionOnlyCartPole-v0"


class RewardedState(gym.Env):
    """Shows noise, and pays an autoregression: past rewards are the only way to know it."""

    observation_space = spaces.Box(-np.inf, np.inf)
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.level = 0.0
        return self.np_random.normal(size=1).astype("f"), {}

    def step(self, action):
        self.level = 0.8 * self.level + self.np_random.normal()
        return self.np_random.normal(size=1).astype("f"), self.level, False, False, {}


def test_auto_selects_and_the_spec_holds_the_integer(monkeypatch):
    env = mg.HistoryStackWrapper(gym.make(CARTPOLE), "auto", steps=2000)
    assert (env.k, env.selection.order, env.selection.data.steps) == (2, 2, 2000)
    assert pickle.loads(pickle.dumps(env)).selection.order == 2

    monkeypatch.delattr("markov_gym.wrappers.auto_order.collect_and_choose")
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert (rebuilt.k, rebuilt.selection) == (2, None)
    assert rebuilt.observation_space == env.observation_space


def test_auto_warns_and_uses_the_maximum_when_no_order_is_enough():
    with pytest.warns(UserWarning, match="the maximum, k=2"):
        env = mg.HistoryStackWrapper(gym.make("markov_gym/Tiger-v0"), "auto", max_order=2)
    assert (env.k, env.selection.order) == (2, None)


def test_auto_tests_the_window_with_rewards_when_it_will_hold_them():
    env = mg.HistoryStackWrapper(RewardedState(), "auto", include_rewards=True, steps=1500)
    assert env.selection.order == 2


def test_auto_warns_when_the_window_will_lack_the_actions():
    with pytest.warns(UserWarning, match="may still not be Markov"):
        mg.HistoryStackWrapper(gym.make(CARTPOLE), "auto", include_actions=False, steps=2000)


def test_auto_leaves_the_environments_own_randomness_alone():
    tested = gym.make("CartPole-v1")
    untouched = gym.make("CartPole-v1")
    tested.reset(seed=5), untouched.reset(seed=5)
    env = mg.HistoryStackWrapper(tested, "auto", steps=1000)
    np.testing.assert_array_equal(env.reset()[0][-4:], untouched.reset()[0])


def test_auto_on_a_vector_environment():
    envs = mg.VectorHistoryStackWrapper(gym.make_vec(CARTPOLE, 3), "auto", steps=2000)
    assert envs.k == 2
    assert envs.reset(seed=0)[0].shape == (3, 6)


def test_auto_on_images_takes_an_encoder():
    env = SamplingEnv(spaces.Box(0, 255, (20, 20, 3), np.uint8), spaces.Discrete(2))
    stacked = mg.HistoryStackWrapper(env, "auto", output="dict", encode=np.mean, steps=1500)
    assert stacked.observation_space["obs"].shape == (20, 20, 3)


def test_auto_passes_on_a_time_limit_and_saves_its_rollouts(tmp_path):
    path = tmp_path / "rollouts.npz"
    with pytest.raises(mg.InputError, match="seconds"):
        mg.HistoryStackWrapper(gym.make("CartPole-v1"), seconds=-1)
    mg.HistoryStackWrapper(gym.make("CartPole-v1"), steps=500, max_order=1, save=path, n_jobs=1)
    assert mg.load(path).n_steps == 500


def test_ctrl_c_stops_auto_and_chooses_nothing():
    def interrupt(observation):
        if next(calls) == 50:
            raise KeyboardInterrupt
        return 0

    calls = count()
    with pytest.raises(KeyboardInterrupt):
        mg.HistoryStackWrapper(gym.make("CartPole-v1"), policy=interrupt)
