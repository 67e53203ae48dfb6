"""What a tracker takes from a real system. tests/export/ holds it to the wrapper's numbers."""

import pickle
from copy import deepcopy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces

import markov_gym as mg
from markov_gym.history.layout import WindowLayout
from markov_gym.history.live.tracker import window_tracker
from markov_gym.history.variables import Variable
from tests.toy_envs import SamplingEnv

SPEED = Variable("speed")
LEVEL = Variable("level")
VALVE = Variable("valve", 2, labels=("open", "shut"))
PUMP = Variable("action", 3, labels=("1", "2", "3"))
READINGS = pd.DataFrame({"level": [50.0, 51.0], "speed": [1.0, 2.0]})


def wrapped(names=("speed", "level"), **options):
    env = SamplingEnv(spaces.Box(-99, 99, (2,)), spaces.Discrete(3, start=1))
    env.observation_names = names
    return mg.HistoryStackWrapper(env, 2, **options)


def of_a_log(*variables):
    return window_tracker(WindowLayout(2, variables, (PUMP,)))


@pytest.mark.parametrize(
    "make_tracker", [lambda: wrapped().tracker(), lambda: of_a_log(SPEED, LEVEL)]
)
@pytest.mark.parametrize(
    "readings",
    [
        READINGS[["speed", "level"]].to_numpy(),
        READINGS[["speed", "level"]].to_numpy().tolist(),
        READINGS.to_dict("records"),
        [row for _, row in READINGS.iterrows()],
        list(READINGS.itertuples(index=False)),
        [READINGS.iloc[0], READINGS[["speed", "level"]].iloc[1]],
    ],
    ids=["arrays", "lists", "dicts", "rows", "named tuples", "rows in changing order"],
)
def test_named_values_go_by_name_and_plain_ones_by_position(make_tracker, readings):
    tracker = make_tracker()
    tracker.reset(readings[0])
    assert tracker.step(readings[1], 3).tolist() == [1, 50, 0, 0, 1, 2, 51]


def test_a_numbered_row_keeps_its_order():
    variables = [Variable(name) for name in "abcdefghijkl"]
    window = of_a_log(*variables).reset(pd.Series(np.arange(12.0)))
    assert window[-12:].tolist() == list(range(12))


def test_a_category_arrives_as_the_log_wrote_it():
    tracker = of_a_log(VALVE, SPEED)
    tracker.reset({"speed": 1, "valve": "shut", "comment": "text is left out"})
    assert tracker.step(["open", 2], 1).tolist() == [0, 1, 1, 1, 0, 0, 1, 0, 2]
    with pytest.raises(mg.InputError, match="valve is 'ajar'"):
        tracker.step(["ajar", 2], 1)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (([3, 4], None, 0), "uses actions"),
        (([3, 4], 1, None), "uses rewards"),
        (([3, 4], 0, 0), "action is 0, which is outside"),
        (([3], 1, 0), r"has shape \(1,\)"),
        ((["fast", 4], 1, 0), "not an array of numbers"),
        (({"speed": 3, "depth": 4}, 1, 0), "'level' is not among them"),
    ],
)
def test_a_refused_step_leaves_the_memory_as_it_was(step, message):
    tracker = wrapped(include_rewards=True).tracker()
    tracker.reset([1, 2])
    with pytest.raises(mg.InputError, match=message):
        tracker.step(*step)
    assert tracker.step([5, 6], 2, 7).tolist() == [1, 2, 0, 1, 0, 7, 5, 6]


def test_a_dict_cannot_stand_for_an_array_that_has_no_names():
    tracker = wrapped(names=None).tracker()
    tracker.reset([1, 2])
    with pytest.raises(mg.InputError, match="only numbered"):
        tracker.reset({"speed": 1, "level": 2})
    with pytest.raises(gym.error.ResetNeeded):
        tracker.step([1, 2], 1)


def test_it_shares_nothing_with_its_wrapper_or_its_copies():
    env = wrapped()
    first = env.reset(seed=0)[0]
    tracker = env.tracker()
    with pytest.raises(gym.error.ResetNeeded):
        tracker.step([1, 2], 1)
    tracker.reset([1, 2])[:] = -1
    for twin in (deepcopy(tracker), pickle.loads(pickle.dumps(tracker)), tracker):
        assert twin.step([3, 4], 1).tolist() == [1, 2, 1, 0, 0, 3, 4]
    assert np.array_equal(env.step(1)[0][:2], first[-2:])
