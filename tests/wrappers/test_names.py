"""Each entry has a name, and what was fitted on a log finds its variables in an environment."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

import markov_gym as mg
from tests.toy_envs import SamplingEnv

NUMBER = spaces.Box(-99, 99, ())
GLUCOSE = "markov_gym/Glucose-v0"


def named(*names):
    env = SamplingEnv(spaces.Box(-99, 99, (2,)), spaces.Discrete(2))
    env.observation_names = names or None
    return env


@pytest.fixture(scope="module")
def state():
    rng = np.random.default_rng(0)
    log = {
        "speed": np.convolve(rng.normal(size=402), [1, 2, 1], "valid"),
        "level": rng.normal(50, 1, 400),
        "action": rng.integers(2, size=400),
    }
    return mg.fit_state(mg.load(pd.DataFrame(log)), 2, n_jobs=1)


@pytest.mark.parametrize(
    ("env", "observation"),
    [
        (named(), [0.5, 51]),
        (named("speed", "level"), [0.5, 51]),
        (named("level", "speed"), [51, 0.5]),
        (gym.wrappers.DtypeObservation(named("level", "speed"), np.float64), [51, 0.5]),
        (
            SamplingEnv(spaces.Dict(speed=NUMBER, level=NUMBER), spaces.Discrete(2)),
            {"speed": 0.5, "level": 51},
        ),
    ],
)
def test_a_state_from_a_log_finds_its_variables(state, env, observation):
    tracker = mg.HistoryStackWrapper(env, output="state", state=state).tracker()
    assert tracker.names[:2] == ("speed", "level")
    assert np.array_equal(tracker.reset(observation), state.tracker().reset([0.5, 51]))


def test_conflicting_names_are_refused(state):
    with pytest.raises(mg.InputError, match="'speed' is not among them"):
        mg.HistoryStackWrapper(named("level", "flow"), output="state", state=state)


def test_variables_give_the_window_a_logs_order_and_survive_the_spec():
    order = ["exercise", "glucose", "carbs"]
    env = mg.HistoryStackWrapper(gym.make(GLUCOSE), {}, variables=order)
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert rebuilt.observation_names == ("exercise[t]", "glucose[t]", "carbs[t]")
    assert np.array_equal(rebuilt.reset(seed=0)[0], env.env.reset(seed=0)[0][[2, 0, 1]])


def test_variables_lend_their_names_to_an_environment_that_has_none():
    k = {"level": 2, "past_actions": 0}
    env = mg.HistoryStackWrapper(named(), k, variables=["speed", "level"])
    assert env.observation_names == ("level[t-1]", "speed[t]", "level[t]")


def test_a_dotted_key_is_named_as_a_nested_one_is():
    joints = spaces.Box(-1, 1, (2,))
    dotted = spaces.Dict({"observation.state": joints})
    nested = spaces.Dict(observation=spaces.Dict(state=joints))
    for space in (dotted, nested):
        env = SamplingEnv(space, spaces.Discrete(2))
        k = {"observation.state[1]": 2, "past_actions": 0}
        names = (
            "observation.state[1][t-1]",
            "observation.state[0][t]",
            "observation.state[1][t]",
        )
        assert mg.HistoryStackWrapper(env, k).observation_names == names
        by_key = mg.HistoryStackWrapper(env, k, output="dict").tracker().names
        assert by_key == {"observation/state": names}


def test_the_names_can_be_replaced():
    env = mg.HistoryStackWrapper(named(), 1)
    env.observation_names = ["near", "far"]
    assert [v.name for v in mg.collect(env, 5).observation_variables] == ["near", "far"]
