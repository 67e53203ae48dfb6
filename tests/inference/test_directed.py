"""The repeats test's directed statistics, and the grid worlds that need them."""

import gymnasium as gym
import numpy as np
import pytest

import markov_gym as mg
from markov_gym.inference import default_test, subtest_result
from markov_gym.inference.repeats.directed import agreement, trend
from markov_gym.inference.repeats.repeats_test import repeats_test
from markov_gym.inference.series import Series
from markov_gym.inference.settings import DEFAULTS


@pytest.mark.parametrize("statistic", [agreement, trend])
@pytest.mark.parametrize("n_groups", [1, 100])
def test_independent_codes_are_seldom_rejected(statistic, n_groups):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(100):
        groups = rng.integers(n_groups, size=250)
        # Both codes depend on the group, so only matching on it keeps the null.
        outcomes, pasts = rng.integers(3, size=(2, 250)) + groups
        pvalues.append(statistic(groups, outcomes, pasts, rng).pvalue)
    assert np.sum(np.array(pvalues) <= 0.1) <= 10


def test_twenty_pairs_that_all_agree_are_as_rare_as_twenty_heads():
    groups, codes = np.arange(40) // 2, np.arange(40)
    result = agreement(groups, codes, codes, np.random.default_rng(0))
    assert result.pvalue == pytest.approx(0.5**20, rel=1e-3)
    assert (result.n_informative, result.share) == (40, 1.0)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfect_trend_is_one_of_two_among_all_arrangements(sign):
    groups, times = np.arange(10) // 5, np.arange(10)
    result = trend(groups, sign * times, times, np.random.default_rng(0))
    assert result.pvalue == pytest.approx(2 / 120**2, rel=0.01)


class Corridor(gym.Env):
    """Random play seldom gets to the end, where the prize may fall with the time taken."""

    observation_space, action_space = gym.spaces.Discrete(15), gym.spaces.Discrete(2)

    def __init__(self, hurry):
        self.hurry = hurry

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.time = 0
        return 0, {}

    def step(self, action):
        self.place, self.time = max(self.place + 2 * int(action) - 1, 0), self.time + 1
        time = self.time if self.hurry else self.np_random.integers(150)
        done = self.place == 14
        return self.place, done * (1 - time / 1500), done, self.time == 150, {}


@pytest.mark.parametrize(("hurry", "verdict"), [(True, (None, "clock")), (False, (1, None))])
def test_a_clock_is_found_in_a_few_dozen_rewards(hurry, verdict):
    data = mg.collect(Corridor(hurry), 10_000)
    assert sum(episode.rewards.any() for episode in data) < 60
    selection = mg.select_order(data, 2)
    assert (selection.order, selection.cause) == verdict


class Gallery(gym.Env):
    """Each episode hangs one of many pictures on each of four walls. Most actions do nothing."""

    observation_space, action_space = gym.spaces.Discrete(4 * 6), gym.spaces.Discrete(7)

    def __init__(self, rehung):
        self.rehung = rehung

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.pictures, self.wall, self.time = self.np_random.integers(6, size=4), 0, 0
        return int(self.pictures[0]), {}

    def step(self, action):
        if action < 2:
            self.wall = (self.wall + 2 * action - 1) % 4
            if self.rehung:
                self.pictures[self.wall] = self.np_random.integers(6)
        self.time += 1
        return int(6 * self.wall + self.pictures[self.wall]), 0.0, False, self.time == 100, {}


@pytest.mark.parametrize("rehung", [False, True])
def test_long_windows_match_in_spite_of_idle_steps(rehung):
    series = Series(mg.collect(Gallery(rehung), 5000))
    pvalue = repeats_test(series, 7, 10, DEFAULTS, np.random.default_rng(0)).pvalue
    assert pvalue > 0.01 if rehung else pvalue < 1e-6


@pytest.mark.parametrize(("pvalue", "enough"), [(0.005, False), (0.5, True)])
def test_evidence_just_short_of_the_level_leaves_the_verdict_open(monkeypatch, pvalue, enough):
    monkeypatch.setattr(
        default_test, "repeats_test", lambda *_: subtest_result.SubtestResult(pvalue)
    )
    selection = mg.select_order(mg.collect(Gallery(rehung=True), 3000), 1)
    assert selection.tests[0].pvalue > selection.alpha
    assert selection.conclusive == enough
