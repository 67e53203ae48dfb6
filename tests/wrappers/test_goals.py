import warnings

import numpy as np
import pytest
from gymnasium import spaces
from stable_baselines3 import DQN, HerReplayBuffer
from stable_baselines3.common.envs import BitFlippingEnv
from stable_baselines3.common.vec_env import DummyVecEnv

import markov_gym as mg
from markov_gym.sb3 import VecHistoryStack
from tests.toy_envs import CountingEnv, SamplingEnv

pytestmark = pytest.mark.filterwarnings("ignore:The goals are stacked")


class Echo(SamplingEnv):
    def __init__(self, goal):
        keys = ("observation", "achieved_goal", "desired_goal")
        super().__init__(spaces.Dict(dict.fromkeys(keys, goal)), spaces.Discrete(2))

    def compute_reward(self, achieved_goal, desired_goal, info):
        return achieved_goal, desired_goal


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: mg.HistoryStackWrapper(env, 3, output="dict"),
        lambda env: VecHistoryStack(DummyVecEnv([lambda: env]), 3, output="dict"),
    ],
)
def test_her_rewards_the_newest_position(wrap):
    env = wrap(BitFlippingEnv(3, max_steps=6))
    buffer = {"replay_buffer_class": HerReplayBuffer, "buffer_size": 100, "learning_starts": 99}
    batch = DQN("MultiInputPolicy", env, **buffer, seed=0).learn(60).replay_buffer.sample(200)
    reached, wanted = (
        batch.next_observations[key][:, -3:] for key in ("achieved_goal", "desired_goal")
    )
    success = (reached == wanted).all(1).numpy()
    assert success.any()
    assert np.array_equal(batch.rewards.numpy().ravel(), success - 1)


@pytest.mark.parametrize(
    "goal",
    [
        spaces.Box(0, 1, (2, 2)),
        spaces.Discrete(3, start=1),
        spaces.MultiDiscrete([2, 3]),
        spaces.Box(0, 255, (8, 9, 3), np.uint8),
        spaces.Box(0, 255, (3, 8, 9), np.uint8),
        spaces.Box(0, 255, (8, 9), np.uint8),
    ],
)
def test_the_environment_gets_its_own_kind_of_goal(goal):
    env = mg.HistoryStackWrapper(Echo(goal), 2, output="dict")
    plain = Echo(goal)
    env.reset(seed=0), plain.reset(seed=0)
    window = env.step(0)[0]
    expected = plain.step(0)[0]
    achieved, desired = env.compute_reward(
        window["achieved_goal"], desired_goal=np.stack([window["desired_goal"]] * 5), info={}
    )
    assert np.array_equal(achieved, expected["achieved_goal"])
    assert np.array_equal(desired, [expected["desired_goal"]] * 5)


def test_stacked_goals_warn_and_the_remedy_does_not():
    with pytest.warns(UserWarning, match="The goals are stacked"):
        mg.HistoryStackWrapper(BitFlippingEnv(3), 2, output="dict")
    with warnings.catch_warnings(action="error"):
        env = mg.HistoryStackWrapper(BitFlippingEnv(3), {"observation": 2}, output="dict")
    assert env.observation_space["desired_goal"].shape == (3,)


def test_only_a_goal_environment_has_the_methods():
    assert not hasattr(mg.HistoryStackWrapper(CountingEnv(), 2, output="dict"), "compute_reward")
    env = mg.HistoryStackWrapper(BitFlippingEnv(3), 2, output="dict")
    assert not hasattr(env, "compute_truncated")
