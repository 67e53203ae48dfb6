"""FQE's value is right, or it says why it may not be."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression

import markov_gym as mg
from markov_gym.offline.evaluation.returns import sums_to_ends

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def swing(observation):
    return 2 * int(observation[5] > 0)


def mean_return(data, gamma):
    return np.mean([e.rewards @ gamma ** np.arange(e.n_steps) for e in data])


@pytest.fixture(scope="module")
def acrobot():
    return mg.collect("Acrobot-v1", episodes=25, policy=swing, seed=0)


def test_on_its_own_logs_a_policy_is_worth_what_they_show(acrobot):
    estimate = mg.FQE(swing, 0.99).fit(acrobot)
    shown, (low, high) = mean_return(acrobot, 0.99), estimate.interval()
    assert estimate.value() == pytest.approx(shown)
    assert low < shown - 1 < shown + 1 < high
    fresh = [gym.make("Acrobot-v1").reset(seed=seed)[0] for seed in range(100, 120)]
    assert estimate.value(fresh).mean() == pytest.approx(shown, rel=0.1)


def test_its_own_logs_are_right_even_if_the_window_is_too_short():
    # Nothing shows the time, and only the last of five steps pays.
    data = mg.Trajectories.from_episodes(
        [np.zeros(6)] * 40, [[0] * 5] * 40, [[0, 0, 0, 0, 16.0]] * 40, [True] * 40
    )
    assert mg.FQE(lambda _: 0, 0.5).fit(data).value() == pytest.approx(1)


def test_a_model_that_ends_episodes_too_soon_is_not_trusted(acrobot):
    with pytest.warns(UserWarning, match="misses the returns or lengths"):
        assert mg.FQI(gamma=0.99, tol=0.1).fit(acrobot).model_error_ > 0.2
    with pytest.warns(UserWarning, match="unreliable|leaves the data"):
        other = mg.FQE(lambda w: 2 * int(w[5] > 0.5), 0.99, n_resamples=0).fit(acrobot)
    assert other.learner_ == "logs"


def test_a_regressor_that_contradicts_the_logs_is_reported(acrobot):
    with pytest.warns(UserWarning, match="logged steps show"):
        mg.FQE(swing, 0.99, regressor=DummyRegressor(), tol=0.01).fit(acrobot)


def walk(behave, seed=0, episodes=30, steps=40, push=(-0.5, 0.5)):
    """x' = x + push + noise, at a cost of x'^2."""
    random, logs = np.random.default_rng(seed), ([], [], [])
    for _ in range(episodes):
        xs, actions = [random.normal()], []
        for _ in range(steps):
            actions.append(behave(xs[-1], random))
            xs.append(xs[-1] + push[actions[-1]] + random.normal(0, 0.3))
        for column, value in zip(logs, (xs, actions, -np.square(xs[1:])), strict=True):
            column.append(value)
    return mg.Trajectories.from_episodes(*logs)


def steer(error):
    return lambda x, random: int((x < 0) != (random.random() < error))


def test_a_right_model_passes_although_the_logged_actions_answer_the_noise():
    estimate = mg.FQE(lambda w: int(w[0] < 0), n_resamples=0).fit(walk(steer(0.15)))
    assert (estimate.learner_, estimate.model_error_) == ("model", 0)
    truth = mean_return(walk(steer(0), seed=1, episodes=400), 0.9)
    assert estimate.value() == pytest.approx(truth, rel=0.2)


def test_a_random_policy_is_told_from_the_one_that_made_the_logs():
    data, random = walk(steer(0.15), steps=80), np.random.default_rng(1)
    own = mg.FQE(lambda w: steer(0.15)(w[0], random), n_resamples=0).fit(data)
    assert own.value() == pytest.approx(mean_return(data, 0.9), rel=0.01)
    other = mg.FQE(lambda w: steer(0.22)(w[0], random), n_resamples=0).fit(data)
    assert (own.learner_, other.learner_) == ("logs", "model")


def test_a_policy_that_walks_out_of_the_logs_is_reported():
    with pytest.warns(UserWarning, match="leaves the data: about"):
        estimate = mg.FQE(lambda _: 1, n_resamples=0).fit(walk(steer(0.2)))
    assert estimate.coverage_ > 0.9  # one step ahead, nothing is amiss


def test_joined_steps_that_nothing_checks_are_reported():
    with pytest.warns(UserWarning, match="may be unreliable"):
        mg.FQE(lambda w: int(w[0] < 0), use_model=False, n_resamples=0).fit(walk(steer(0.4)))


def test_one_missing_step_on_the_policys_path_through_a_table_is_reported():
    # Ten common windows hold both actions, and hide that 1 was never tried at window 10.
    seen = [[i % 10] * 3 for i in range(400)] + [[11, 10, 0]] * 100
    taken = [[0, 1]] * 400 + [[1, 0]] * 100
    data = mg.Trajectories.from_episodes(
        seen, taken, np.ones((500, 2)), observation_space=gym.spaces.Discrete(12)
    )
    with pytest.warns(UserWarning, match="leaves the data: about 18%"):
        mg.FQE(lambda _: 1, n_resamples=0).fit(data)


def moods(seed, episodes=30, mean=5.0):
    """Each episode has its own level of reward, so its steps are far from independent."""
    levels = np.random.default_rng(seed).normal(mean, 1, (episodes, 1))
    seen = [np.arange(6.0)] * episodes
    return mg.Trajectories.from_episodes(
        seen, [[0] * 5] * episodes, list(np.tile(levels / 5, 5)), [True] * episodes
    )


def test_the_interval_covers_and_is_as_wide_as_episodes_make_it():
    ends = np.array([mg.FQE(lambda _: 0, 1, s).fit(moods(s, 40)).interval() for s in range(20)])
    assert np.sum((ends[:, 0] < 5) & (ends[:, 1] > 5)) >= 17
    assert np.diff(ends).mean() / 2 == pytest.approx(2.31 / np.sqrt(40), rel=0.2)


def test_intervals_for_other_windows_levels_and_learners():
    estimate = mg.FQE(lambda _: 0, 1).fit(moods(0))
    assert estimate.interval([4.0]) == pytest.approx(np.divide(estimate.interval(), 5), rel=1e-3)
    assert np.diff(estimate.interval(confidence=0.5)) < np.diff(estimate.interval()) / 2
    low, high = mg.FQE(lambda _: 0, 0, regressor=LinearRegression()).fit(moods(0)).interval()
    assert 0.8 < low < 1 < high < 1.2
    with pytest.raises(ValueError, match="confidence"):
        estimate.interval(confidence=95)
    with pytest.raises(ValueError, match="n_resamples is 0"):
        mg.FQE(lambda _: 0, 1, n_resamples=0).fit(moods(0)).interval()


def test_a_wide_interval_is_reported():
    with pytest.warns(UserWarning, match="imprecise") as caught:
        estimate = mg.FQE(lambda _: 0, 1).fit(moods(0, mean=0.5))
    assert estimate.warnings_ == [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    "options", [{}, {"use_model": False}, {"regressor": LinearRegression()}], ids=str
)
def test_a_continuous_action_is_valued_unrounded(options):
    random = np.random.default_rng(0)
    actions = list(random.uniform(-1, 1, (20, 30)))
    data = mg.Trajectories.from_episodes(list(random.normal(size=(20, 31))), actions, actions)
    estimate = mg.FQE(lambda _: [0.4], 0.5, action_grid=3, n_resamples=0, **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The estimate may be unreliable")
        assert estimate.fit(data).value() == pytest.approx(0.8, abs=0.05)


def test_an_action_between_the_few_logged_ones_is_reported():
    doses = np.tile([0.0, 2.5], 50)
    data = mg.Trajectories.from_episodes([np.zeros(101)], [doses], [doses])
    with pytest.warns(UserWarning, match="single episode"):
        assert mg.FQE(lambda _: 2.5).fit(data).value() == pytest.approx(25)
    with pytest.warns(match="single episode"), pytest.warns(match="off that grid"):
        mg.FQE(lambda _: 1.0).fit(data)
    with pytest.raises(ValueError, match="NaN"):
        mg.FQE(lambda _: np.nan).fit(data)


@given(st.lists(st.tuples(st.floats(-5, 5), st.floats(0, 1), st.booleans()), min_size=1))
def test_returns_over_many_steps_are_the_sums_step_by_step(steps):
    rewards, discounts, ends = map(np.array, zip(*steps, strict=True))
    ends[-1] = True
    totals, left, _ = sums_to_ends(rewards, discounts, ends)
    total, discount = 0, 1
    for t in reversed(range(len(steps))):
        total, discount = (0, 1) if ends[t] else (total, discount)
        total, discount = rewards[t] + discounts[t] * total, discounts[t] * discount
        assert (totals[t], left[t]) == pytest.approx((total, discount), abs=1e-9)


def test_one_long_episode_is_resampled_in_blocks_and_valued_from_its_start():
    seen = np.arange(401) % 3
    data = mg.Trajectories.from_episodes([seen], [[0] * 400], [seen[:-1] + 1.0])
    with pytest.warns(UserWarning, match="single episode"):
        estimate = mg.FQE(lambda _: 0, gamma=0).fit(data)
    assert estimate.interval() == pytest.approx((1, 1))


def test_the_interval_allows_for_a_few_starts_that_differ():
    # Each episode stays where it starts, and is paid that number at every step.
    starts = [1, 2, 4]
    seen = [[start] * 101 for start in starts]
    data = mg.Trajectories.from_episodes(seen, [[0] * 100] * 3, [[s] * 100 for s in starts])
    with pytest.warns(UserWarning, match="imprecise"):
        estimate = mg.FQE(lambda _: 0, gamma=0).fit(data)
    low, high = estimate.interval()
    t_low, t_high = stats.ttest_1samp(starts, 0).confidence_interval()
    assert low <= t_low < t_high <= high
    assert estimate.interval(estimate.windows(data)[0][0]) == pytest.approx((1, 1))
