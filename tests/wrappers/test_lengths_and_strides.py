import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.vec_env import DummyVecEnv

import markov_gym as mg
from markov_gym.sb3 import VecHistoryStack, make_stacked_vec_env
from tests.space_strategies import any_space
from tests.toy_envs import CountingEnv, SamplingEnv

ARM = spaces.Dict(
    arm=spaces.Dict(joints=spaces.Box(0, 1, (2,)), grip=spaces.Discrete(2)),
    camera=spaces.Box(0, 255, (2, 4, 4), np.uint8),
    goal=spaces.Box(0, 1, (3,)),
)


def after(env, actions):
    return [env.reset(seed=0)[0], *(env.step(action)[0] for action in actions)][-1]


def test_a_stride_keeps_spaced_observations_and_what_led_to_each():
    env = mg.HistoryStackWrapper(CountingEnv((9,)), 2, stride=3, include_rewards=True)
    assert after(env, [0, 0, 0, 1, 2]).tolist() == [0, 0, 2, 0, 0, 1, 52, 0, 0, 5]
    assert after(env, [1]).tolist() == [0, 0, 0, 0, 1, 0, 11, 0, 0, 1]


def test_a_variable_that_is_not_named_has_no_history():
    env = mg.HistoryStackWrapper(CountingEnv((9,), name=7), {"obs[2]": 3})
    assert after(env, [0, 1, 2]).tolist() == [1, 0, 1, 0, 2, 0, 0, 1, 7, 0, 3]


def test_actions_and_rewards_can_be_counted_on_their_own():
    k = {"past_actions": 2, "past_rewards": 1}
    env = mg.HistoryStackWrapper(CountingEnv((9,), name=7), k, include_rewards=True)
    assert after(env, [0, 1, 2]).tolist() == [0, 1, 0, 0, 0, 1, 32, 7, 0, 3]


def test_the_most_exact_name_wins():
    k = {"arm": 3, "arm/grip": 1, "arm.joints[1]": 2, "camera": 4}
    env = mg.HistoryStackWrapper(SamplingEnv(ARM, spaces.Discrete(2)), k, output="dict")
    assert {key: part.shape for key, part in env.observation_space.items()} == {
        "arm/grip": (2,),
        "arm/joints": (5,),
        "camera": (8, 4, 4),
        "goal": (3,),
        "past_actions": (6,),
    }


def test_the_environments_own_names_work_in_every_wrapper_and_in_the_spec():
    def tiger():
        return gym.make("markov_gym/Tiger-v0", reveal_state=True)

    arguments = {"k": {"heard": np.int64(2)}, "stride": np.int64(2)}
    env = mg.HistoryStackWrapper(tiger(), **arguments)
    expected = after(env, [0, 0, 0])
    assert expected.shape == (3 + 3 + 5,)
    assert np.array_equal(after(gym.make(EnvSpec.from_json(env.spec.to_json())), [0] * 3), expected)
    envs = mg.VectorHistoryStackWrapper(gym.vector.SyncVectorEnv([tiger]), **arguments)
    assert np.array_equal(after(envs, [np.array([0])] * 3)[0], expected)
    venv = VecHistoryStack(DummyVecEnv([tiger]), **arguments)
    venv.seed(0), venv.reset()
    assert np.array_equal([venv.step(np.array([0]))[0] for _ in range(3)][-1][0], expected)


@settings(max_examples=40)
@given(any_space, any_space, st.integers(1, 3), st.sampled_from(["reset", "zero"]), st.data())
def test_offline_windows_are_the_live_ones(observed, acted, stride, padding, draws):
    data = mg.collect(SamplingEnv(observed, acted), 15)
    names = st.sampled_from([variable.name for variable in data.observation_variables])
    k = draws.draw(st.integers(1, 3) | st.dictionaries(names, st.integers(1, 4)))
    options = {"stride": stride, "padding": padding, "include_rewards": True}
    env = mg.HistoryStackWrapper(SamplingEnv(observed, acted), k, **options)
    offline = mg.stack_history(data, k, **options)
    assert offline.observation_space == env.observation_space
    for live, stacked in zip(mg.collect(env, 15), offline, strict=True):
        assert np.array_equal(live.observations, stacked.observations)


