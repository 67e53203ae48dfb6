import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces

import markov_gym as mg
from tests.logs.logs import assert_is_the_log, names, notes, series, steps

NOISE = np.random.default_rng(1).normal(size=(48, 3)).round(3)


@pytest.mark.parametrize(
    "header",
    [
        "Episode ID,Time Step,State 0,State 1,Action,Reward,Next State 0,Next State 1,Done,Timeout",
        "ep,t,s0,s1,a,r,ns0,ns1,terminal,trunc",
        "traj_id,frame,state.0,state.1,act,rew,new_state.0,new_state.1,is_terminal,is_truncated",
        "eps_id,timestep,obs[0],obs[1],actions,rewards,nextObs[0],nextObs[1],terminals,timeouts",
        "run,tick,x,v,action,reward,x_next,v_next,terminations,truncations",
        "episode,step,prev_obs_0,prev_obs_1,action,reward,obs_0,obs_1,terminated,truncated",
    ],
)
def test_usual_names_need_no_options(header):
    assert_is_the_log(mg.load(steps().set_axis(header.split(","), axis=1)))


def test_unusual_names_are_given_in_any_case():
    frame = steps().drop(columns=["next_obs_0", "next_obs_1"])
    frame.columns = ["Who", "When", "g1", "g2", "Dose", "Gain", "Died", "Left"]
    data = mg.load(
        frame,
        episode="who",
        time="when",
        observations="g*",
        actions=["dose"],
        reward="",
        terminated="died",
        truncated="left",
    )
    assert names(data) == ["g1", "g2", "Gain"]
    assert [episode.terminated for episode in data] == [True, True, False, True]
    assert not data.has_rewards


def test_with_no_usual_names_every_measurement_is_an_observation():
    frame = pd.DataFrame(
        {
            "Unnamed: 0": range(48),
            "reading": range(100, 148),
            "date": pd.date_range("2024-01-01", periods=48),
            "a": NOISE[:, 0],
            "b": NOISE[:, 1],
            "T": NOISE[:, 2],
            "steps": (NOISE[:, 0] * 999).round(),
            "reaction_time": NOISE[:, 1] + 9,
            "state_of_charge": NOISE[:, 2],
            "return": NOISE[:, 0],
            "sky": ["sun", "rain", "rain"] * 16,
            "remark": [f"note {i}" for i in range(48)],
            "rare": [1.5, *[None] * 47],
        }
    )
    data = mg.load(frame)
    assert names(data) == list(frame.columns[3:-2])
    assert (len(data), data.n_steps, data.action_variables) == (1, 47, ())
    assert all(repr(name) in notes(data) for name in frame.columns)


def test_what_the_agent_logged_about_itself_is_not_state():
    frame = steps().rename(columns=lambda name: name.replace("obs_", "x"))
    frame = frame.assign(total_reward=frame.reward.cumsum(), action_prob=0.3, epsilon=0.1)
    assert_is_the_log(mg.load(frame))


def test_a_counter_that_resets_by_itself_is_state():
    data = mg.load({"age": [0, 1, 2, 0, 1, 2, 3, 0], "action": [0, 0, 1, 0, 0, 0, 1, 0]})
    assert series(data) == [[0, 1, 2, 0, 1, 2, 3, 0]]


def test_a_growing_measurement_is_state_but_a_rounded_clock_is_not():
    population, clock = np.cumsum(100 + NOISE[:, 0]), (1990 + np.arange(48) / 12).round(3)
    assert names(mg.load({"population": population, "when": clock})) == ["population"]


def test_a_numbered_family_is_put_in_its_own_order():
    frame = pd.DataFrame(dict.fromkeys(sorted(f"obs_{i}" for i in range(12)), NOISE[:, 0]))
    assert names(mg.load(frame)) == [f"obs_{i}" for i in range(12)]


@pytest.mark.parametrize(
    ("actions", "space", "stored"),
    [
        ([0.0, 1.0, 2.0, 0.0], spaces.Discrete(3), [0, 1, 2, 0]),
        ([-1, 1, 0, 1], spaces.Discrete(3, start=-1), [0, 2, 1, 2]),
        (["none", "high", "low", "none"], spaces.Discrete(3), [2, 0, 1, 2]),
        ([0, 40, 12, 0], spaces.Box(-np.inf, np.inf, (1,), np.float64), [0, 40, 12, 0]),
    ],
)
def test_a_few_whole_numbers_or_words_are_discrete_actions(actions, space, stored):
    data = mg.load({"x": NOISE[:4, 0], "action": actions})
    assert data.action_space == space
    assert data.episodes[0].actions[:, 0].tolist() == stored


def test_a_label_means_the_same_in_state_and_next_state():
    data = mg.load({"state": list("bcbbc"), "action": [0] * 5, "next_state": list("cbbca")})
    labels = data.observation_variables[0].labels
    assert [[labels[int(code)] for code in codes] for codes in series(data)] == [list("bcbbca")]


def test_the_hour_is_context_whether_logged_or_computed():
    times = pd.date_range("2024-01-01", periods=48, freq="h", tz="Asia/Tokyo")
    frame = pd.DataFrame({"x": NOISE[:, 0]}, index=times)
    for data in (mg.load(frame, context="hour"), mg.load(frame.assign(hour=times.hour))):
        assert data.context == ("hour",)
        assert data.episodes[0].observations[:, 1].tolist() == [*range(24), *range(24)]


def test_an_encoder_sees_the_shape_of_the_observations():
    images = np.arange(4, dtype=np.uint8)[:, None, None] * np.ones((4, 30, 20), np.uint8)
    log = {"obs": images[:-1], "action": [0, 1, 0], "next_obs": images[1:]}
    data = mg.load(log, encode=lambda image: [image[29, 19], image.shape[0]])
    assert data.episodes[0].observations.tolist() == [[0, 30], [1, 30], [2, 30], [3, 30]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reward": "rewrad"}, r"--reward.*Did you mean 'reward'"),
        ({"observations": "action", "actions": "action"}, "one role"),
        ({"terminated": "reward"}, "more than true and false"),
        ({"reward": "obs"}, "one number a row"),
        ({"context": "hour"}, "'hour', which is not in the data"),
        ({"time": ["step", "reward"]}, "do not add up to one time"),
        ({"max_gap": "soon"}, "positive number"),
        ({"decimal": ";"}, "Pass '.' or ','"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mg.load(steps(), **options)
