"""FQI on the fitted state: learning, acting live, saving and being valued."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from sklearn.base import clone

import markov_gym as mg
from markov_gym.history.variables import Variable

pytestmark = pytest.mark.filterwarnings("ignore:The (estimate|policy leaves)")


class LateQuestion(gym.Env):
    """A cue is shown once. After a long corridor, the action that repeats it pays 1."""

    observation_space, action_space = gym.spaces.Discrete(4), gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cue, self.left = int(self.np_random.integers(2)), 14
        return self.cue, {}

    def step(self, action):
        self.left -= 1
        over = self.left == 0
        return 3 if self.left == 1 else 2, float(over and action == self.cue), over, False, {}


@pytest.fixture(scope="module")
def data():
    return mg.collect(LateQuestion(), episodes=150, seed=0)


@pytest.fixture(scope="module")
def agent(data):
    return mg.FQI("state", gamma=1).fit(data)


def test_a_saved_agent_remembers_what_no_window_holds(agent, data, tmp_path):
    agent.save(tmp_path / "agent.npz")
    loaded = mg.FQI.load(tmp_path / "agent.npz")
    assert loaded.order_ == "state"
    played = mg.collect(loaded.wrap(LateQuestion()), episodes=20, policy=loaded, seed=1)
    assert [episode.rewards.sum() for episode in played] == [1] * 20
    assert mg.FQE(loaded, n_resamples=0).fit(data).value() == pytest.approx(1, abs=0.1)


def test_offline_states_are_the_live_ones_whatever_the_codes(agent):
    live = mg.collect(agent.wrap(LateQuestion()), episodes=1, seed=3).episodes[0].observations
    logged = mg.collect(LateQuestion(), episodes=1, seed=3)
    assert np.array_equal(agent.windows(logged)[0], live)
    as_numbers = replace(logged, observation_variables=(Variable("cue"),), observation_space=None)
    assert np.array_equal(agent.windows(as_numbers)[0], live)


def test_the_tracker_gives_the_states(agent, data):
    episode = data.episodes[0]
    tracker = agent.tracker()
    states = [tracker.reset(int(episode.observations[0, 0]))]
    for observation, action in zip(episode.observations[1:, 0], episode.actions[:, 0], strict=True):
        states.append(tracker.step(int(observation), int(action)))
    assert np.array_equal(states, agent.windows(data)[0])


def test_a_given_state_is_used_as_it_is(agent, data):
    again = clone(agent).set_params(state=agent.state_).fit(data.select(range(20)))
    assert again.state_ is agent.state_
    with pytest.raises(ValueError, match="order is 1"):
        mg.FQI(state=agent.state_).fit(data)
    with pytest.raises(ValueError, match=r"agent.wrap\(env\)"):
        agent.predict(np.zeros(4))
    with pytest.raises(ValueError, match="sees a state"):
        mg.FQE(agent, order=2).fit(data)


def test_wrap_gives_a_window_agent_its_windows(data):
    agent = mg.FQI(3, include_rewards=True).fit(data.select(range(5)))
    assert agent.state_ is None
    assert np.array_equal(agent.wrap(LateQuestion()).reset(seed=0)[0].shape, (3 * 4 + 2 * 3,))