def test_offline_columns_are_named_and_context_is_kept():
    data = mg.Trajectories.from_episodes([[1.0, 2.0]], [[1]], observation_names=["x"])
    stacked = mg.stack_history(data.with_context({"hour": [[8, 9]]}), {"x": 2}, stride=3)
    names = [variable.name for variable in stacked.observation_variables]
    assert names == ["x[t-3]", "action=0[t-1]", "action=1[t-1]", "x[t]", "hour[t]"]
    assert stacked.context == ("hour[t]",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": {"speed": 2}}, r"k names 'speed'.*Choose from obs\[0\]"),
        ({"k": {"obs": 0}}, r"k\['obs'\] must be at least 1"),
        ({"k": 2, "stride": 0}, "stride must be at least 1"),
        ({"k": "auto", "stride": 2}, "pass a number for k"),
    ],
)
def test_bad_lengths_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mg.HistoryStackWrapper(CountingEnv(), **arguments)


GRID = spaces.Dict(
    view=spaces.Box(0, 255, (7, 7, 3), np.uint8), heading=spaces.Discrete(4), mission=spaces.Text(3)
)


@pytest.mark.parametrize(
    ("k", "names"),
    [
        ({}, []),
        ({"past_actions": 0}, []),
        ({"past_actions": 1}, ["action=0[t-1]", "action=1[t-1]"]),
        ({"obs[1]": 2, "past_actions": 0}, ["obs[1][t-1]"]),
        ({"past_actions": 0, "past_rewards": 2}, ["reward[t-2]", "reward[t-1]"]),
    ],
)
def test_a_recommended_window_works_in_every_wrapper_and_offline(k, names):
    expected = (*names, *(f"obs[{i}][t]" for i in range(4)))
    env = mg.HistoryStackWrapper(gym.make("CartPole-v1"), k)
    for wrapper in (
        env,
        gym.make(EnvSpec.from_json(env.spec.to_json())),
        mg.VectorHistoryStackWrapper(gym.make_vec("CartPole-v1", 2), k),
        make_stacked_vec_env("CartPole-v1", 2, k),
    ):
        assert wrapper.observation_names == expected
    offline = mg.stack_history(mg.collect("CartPole-v1", 30), k)
    live = mg.collect(env, 30)
    assert live.observation_variables == offline.observation_variables
    assert np.array_equal(live.episodes[0].observations, offline.episodes[0].observations)
    parts = mg.HistoryStackWrapper(gym.make("CartPole-v1"), k, output="dict").tracker().names
    assert sorted(name for part in parts.values() for name in part) == sorted(expected)


@pytest.mark.parametrize(("output", "shape"), [("image", (9, 36, 36)), ("dict", (7, 7, 9))])
def test_every_name_that_collect_gives_is_taken(output, shape):
    env = SamplingEnv(GRID, spaces.Discrete(2))
    k = {variable.name: 2 for variable in mg.collect(env, 5).observation_variables}
    k |= {"view[0,3,1]": 3, "past_actions": 0}
    assert "mission" in k
    with warnings.catch_warnings(action="ignore"):
        space = mg.HistoryStackWrapper(env, k, output=output).observation_space
    assert (space if output == "image" else space["view"]).shape == shape


@pytest.mark.parametrize("options", [{"output": "image"}, {"include_actions": False}])
def test_past_actions_that_the_output_cannot_hold_are_warned_of(options):
    env = SamplingEnv(GRID["view"], spaces.Discrete(2))
    with pytest.warns(UserWarning, match="k asks for 'past_actions', but"):
        stacked = mg.HistoryStackWrapper(env, {"past_actions": 3}, **options)
    assert all(name.endswith("[t]") for name in stacked.tracker().names)


def test_a_variables_name_does_not_cover_a_longer_one():
    data = mg.Trajectories.from_episodes([np.eye(2)], observation_names=["flow", "flow.1"])
    stacked = mg.stack_history(data, {"flow": 2})
    assert [v.name for v in stacked.observation_variables] == ["flow[t-1]", "flow[t]", "flow.1[t]"]
