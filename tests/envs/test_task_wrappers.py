import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import markov_gym as mg
from markov_gym_envs import DelayActions, HideVariables, SensorNoise
from tests.toy_envs import CountingEnv


def play(env, actions):
    return np.array([env.reset(seed=0)[0], *(env.step(action)[0] for action in actions)])


@pytest.mark.parametrize(
    ("variant", "base", "visible"),
    [
        ("PositionOnlyCartPole-v0", "CartPole-v1", [0, 2]),
        ("PositionOnlyPendulum-v0", "Pendulum-v1", [0, 1]),
    ],
)
def test_position_only_tasks_show_the_positions(variant, base, visible):
    env, full = gym.make(f"markov_gym/{variant}"), gym.make(base)
    actions = [env.action_space.sample() for _ in range(5)]
    np.testing.assert_array_equal(play(env, actions), play(full, actions)[:, visible])
    assert env.spec.max_episode_steps == full.spec.max_episode_steps


def test_the_delayed_pendulum_acts_two_steps_late():
    env = gym.make("markov_gym/DelayedPendulum-v0")
    torques = np.array([[0], [0], [1], [-2], [0.5], [2], [2]], np.float32)
    expected = play(gym.make("Pendulum-v1"), torques[:-2])
    for _ in range(2):  # no action is left over for the next episode
        np.testing.assert_array_equal(play(env, torques[2:]), expected)


def test_sensor_noise_has_the_size_asked_for_and_follows_the_seed():
    clean = play(CountingEnv((500,)), [0] * 400)
    noisy, again = (play(SensorNoise(CountingEnv((500,)), 0.5), [0] * 400) for _ in range(2))
    np.testing.assert_array_equal(noisy, again)
    assert np.std(noisy - clean) == pytest.approx(0.5, rel=0.07)


def test_they_rebuild_from_json_and_keep_the_names():
    env = gym.make("markov_gym/Glucose-v0")
    env = SensorNoise(DelayActions(HideVariables(env, np.array([1])), np.int64(1)), 0.1)
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_array_equal(play(rebuilt, [4, 0]), play(env, [4, 0]))
    assert [v.name for v in mg.collect(env, 3).observation_variables] == ["glucose", "exercise"]


@pytest.mark.parametrize(
    ("wrapper", "argument", "message"),
    [
        (HideVariables, [3], "positions from 0 to 2"),
        (HideVariables, [0, 1, 2], "hides every variable"),
        (DelayActions, -1, "delay must be a whole number"),
        (SensorNoise, float("nan"), "sd must be finite"),
    ],
)
def test_bad_input_is_named(wrapper, argument, message):
    with pytest.raises(ValueError, match=message):
        wrapper(CountingEnv(), argument)
