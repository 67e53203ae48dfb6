"""The code under "Next" runs on what was tested."""

import gymnasium as gym
import numpy as np
import pytest

import markov_gym as mg
from markov_gym.verdict.advice import advice
from tests.inference.processes import ar_data, heater_log

TASK = "markov_gym/PositionOnlyCartPole-v0"


def run_next(selection, **names):
    code = advice(selection).code
    assert code
    assert all(line in str(selection) for line in code)
    names |= {"mg": mg, "gym": gym}
    exec("\n".join(code), names)
    return names


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_log_gets_a_window_a_state_and_an_agent():
    data = heater_log(delay=2)
    made = run_next(mg.select_order(data, 4), data=data)
    assert len(made["stacked"].observation_variables) == 2 + 2
    assert {"state", "agent"} <= set(made)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("max_order", [2, 4])
def test_a_log_with_no_action_or_reward_gets_no_agent(max_order):
    data = ar_data([0, 0.4, 0.4])
    made = run_next(mg.select_order(data, max_order), data=data)
    assert {"stacked", "state"} <= set(made)
    assert "agent" not in made


def test_a_log_keeps_its_encoder():
    data = heater_log(delay=1)

    def encode(observation):
        return observation[:1]

    selection = mg.select_order(data, 3, encode=encode)
    made = run_next(selection, data=data, encode=encode)
    assert len(made["stacked"].observation_variables) == 1 + 1


def test_a_clock_in_a_log_is_tested_again_with_the_time():
    rng = np.random.default_rng(0)
    data = mg.Trajectories.from_episodes(
        list(rng.normal(size=(60, 41))),
        rewards=list(np.arange(40) / 10 + rng.normal(size=(60, 40))),
    )
    selection = mg.select_order(data, 3)
    assert selection.cause == "clock"
    *setup, retest = advice(selection).code
    names = {"mg": mg, "data": data}
    exec("\n".join(setup), names)
    assert eval(retest, names).order == 1


def test_an_environment_gets_both_wrappers():
    selection = mg.select_order(mg.collect(TASK, steps=2000))
    made = run_next(selection, env=gym.make(TASK))
    for name in "windowed", "env":
        observation, _ = made[name].reset(seed=0)
        assert len(observation) > 2


def test_an_encoded_environment_gets_its_window():
    def encode(observation):
        return 2 * observation

    selection = mg.select_order(mg.collect(TASK, steps=2000, encode=encode))
    assert run_next(selection, env=gym.make(TASK), encode=encode)["env"].k == 2
