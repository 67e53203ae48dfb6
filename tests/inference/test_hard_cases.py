"""Processes that mislead a smooth learner, each with an order that its source shows."""

import gymnasium as gym
import numpy as np
import pytest

import markov_gym as mg
from tests.inference.processes import autoregression


def test_a_chain_with_hundreds_of_states_is_markov():
    rng, n_states = np.random.default_rng(0), 800
    moves = rng.integers(-3, 4, size=(n_states, 4, 3))
    actions, states = rng.integers(4, size=(80, 100)), np.empty((80, 101), dtype=int)
    states[:, 0] = rng.integers(n_states, size=80)
    for t in range(100):
        move = moves[states[:, t], actions[:, t], rng.integers(3, size=80)]
        states[:, t + 1] = (states[:, t] + move) % n_states
    labels, space = rng.permutation(n_states)[states], gym.spaces.Discrete(n_states)
    data = mg.Trajectories.from_episodes(list(labels), list(actions), observation_space=space)
    assert mg.select_order(data, 2).order == 1


def test_two_places_that_look_alike_are_found_among_many():
    rng, n_places = np.random.default_rng(0), 150
    views = rng.integers(2, size=(n_places, 40)).astype(float)
    views[75] = views[0]
    actions = rng.integers(2, size=(100, 100))
    walks = np.cumsum(np.column_stack([rng.integers(n_places, size=100), 2 * actions - 1]), axis=1)
    data = mg.Trajectories.from_episodes(list(views[walks % n_places]), list(actions))
    selection = mg.select_order(data, 3)
    assert selection.tests[0].pvalue < 1e-4
    assert selection.order == 2


def test_an_action_that_pays_only_the_first_time_has_no_short_window():
    rng = np.random.default_rng(0)
    actions = rng.integers(60, size=(80, 60))
    fresh = np.array([[a not in row[:t] for t, a in enumerate(row)] for row in actions])
    rewards = 1.0 * (fresh & (rng.random(actions.shape) < 0.3))
    data = mg.Trajectories.from_episodes(
        list(rng.normal(size=(80, 61))), list(actions), list(rewards)
    )
    selection = mg.select_order(data, 3)
    assert (selection.order, selection.conclusive) == (None, True)
    assert "an earlier step of the episode with the same action" in str(selection)


def test_a_cue_at_the_start_of_a_long_episode_is_found():
    rng = np.random.default_rng(0)
    observations = rng.normal(size=(60, 61))
    rewards = rng.normal(size=(60, 60)) + (np.arange(60) > 30) * observations[:, :1]
    finding = mg.markov_test(
        mg.Trajectories.from_episodes(list(observations), rewards=list(rewards))
    )
    assert finding.pvalue < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_reward_for_being_near_a_goal_is_no_memory(seed):
    rng = np.random.default_rng(seed)
    places = 0.15 * autoregression([0.99], seed, episodes=30, length=250, variables=2)
    goals = np.broadcast_to(rng.uniform(-1, 1, (30, 1, 2)), places.shape)
    rewards = 1.0 * (np.linalg.norm(places - goals, axis=2) < 0.5)[:, 1:]
    data = mg.Trajectories.from_episodes(list(np.dstack([places, goals])), rewards=list(rewards))
    assert mg.select_order(data, 2).order == 1


def test_a_column_far_off_in_one_episode_hides_no_memory():
    values = autoregression([1.5, -0.6], episodes=6, variables=2)
    values[..., 1] = np.random.default_rng(1).normal(size=(6, 200))
    values[3, :, 1] += 1e6
    assert mg.select_order(mg.Trajectories.from_episodes(list(values))).order == 2


def test_a_hidden_gain_on_the_action_is_memory():
    rng = np.random.default_rng(0)
    actions, gains = rng.uniform(-1, 1, (60, 80)), rng.uniform(0.5, 1.5, (60, 1))
    moves = gains * actions + rng.normal(0, 0.3, actions.shape)
    data = mg.Trajectories.from_episodes(list(np.pad(moves, ((0, 0), (1, 0)))), list(actions))
    selection = mg.select_order(data, 3)
    assert (selection.order, selection.conclusive, selection.cause) == (None, True, None)


def test_memory_in_one_of_a_thousand_variables_is_found():
    values = autoregression([0.5], episodes=15, variables=1000)
    values[..., 777] = autoregression([0.2, 0.5], seed=1, episodes=15)[..., 0]
    result = mg.markov_test(mg.Trajectories.from_episodes(list(values)))
    assert result.pvalue < 0.01
    assert result.findings[0].target == "obs[777]"


@pytest.mark.parametrize("depth", range(3, 9))
def test_a_world_without_chance_leaves_no_evidence(depth):
    actions = np.random.default_rng(depth).integers(2, size=(600, depth))
    nodes = np.zeros((600, depth + 1))
    for t in range(depth):
        nodes[:, t + 1] = 2 * nodes[:, t] + actions[:, t]
    observations = np.dstack([np.broadcast_to(np.arange(depth + 1), nodes.shape), nodes])
    data = mg.Trajectories.from_episodes(list(observations), list(actions))
    assert mg.markov_test(data).pvalue > 0.9


@pytest.mark.parametrize("wind", [0.0, 0.05])
def test_a_weak_wind_is_found_beside_crashes_that_dwarf_it(wind):
    rng = np.random.default_rng(0)
    pushes, speeds = rng.integers(2, size=(80, 100)), np.zeros((80, 101))
    heights, winds = rng.uniform(size=speeds.shape), wind * rng.normal(size=80)
    for t in range(100):
        crash = (heights[:, t] < 0.03) * (30 * speeds[:, t] % 7 - 20) * rng.exponential(size=80)
        speeds[:, t + 1] = 0.5 * speeds[:, t] + pushes[:, t] + winds + crash
        speeds[:, t + 1] += 0.1 * rng.normal(size=80)
    data = mg.Trajectories.from_episodes(list(np.dstack([heights, speeds])), list(pushes))
    assert (mg.markov_test(data).pvalue < 0.01) == bool(wind)
