import gymnasium as gym
import numpy as np
import pytest

import markov_gym as mg
from markov_gym_envs import DelayActions, SensorNoise
from tests.inference.processes import ar_data, autoregression, recall_data


@pytest.mark.parametrize(
    ("env_id", "options", "budget", "order"),
    [
        ("CartPole-v1", {}, {"steps": 5000}, 1),
        ("Acrobot-v1", {}, {"steps": 4000}, 1),
        ("MountainCar-v0", {}, {"steps": 4000}, 1),
        ("FrozenLake-v1", {}, {"steps": 4000}, 1),
        ("Taxi-v4", {}, {"steps": 6000}, 1),
        ("markov_gym/Tiger-v0", {"reveal_state": True}, {"episodes": 200}, 1),
        ("markov_gym/PositionOnlyCartPole-v0", {}, {"steps": 4000}, 2),
        ("markov_gym/Glucose-v0", {}, {"episodes": 10}, 4),
        ("markov_gym/Tiger-v0", {}, {"episodes": 300}, None),
    ],
)
def test_environments(env_id, options, budget, order):
    if env_id == "Taxi-v4" and env_id not in gym.registry:
        env_id = "Taxi-v3"
    selection = mg.select_order(mg.collect(gym.make(env_id, **options), **budget), max_order=5)
    assert (selection.order, selection.conclusive) == (order, True)
    assert [test.order for test in selection.tests] == list(range(1, (order or 5) + 1))


def test_sensor_noise_has_no_finite_order():
    data = mg.collect(SensorNoise(gym.make("CartPole-v1"), 0.02), 5000)
    assert mg.select_order(data, max_order=4).order is None


def test_a_delay_in_a_grid_world():
    data = mg.collect(DelayActions(gym.make("FrozenLake-v1"), 1), 5000)
    assert mg.select_order(data).order == 2


def test_one_long_trajectory_without_actions():
    assert mg.select_order(ar_data([0.4, 0, 0.3], episodes=1, length=2000)).order == 3


def test_memory_in_the_reward_alone_and_only_with_the_action():
    selection = mg.select_order(recall_data(lag=2))
    finding = selection.tests[0].findings[0]
    assert selection.order == 3
    assert (finding.target, finding.role, finding.lag) == ("reward", "observation", 2)
    assert "action" in finding.together_with


def test_memory_in_termination_alone():
    rng, episodes = np.random.default_rng(0), []
    while len(episodes) < 400:
        values = rng.normal(size=200)
        episodes.append(values[: np.argmax(values > 1.2) + 4])  # it ends two steps after a peak
    data = mg.Trajectories.from_episodes(episodes, terminated=[True] * 400)
    findings = mg.markov_test(data).findings
    assert ("terminated", 2) in [(f.target, f.lag) for f in findings if f.pvalue < 0.01]


def test_a_time_limit_flagged_as_termination_is_no_memory():
    episodes = list(autoregression([0.5], episodes=200, length=10))
    data = mg.Trajectories.from_episodes(episodes, terminated=[True] * 200)
    assert mg.select_order(data).order == 1


def test_memory_in_the_spread_alone():
    noise, values = np.random.default_rng(0).normal(size=3000), np.zeros(3000)
    for t in range(2, 3000):
        values[t] = noise[t] * np.sqrt(0.3 + 0.6 * values[t - 2] ** 2)
    selection = mg.select_order(mg.Trajectories.from_episodes([values]))
    assert selection.order == 2
    assert selection.tests[0].findings[0].aspect == "spread"


def test_a_hidden_goal_shows_in_past_rewards():
    rng = np.random.default_rng(0)
    observations = autoregression([0.5], episodes=100, length=30)
    rewards = rng.normal(size=(100, 1)) + observations[..., 0]
    data = mg.Trajectories.from_episodes(list(observations), rewards=list(rewards))
    selection = mg.select_order(data, max_order=3)
    assert selection.order is None
    assert "include_rewards=True" in str(selection)
    assert mg.select_order(data, include_rewards=True).order == 2


def test_a_policy_with_memory_is_not_the_environment_s_memory():
    rng = np.random.default_rng(0)
    states, actions = np.zeros(4000), np.zeros(4000, dtype=int)
    for t in range(3, 3999):
        actions[t] = states[t - 3] + rng.normal() > 0
        states[t + 1] = 0.5 * states[t] + actions[t] - 0.5 + rng.normal()
    assert mg.select_order(mg.Trajectories.from_episodes([states], [actions[:-1]])).order == 1


def test_constant_and_duplicated_variables_just_work():
    values = autoregression([0.4, 0.3])
    padded = np.concatenate([values, values, -2 * values, np.ones_like(values)], axis=-1)
    assert mg.select_order(mg.Trajectories.from_episodes(list(padded))).order == 2
    assert mg.select_order(mg.Trajectories.from_episodes([np.ones(1000)])).order == 1


def test_no_window_crosses_an_episode_s_end():
    # Each episode starts on the value that the one before it had two steps before its end.
    values = np.random.default_rng(0).normal(size=(600, 4))
    values[1:, 0] = values[:-1, 2]
    assert mg.select_order(mg.Trajectories.from_episodes(list(values)), 2).order == 1
    assert mg.markov_test(mg.Trajectories.from_episodes([values.ravel()])).pvalue < 0.01
