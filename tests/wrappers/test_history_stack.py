import pickle
import subprocess
import sys
from copy import deepcopy
from inspect import signature

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from markov_gym import HistoryStackWrapper, VectorHistoryStackWrapper
from markov_gym.history.options import DEFAULTS
from markov_gym.sb3 import VecHistoryStack, make_stacked_vec_env
from tests.toy_envs import CountingEnv, SamplingEnv

IDS = [
    "CartPole-v1",
    "Blackjack-v1",
    "markov_gym/Tiger-v0",
    "markov_gym/PositionOnlyCartPole-v0",
    "markov_gym/DelayedPendulum-v0",
]


def play(env, actions):
    return [env.reset(seed=0)[0], *(env.step(action)[0] for action in actions)]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [7, 0, 0, 0, 0, 0, 7, 0, 0, 0, 0, 1, 7, 0, 1]),
        ({"padding": "zero"}, [0, 0, 0, 0, 0, 0, 7, 0, 0, 0, 0, 1, 7, 0, 1]),
        ({"include_actions": False}, [7, 0, 0, 7, 0, 0, 7, 0, 1]),
        ({"include_actions": False, "include_rewards": True}, [7, 0, 0, 0, 7, 0, 0, 12, 7, 0, 1]),
    ],
)
def test_the_window_after_one_step(options, expected):
    window = play(HistoryStackWrapper(CountingEnv(name=7), 3, **options), [2])[-1]
    assert window.dtype == np.float32
    assert window.tolist() == expected


def test_a_reset_forgets_the_last_episode():
    env = HistoryStackWrapper(CountingEnv(), 2)
    play(env, [1, 1])
    assert env.reset()[0].tolist() == [0, 1, 0, 0, 0, 0, 0, 1, 0]


@pytest.mark.parametrize("padding", ["reset", "zero"])
def test_without_actions_it_equals_gymnasiums_frame_stack(padding):
    ours = HistoryStackWrapper(gym.make("CartPole-v1"), 3, include_actions=False, padding=padding)
    theirs = gym.wrappers.FrameStackObservation(gym.make("CartPole-v1"), 3, padding_type=padding)
    actions = [0, 1, 1, 0]
    np.testing.assert_array_equal(play(ours, actions), np.reshape(play(theirs, actions), (5, -1)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("output", ["flat", "dict"])
@pytest.mark.parametrize("env_id", IDS)
def test_it_passes_check_env(env_id, output):
    env = HistoryStackWrapper(gym.make(env_id), 3, include_rewards=True, output=output)
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize("env_id", IDS)
def test_the_spec_survives_json(env_id):
    env = HistoryStackWrapper(
        gym.make(env_id), np.int64(3), include_rewards=np.True_, padding="zero", output="dict"
    )
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert rebuilt.get_wrapper_attr("k") == 3
    assert rebuilt.observation_space == env.observation_space
    actions = [env.action_space.sample()]
    assert data_equivalence(play(rebuilt, actions), play(env, actions), exact=True)


@pytest.mark.parametrize("output", ["flat", "dict"])
@pytest.mark.parametrize("clone", [deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_from_the_same_history(clone, output):
    env = HistoryStackWrapper(gym.make("markov_gym/Glucose-v0"), 4, output=output)
    play(env, [1, 2])
    twin = clone(env)
    for action in (3, 4):
        assert data_equivalence(twin.step(action), env.step(action), exact=True)


def test_reused_and_edited_arrays_do_not_change_the_window():
    env = HistoryStackWrapper(CountingEnv(reuse=True), 3, include_actions=False)
    env.reset(seed=0)[0][:] = 99
    env.step(0)[0][:] = 99
    assert env.step(0)[0].tolist() == [0, 0, 0, 0, 0, 1, 0, 0, 2]


def test_the_action_is_copied_before_the_environment_edits_it():
    inner = SamplingEnv(spaces.Box(0, 1), spaces.Box(-1, 1))
    editing = gym.wrappers.TransformAction(inner, lambda a: np.negative(a, out=a), None)
    assert play(HistoryStackWrapper(editing, 2), [np.array([0.5])])[-1][1] == 0.5


def test_actions_are_recorded_within_their_bounds():
    env = HistoryStackWrapper(gym.make("Pendulum-v1"), 2)
    windows = play(env, [np.array([5.0]), [-7.0], np.array([0.25], np.float32)])
    assert [window[3] for window in windows] == [0, 2, -2, 0.25]


@pytest.mark.parametrize(
    ("space", "valid", "invalid"),
    [
        (
            spaces.Discrete(2, start=1),
            [2, np.int8(2), np.array(2), np.array([2]), 2.0],
            [0, 3, 1.5],
        ),
        (
            spaces.MultiDiscrete([2], start=[1]),
            [[2], np.array([2]), np.array([2.0])],
            [np.array([3])],
        ),
    ],
)
def test_a_category_may_come_in_any_form_but_must_exist(space, valid, invalid):
    env = HistoryStackWrapper(SamplingEnv(spaces.Box(0, 1), space), 2)
    assert [window[1:3].tolist() for window in play(env, valid)[1:]] == [[0, 1]] * len(valid)
    for action in invalid:
        with pytest.raises(ValueError, match="which is outside"):
            env.step(action)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"k": 0}, ValueError, "k must be at least 1, got 0"),
        ({"k": 2.5}, TypeError, "k must be a whole number"),
        ({"k": True}, TypeError, "k must be a whole number"),
        ({"k": "best"}, ValueError, "or 'auto', got 'best'"),
        ({"k": 2, "padding": "same"}, ValueError, "padding must be one of"),
        ({"k": 2, "output": "tuple"}, ValueError, "output must be one of"),
        ({"k": 2, "include_actions": "no"}, TypeError, "include_actions must be True or False"),
        ({"k": 2, "include_reward": True}, TypeError, "Unknown option 'include_reward'"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        HistoryStackWrapper(CountingEnv(), **arguments)


def test_other_mistakes_name_the_remedy():
    with pytest.raises(TypeError, match=r"call gymnasium\.make first"):
        HistoryStackWrapper("CartPole-v1", 2)
    with pytest.raises(ValueError, match=r"Text.*not supported.*TransformObservation"):
        HistoryStackWrapper(SamplingEnv(spaces.Text(3), spaces.Discrete(2)), 2)
    with pytest.raises(ValueError, match="Put Autoreset outside"):
        HistoryStackWrapper(gym.wrappers.Autoreset(CountingEnv()), 2)
    with pytest.raises(gym.error.ResetNeeded):
        HistoryStackWrapper(CountingEnv(), 2).step(0)


def test_a_worker_with_an_integer_k_loads_no_heavy_library():
    code = (
        "import sys, gymnasium, markov_gym;"
        "markov_gym.HistoryStackWrapper(gymnasium.make('markov_gym/Tiger-v0'), 2).reset();"
        "print(*{'scipy', 'sklearn', 'pandas', 'torch', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize(
    "wrapper",
    [HistoryStackWrapper, VectorHistoryStackWrapper, VecHistoryStack, make_stacked_vec_env],
)
def test_every_wrapper_shows_every_option_with_its_one_default(wrapper):
    parameters = signature(wrapper).parameters
    assert {name: parameters[name].default for name in vars(DEFAULTS)} == vars(DEFAULTS)
