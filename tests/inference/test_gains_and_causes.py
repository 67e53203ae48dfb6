import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import markov_gym as mg
from tests.inference.processes import ar_data, autoregression


def test_gains_are_the_drops_in_the_best_linear_forecasts_error():
    values = autoregression([0.1, 0.6, 0.15], episodes=50)
    selection = mg.select_order(mg.Trajectories.from_episodes(list(values)))
    lags = np.lib.stride_tricks.sliding_window_view(values[..., 0], 4, axis=1).reshape(-1, 4)
    errors = [np.linalg.lstsq(lags[:, 3 - k : 3], lags[:, 3], rcond=None)[1][0] for k in (1, 2, 3)]
    drops = -np.diff(errors) / len(lags) / np.var(lags[:, 3] - lags[:, 2])
    assert selection.gains == pytest.approx({2: drops[0], 3: drops[1]}, abs=0.005)
    assert f"{selection.gains[2]:.0%} of the change in obs" in str(selection)
    assert f"{selection.gains[2]:.0%} of the change in obs" in selection._repr_html_()
    assert json.loads(json.dumps(selection.to_dict()))["gains"]["3"] == selection.gains[3]


def test_only_the_variable_with_memory_needs_history():
    markov, remembering = autoregression([0.5]), autoregression([0.2, 0.5], seed=1)
    episodes = [
        {"heat": a[:, 0], "flow": b[:, 0]} for a, b in zip(markov, remembering, strict=True)
    ]
    selection = mg.select_order(mg.Trajectories.from_episodes(episodes))
    assert selection.needs_history == ("flow",)
    assert "past predicts the error: flow." in str(selection)


def test_a_small_error_leaves_little_room_to_hide():
    test = mg.markov_test(mg.collect("markov_gym/DelayedPendulum-v0", 4000), 3)
    assert test.pvalue > 0.01
    assert test.hidden_change < 0.02
    assert "of the one-step change in" in str(test)


def test_a_pass_that_could_hide_strong_memory_does_not_say_to_train():
    selection = mg.select_order(ar_data([0.5]))
    weak = replace(selection, tests=[replace(selection.tests[0], hidden_change=0.5)])
    assert "Train on the observations as they are" in str(selection)
    assert "Train on the observations as they are" not in str(weak)
    assert "strong memory could hide" in str(weak)


@pytest.mark.parametrize(("with_two", "says_to_train"), [(0.505, True), (0.48, False)])
def test_a_second_frame_that_helps_a_little_is_worth_a_trial(with_two, says_to_train):
    selection = mg.select_order(ar_data([0.5]))
    test = replace(selection.tests[0], errors={"obs": 0.5}, next_errors={"obs": with_two})
    text = " ".join(str(replace(selection, tests=[test])).split())
    assert ("Train on the observations as they are" in text) == says_to_train
    assert ("with and without history" in text) != says_to_train


class Pushed(gym.Env):
    """A noisy point, pushed by ``force(steps in this episode, steps in all, a hidden draw)``."""

    observation_space, action_space = gym.spaces.Box(-np.inf, np.inf, (1,)), gym.spaces.Discrete(2)

    def __init__(self, force):
        self.force, self.total = force, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.t, self.draw = self.np_random.normal(), 0, self.np_random.normal()
        return np.float32([self.x]), {}

    def step(self, action):
        self.t, self.total = self.t + 1, self.total + 1
        push = action + self.force(self.t, self.total, self.draw)
        self.x = 0.5 * self.x + push + self.np_random.normal()
        return np.float32([self.x]), 0.0, False, self.t == 50, {}


@pytest.mark.parametrize(
    ("force", "cause", "words"),
    [
        (lambda t, total, draw: total / 1000, "drift", "the environment is changing"),
        (lambda t, total, draw: 2.0 * (t > 25), "clock", "TimeAwareObservation"),
        (lambda t, total, draw: draw, None, "no window up to order 2"),
    ],
    ids=["drift", "clock", "memory"],
)
def test_memory_is_told_from_its_look_alikes(force, cause, words):
    selection = mg.select_order(mg.collect(Pushed(force), 5000), max_order=2)
    assert (selection.order, selection.conclusive, selection.cause) == (None, True, cause)
    assert words in " ".join(str(selection).split())


def test_the_advised_wrapper_cures_a_clock():
    env = gym.wrappers.TimeLimit(Pushed(lambda t, total, draw: t / 10), 50)
    with pytest.warns(UserWarning, match="hidden clock"):
        assert mg.HistoryStackWrapper(env, "auto").k == 1
    assert mg.select_order(mg.collect(gym.wrappers.TimeAwareObservation(env), 5000)).order == 1
