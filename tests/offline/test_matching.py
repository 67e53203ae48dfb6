"""Actions and categories mean the same in the data that an agent learned from and in any other."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_gym as mg
from markov_gym.history.variables import Variable
from tests.toy_envs import SamplingEnv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def table(actions, paid, states=("dry", "wet")):
    """A log whose reward is 1 for the action ``paid[state]``, and otherwise -1."""
    random = np.random.default_rng(0)
    log = pd.DataFrame(
        {
            "episode": np.repeat(range(20), 20),
            "state": random.choice(states, 400),
            "action": random.choice(actions, 400),
        }
    )
    return mg.load(log.assign(reward=np.where(log.action == log.state.map(paid), 1.0, -1.0)))


def value(policy, data, **options):
    return mg.FQE(policy, 0.5, n_resamples=0, **options).fit(data).value()


@pytest.mark.parametrize(
    ("learned", "logged", "best"),
    [
        ([0, 1, 2], [1, 2], 1),
        ([1, 2], [0, 1, 2], 1),
        ([-1, 0, 1], [0, 1], 0),
        ([0, 1, 2, 3], [2, 3], 3),
        (["down", "stay", "up"], ["stay", "up"], "stay"),
        (["stay", "up"], ["down", "stay", "up"], "up"),
    ],
    ids=str,
)
def test_actions_are_matched_by_value_or_label(learned, logged, best, tmp_path):
    paid = {"dry": best, "wet": best}
    mg.FQI(gamma=0.5).fit(table(learned, paid)).save(tmp_path / "agent")
    for order in (1, 2):
        estimate = value(mg.FQI.load(tmp_path / "agent"), table(logged, paid), order=order)
        assert estimate == pytest.approx(2, abs=1e-3)
    assert value(lambda _: best, table(logged, paid)) == pytest.approx(2, abs=1e-3)


def test_observed_categories_are_matched_by_label():
    paid = {"dry": 0, "icy": 1, "wet": 2}
    agent = mg.FQI(gamma=0.5).fit(table([0, 1, 2], paid, list(paid)))
    later = table([0, 1, 2], paid, ["icy", "wet"])
    assert value(agent, later) == pytest.approx(2, abs=1e-3)
    assert set(agent.predict(agent.windows(later)[0])[0]) == {1, 2}
    with pytest.raises(ValueError, match="'foggy' of 'state'"):
        value(agent, table([0, 1, 2], paid, ["foggy", "wet"]))


def test_what_cannot_be_matched_is_refused():
    paid = {"dry": 1, "wet": 1}
    with pytest.raises(ValueError, match="cannot read the value 'down'"):
        value(mg.FQI().fit(table([0, 1], paid)), table(["down", "up"], paid))
    with pytest.raises(ValueError, match="cannot read the value '0'"):
        value(mg.FQI(order=2).fit(table([1, 2], paid)), table([0, 1, 2], paid))
    with pytest.raises(ValueError, match="not an action of the data"):
        value(lambda _: "left", table(["down", "up"], paid))


def copying(low, count, space):
    """The action that equals the observation pays."""
    seen, taken = np.random.default_rng(0).integers(low, low + count, (2, 10, 30))
    rewards = 1.0 * (seen == taken)
    return mg.Trajectories.from_episodes(
        list(seen), list(taken), list(rewards), observation_space=space, action_space=space
    )


@settings(max_examples=6)
@given(start=st.integers(-3, 3), skipped=st.integers(0, 2), as_numbers=st.booleans())
def test_spaces_that_start_elsewhere_are_matched_by_value(start, skipped, as_numbers):
    agent = mg.FQI(gamma=0.5).fit(copying(start, 4, spaces.Discrete(4, start=start)))
    space = spaces.Box(-9, 9, ()) if as_numbers else spaces.Discrete(2, start=start + skipped)
    assert value(agent, copying(start + skipped, 2, space)) == pytest.approx(2, abs=1e-3)


def test_a_policy_with_its_own_action_space_is_matched_by_value():
    class AlwaysOne:
        action_space = spaces.Discrete(3)

        def predict(self, windows, **_):
            assert windows.shape[1] == 2 + 3 + 2
            return np.ones(len(windows), dtype=int), None

    later = table([1, 2], {"dry": 1, "wet": 1})
    assert value(AlwaysOne(), later, order=2) == pytest.approx(2, abs=1e-3)


def test_columns_are_matched_by_name():
    seen = np.random.default_rng(0).integers(2, size=(10, 30, 2))
    taken = np.random.default_rng(1).integers(2, size=(10, 30))
    logs = taken, 1.0 * (taken == seen[..., 0])
    agent = mg.FQI().fit(mg.Trajectories.from_episodes(seen, *logs, observation_names=["a", "b"]))
    swapped = mg.Trajectories.from_episodes(seen[..., ::-1], *logs, observation_names=["b", "a"])
    assert value(agent, swapped) == pytest.approx(2, abs=1e-3)
    with pytest.raises(ValueError, match="'a' is not among them"):
        value(agent, replace(swapped, observation_variables=(Variable("b"), Variable("c"))))
    with pytest.raises(ValueError, match="'a' is not among them"):
        value(agent, replace(swapped, observation_variables=(Variable("x"), Variable("y"))))
    unnamed = mg.Trajectories.from_episodes(seen, *logs)
    assert value(agent, unnamed) == pytest.approx(2, abs=1e-3)


def observing(values):
    space = spaces.Dict({name: spaces.Box(-99, 99, (), np.float64) for name in values})
    observation = {name: np.array(number) for name, number in values.items()}
    return gym.wrappers.TransformObservation(gym.make("CartPole-v1"), lambda _: observation, space)


@pytest.mark.parametrize("order", [1, 2, {"speed": 2, "past_actions": 0}], ids=str)
def test_an_environment_is_read_in_the_order_of_the_logs_columns(order):
    random = np.random.default_rng(0)
    log = pd.DataFrame(random.normal(size=(60, 3)), columns=["speed", "level", "reward"])
    agent = mg.FQI(order, use_model=False).fit(mg.load(log.assign(action=np.arange(60) % 2)))
    values = {"level": 50.0, "speed": 0.5}
    window, _ = agent.wrap(observing(values)).reset(seed=0)
    assert window[-2:].tolist() == [0.5, 50.0]
    assert agent.tracker().reset(values).tolist() == window.tolist()
    with pytest.raises(mg.InputError, match="'speed' is not among them"):
        agent.wrap(observing({"level": 50.0, "flow": 0.5}))


def test_an_agent_fitted_on_one_hot_columns_still_wraps_the_environment():
    env = gym.make("markov_gym/Tiger-v0")
    agent = mg.FQI().fit(mg.stack_history(mg.collect(env, 300), 1))
    assert agent.wrap(env).reset(seed=0)[0].tolist() == [1, 0, 0]


def test_an_environment_with_other_categories_is_refused():
    agent = mg.FQI().fit(mg.collect("markov_gym/Tiger-v0", 300))
    with pytest.raises(mg.InputError, match=r"fitted|takes windows of"):
        agent.wrap(gym.make("FrozenLake-v1"))


@pytest.mark.parametrize("actions", [["down", "up"], [1, 2], [-1, 0, 1]], ids=str)
def test_the_tracker_takes_actions_as_logged_and_as_predicted(actions):
    best = actions[-1]
    agent = mg.FQI(2, gamma=0.5).fit(table(actions, {"dry": best, "wet": best}))
    tracker = agent.tracker()
    predicted, _ = agent.predict(tracker.reset("dry"))
    for action in (predicted, best):
        tracker.reset("dry")
        assert tracker.step("wet", action).tolist() == [1, 0, *np.eye(len(actions))[-1], 0, 1]


def follows_speed(order=1, **columns):
    """An agent whose best action is 1 where the speed is positive."""
    random = np.random.default_rng(0)
    log = pd.DataFrame(random.uniform(-1, 1, (400, 2)), columns=["speed", "level"])
    log = log.assign(**columns, action=random.integers(2, size=400))
    data = mg.load(log.assign(reward=log.speed * (2 * log.action - 1)))
    return mg.FQI(order, gamma=0, use_model=False).fit(data)


def sensors(*names):
    env = SamplingEnv(spaces.Box(-1, 1, (len(names),)), spaces.Discrete(2))
    env.observation_names = names
    return env


@pytest.mark.parametrize("order", [1, 2])
def test_an_agent_that_collects_finds_its_variables_by_name(order):
    agent = follows_speed(order)
    env = sensors("level", "speed")
    data = mg.collect(env if order == 1 else mg.HistoryStackWrapper(env, 2), 100, policy=agent)
    speeds = np.concatenate([episode.observations[:-1, -1] for episode in data])
    actions = np.concatenate([episode.actions[:, 0] for episode in data])
    assert np.mean(actions == (speeds > 0)) > 0.8
    with pytest.raises(mg.InputError, match="is not among them"):
        mg.collect(mg.HistoryStackWrapper(sensors("level", "flow"), order), 10, policy=agent)


def test_a_logs_labels_are_no_conflict_with_an_environments_numbers():
    agent = follows_speed(2, valve=np.tile(["open", "shut"], 200))
    number = spaces.Box(-1, 1, ())
    space = spaces.Dict(level=number, speed=number, valve=spaces.Discrete(2))
    env = agent.wrap(SamplingEnv(space, spaces.Discrete(2)))
    assert mg.collect(env, 10, policy=agent).n_steps == 10


def test_a_table_of_observations_is_matched_by_name():
    agent = follows_speed()
    rows = pd.DataFrame({"level": [-0.8, 0.8], "speed": [0.8, -0.8]})
    assert agent.predict(rows)[0].tolist() == [1, 0]
    assert agent.predict(rows.iloc[0])[0] == 1
    assert agent.predict(pd.DataFrame(rows.to_numpy()))[0].tolist() == [0, 1]
