"""``order`` as a dict gives the wrapper's windows, in fitting, in the model and in a saved file."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_gym as mg
from markov_gym.history.variables import Variable
from markov_gym.offline.windows import covering, one_step_longer, positions_in, window_of

ORDERS = [
    {},
    {"obs[1]": 2},
    {"obs[0]": 3, "past_actions": 0},
    {"past_actions": 2, "past_rewards": 1},
]
LENGTHS = st.fixed_dictionaries(
    {
        "a": st.integers(1, 3),
        "b": st.integers(1, 3),
        "past_actions": st.integers(0, 3),
        "past_rewards": st.integers(0, 2),
    }
)


def delayed_reward_log():
    """The reward is 1 if the action repeats the cue of two steps ago. The other signal is noise."""
    random = np.random.default_rng(0)
    seen = random.integers(2, size=(30, 41, 2))
    taken = random.integers(2, size=(30, 40))
    cues = np.pad(seen[:, :38, 0], ((0, 0), (2, 0)), mode="edge")
    rewards = np.where(taken == cues, 1.0, 0.0)
    return mg.Trajectories.from_episodes(seen, taken, rewards, observation_names=["cue", "noise"])


@pytest.mark.parametrize("order", ORDERS, ids=str)
def test_logs_wrapper_and_tracker_give_the_same_windows(order, tmp_path):
    env = gym.make("MountainCar-v0")
    data = mg.collect(env, 60)
    fitted = mg.FQI(order, use_model=False).fit(data)
    fitted.save(tmp_path / "agent")
    agent = mg.FQI.load(tmp_path / "agent")
    assert agent.order_ == order
    expected = mg.stack_history(data, order).episodes[0].observations
    assert np.array_equal(agent.windows(data)[0], expected)
    assert np.array_equal(mg.collect(agent.wrap(env), 60).episodes[0].observations, expected)
    assert np.array_equal(agent.q_values(expected), fitted.q_values(expected))

    episode = data.episodes[0]
    tracker = agent.tracker()
    tracked = [tracker.reset(episode.observations[0])]
    for step in zip(episode.observations[1:], episode.actions[:, 0], episode.rewards, strict=True):
        tracked.append(tracker.step(*step))
    assert np.array_equal(tracked, expected)


@settings(max_examples=30)
@given(LENGTHS, LENGTHS)
def test_a_window_is_found_within_a_larger_one_and_one_step_on(order, other):
    variables = (Variable("a"), Variable("b", 2)), (Variable("action", 3),)
    random = np.random.default_rng(0)
    episode = random.integers(2, size=(9, 2)), random.integers(3, size=(8, 1)), random.random(8)
    window = window_of(order, *variables)
    windows = window.windows(*episode)
    larger = covering(window, window_of(other, *variables))
    assert np.array_equal(larger.windows(*episode)[:, positions_in(window, larger)], windows)

    # This is how the model builds the next window.
    rewards = [np.float32(episode[2][:, None])] if window.n_rewards else []
    longer = np.hstack([windows[:-1], np.eye(3)[episode[1][:, 0]], *rewards, windows[1:, -3:]])
    assert np.array_equal(longer[:, positions_in(window, one_step_longer(window))], windows[1:])


def test_the_agent_uses_what_the_window_holds_and_is_valued_on_it():
    data = delayed_reward_log()
    order = {"cue": 3, "past_actions": 0}
    agent = mg.FQI(order, gamma=0.5).fit(data)
    estimate = mg.FQE(agent, n_resamples=0).fit(data)
    assert estimate.order_ == order
    assert estimate.value() == pytest.approx(2, abs=1e-3)

    wider = mg.FQE(agent, order={"past_actions": 1}, n_resamples=0).fit(data)
    assert wider.order_ == {"cue": 3, "past_actions": 1}
    assert wider.value() == pytest.approx(2, abs=1e-3)

    oldest_cue = mg.FQE(lambda window: int(window[0]), 0.5, order=order, n_resamples=0)
    assert oldest_cue.fit(data).value() == pytest.approx(2, abs=1e-3)


def test_the_model_learns_to_balance_from_lengths_by_name():
    env = gym.make("markov_gym/PositionOnlyCartPole-v0")
    data = mg.collect(env, 1500)
    order = {data.observation_variables[1].name: 2, "past_actions": 1}
    agent = mg.FQI(order, gamma=0.9).fit(data)
    assert agent.learner_ == "model"
    assert (
        mg.collect(agent.wrap(env), episodes=3, policy=agent).n_steps > 3 * 50
    )  # at random, 22 each


def test_an_unknown_name_is_refused():
    with pytest.raises(mg.InputError, match="'elbow', which is not in"):
        mg.FQI({"elbow": 2}).fit(delayed_reward_log())
