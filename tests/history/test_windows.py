"""The windows that the test and FQI see offline are those that the live wrapper returns."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_gym as mg
from markov_gym.history.layout import WindowLayout
from markov_gym.history.variables import Variable
from tests.space_strategies import any_space
from tests.toy_envs import SamplingEnv


class WatchStacked(gym.Wrapper):
    """Passes the plain observations on, and keeps what a live wrapper makes of the same steps."""

    def __init__(self, env, twin):
        super().__init__(env)
        self.twin = twin
        self.episodes = []

    def reset(self, **options):
        self.episodes.append([self.twin.reset(**options)[0]])
        return self.env.reset(**options)

    def step(self, action):
        self.episodes[-1].append(self.twin.step(action)[0])
        return self.env.step(action)


def assert_offline_equals_live(observed, acted, k, actions, rewards, padding, policy=None):
    live = mg.HistoryStackWrapper(
        SamplingEnv(observed, acted),
        k,
        include_actions=actions,
        include_rewards=rewards,
        padding=padding,
    )
    env = WatchStacked(SamplingEnv(observed, acted), live)
    data = mg.collect(env, steps=20, policy=policy)
    action_variables = data.action_variables if actions else ()
    layout = WindowLayout(k, data.observation_variables, action_variables, rewards, padding)
    assert layout.space() == live.observation_space
    for episode, windows in zip(data, env.episodes, strict=True):
        offline = layout.windows(episode.observations, episode.actions, episode.rewards)
        np.testing.assert_array_equal(offline, np.array(windows), strict=True)
        assert all(window in live.observation_space for window in windows)


@settings(max_examples=80)
@given(
    any_space,
    any_space,
    st.integers(1, 5),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["reset", "zero"]),
)
def test_offline_windows_equal_live_ones(observed, acted, k, actions, rewards, padding):
    assert_offline_equals_live(observed, acted, k, actions, rewards, padding)


@pytest.mark.parametrize("size", [2, 40])
def test_they_agree_on_actions_beyond_their_bounds(size):
    acted = spaces.Box(-1, np.linspace(1, 2, size, dtype="f"))
    random = np.random.default_rng(0)
    assert_offline_equals_live(
        spaces.Discrete(2), acted, 3, True, False, "reset", lambda _: random.normal(0, 1.5, size)
    )


def test_the_layout_is_oldest_first_with_padding():
    layout = WindowLayout(3, (Variable("x"),), (Variable("a", 2),), include_rewards=True)
    observations = np.array([[5.0], [6], [7]])
    actions = np.array([[1.0], [0]])
    assert layout.windows(observations, actions, np.array([-1, -2])).tolist() == [
        [5, 0, 0, 0, 5, 0, 0, 0, 5],
        [5, 0, 0, 0, 5, 0, 1, -1, 6],
        [5, 0, 1, -1, 6, 1, 0, -2, 7],
    ]
