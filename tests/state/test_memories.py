"""Each kind of memory is found with no hint, and holds what the environment hides."""

import json
import warnings
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression, LogisticRegression

import markov_gym as mg
from markov_gym_envs import DelayActions
from tests.export.graphs import assert_all_agree
from tests.state.hidden_envs import Bandit, CardCounting, NoisyAngle, UnknownMotor

QUICK = {"progress": False, "n_jobs": 1}
TASKS = {
    "bandit": lambda: TimeLimit(Bandit(), 60),
    "counting": lambda: TimeLimit(CardCounting(), 16),
    "motor": lambda: TimeLimit(UnknownMotor(), 60),
    "delay": lambda: DelayActions(gym.make("Pendulum-v1"), 3),
    "noise": lambda: NoisyAngle(gym.make("Pendulum-v1")),
}


@cache
def fitted(task):
    data = mg.collect(TASKS[task](), 4000, progress=False)
    with warnings.catch_warnings(action="ignore"):
        return mg.fit_state(data, include_rewards=True, **QUICK)


def memories_and_truth(task, read_truth, n_steps):
    """The memory and the hidden value at step ``n_steps`` of 200 new episodes."""
    state = fitted(task)
    env = mg.HistoryStackWrapper(TASKS[task](), output="state", state=state)
    env.action_space.seed(1)
    memories = []
    truths = []
    for seed in range(100, 300):
        env.reset(seed=seed)
        for _ in range(n_steps):
            numbers = env.step(env.action_space.sample())[0]
        memories.append(numbers[-state.memory_size :])
        truths.append(read_truth(env))
    return np.array(memories), np.array(truths)


def held_out_score(model, inputs, outputs):
    return model.fit(inputs[:140], outputs[:140]).score(inputs[140:], outputs[140:])


def test_a_table_knows_a_bandits_best_arm():
    assert "the mean of reward for each action" in str(fitted("bandit"))
    memories, best = memories_and_truth("bandit", lambda env: env.unwrapped.best, 30)
    assert held_out_score(LogisticRegression(), memories, best) > 0.95


def test_a_table_knows_the_count_that_is_asked_for():
    assert "the count for each dealt, shown for the value that asked has" in str(fitted("counting"))
    memories, answers = memories_and_truth("counting", lambda env: env.unwrapped.answer, 4)
    assert held_out_score(LinearRegression(), memories, answers) > 0.999


def test_an_estimate_knows_a_motors_gain():
    assert "1 hidden parameter (the effect of action on obs)" in str(fitted("motor"))
    memories, gains = memories_and_truth("motor", lambda env: env.unwrapped.gain, 30)
    assert held_out_score(LinearRegression(), memories, gains) > 0.97


def test_a_look_ahead_knows_where_the_next_action_lands():
    state = fitted("delay")
    assert "3 steps ahead" in str(state)
    data = mg.collect(TASKS["delay"](), 1000, seed=1, progress=False)
    states = state.states(data.episodes[0])
    now = states[:-3, :3]
    forecast = states[:-3, -3:]
    landing = states[3:, :3]
    assert np.square(forecast - landing).mean() < 0.02 * np.square(now - landing).mean()


def test_a_filter_knows_the_angle_better_than_the_sensor_and_the_linear_memory():
    state = fitted("noise")
    assert "their trends" in str(state)
    env = mg.HistoryStackWrapper(TASKS["noise"](), output="state", state=state)
    env.action_space.seed(1)
    numbers = []
    sines = []
    for seed in range(100, 110):
        env.reset(seed=seed)
        for _ in range(100):
            numbers.append(env.step(env.action_space.sample())[0])
            sines.append(np.sin(env.unwrapped.state[0]))

    def error(inputs):
        return np.square(LinearRegression().fit(inputs, sines).predict(inputs) - sines).mean()

    numbers = np.array(numbers)
    assert error(numbers) < 0.5 * NoisyAngle.NOISE**2
    assert error(numbers) < 0.75 * error(numbers[:, : -state.memories[-1].size])


@pytest.mark.parametrize("task", ["motor", "delay"])
def test_exact_sensors_get_no_filter(task):
    assert "trends" not in str(fitted(task))


@pytest.mark.parametrize("env_id", ["Pendulum-v1", "FrozenLake-v1", "Blackjack-v1"])
def test_a_markov_task_gets_no_memory_and_no_warning(env_id):
    data = mg.collect(env_id, 3000, progress=False)
    with warnings.catch_warnings(action="error"):
        assert mg.fit_state(data, include_rewards=True, **QUICK).memory_size == 0


def test_a_bandit_without_its_rewards_says_to_include_them():
    data = mg.collect(TASKS["bandit"](), 4000, progress=False)
    with pytest.warns(UserWarning, match="Pass include_rewards=True"):
        state = mg.fit_state(data, **QUICK)
    assert state.captured < 0.4


@pytest.mark.parametrize("task", TASKS)
def test_a_saved_state_gives_the_same_numbers(task, tmp_path):
    state = fitted(task)
    state.save(tmp_path / "state.json")
    reopened = mg.FittedState.load(tmp_path / "state.json")
    episode = mg.collect(TASKS[task](), 15, seed=1, progress=False).episodes[0]
    np.testing.assert_array_equal(reopened.states(episode), state.states(episode))
    assert str(reopened) == str(state)


@pytest.mark.parametrize("task", TASKS)
def test_a_memory_that_lacks_a_part_is_refused(task):
    saved = json.dumps(fitted(task).to_dict())
    for part in json.loads(saved)["memories"][-1]:
        entry = json.loads(saved)
        del entry["memories"][-1][part]
        with pytest.raises(mg.InputError, match="The state is damaged"):
            mg.FittedState.from_dict(entry)


@pytest.mark.parametrize("task", TASKS)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), episode_length=st.integers(1, 15))
def test_wrapper_tracker_log_and_onnx_agree(task, tmp_path_factory, seed, episode_length):
    state = fitted(task)
    bare = TimeLimit(TASKS[task](), episode_length)
    env = mg.HistoryStackWrapper(bare, output="state", state=state)
    path = tmp_path_factory.mktemp("graphs") / "memory.onnx"
    assert_all_agree(env, state.transform, path, tolerance=1e-4, seed=seed)
