import json

import gymnasium as gym
import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

import markov_gym as mg
from tests.inference.processes import ar_data, autoregression, recall_data


def test_the_delayed_pendulum_names_the_action_two_steps_back():
    result = mg.markov_test(mg.collect("markov_gym/DelayedPendulum-v0", 3000), order=2)
    finding = result.findings[0]
    assert (finding.target, finding.role, finding.lag) == ("obs[2]", "action", 2)
    assert finding.share > 0.9
    assert "the action 2 steps back" in str(result)


def test_the_share_is_the_squared_partial_correlation():
    finding = mg.markov_test(ar_data([0.2, 0.5], episodes=50)).findings[0]
    assert (finding.lag, finding.share) == (1, pytest.approx(0.5**2, abs=0.03))


@pytest.fixture(scope="module")
def named():
    markov, remembering = autoregression([0.5]), autoregression([0.2, 0.5], seed=1)
    return mg.Trajectories.from_episodes(
        [{"heat": a[:, 0], "flow": b[:, 0]} for a, b in zip(markov, remembering, strict=True)]
    )


def test_variables_keep_their_names(named):
    finding = mg.markov_test(named).findings[0]
    assert (finding.target, finding.predictor) == ("flow", "flow")


def test_targets_and_context_leave_a_variable_untested(named):
    assert mg.select_order(named).order == 2
    assert mg.select_order(named, targets=["heat"]).order == 1
    assert mg.select_order(named, context=["flow"]).order == 1


def test_the_hour_as_context_explains_a_daily_rhythm():
    hours = np.arange(4000) % 24
    meals = np.isin(hours, (7, 12, 19)) + np.random.default_rng(0).normal(0, 0.3, 4000)
    data = mg.Trajectories.from_episodes([meals])
    selection = mg.select_order(data, max_order=4)
    assert selection.order is None
    assert "hour of day" in " ".join(str(selection).split())
    assert mg.select_order(data.with_context({"hour": [hours]})).order == 1


def test_lookback_finds_one_distant_lag():
    data = recall_data(lag=30)
    near, far = mg.select_order(data, 3), mg.select_order(data, 3, lookback=40)
    assert near.order == 1
    assert "looked 16 steps back" in str(near)
    assert far.order is None
    assert far.tests[-1].findings[0].lag == 30
    assert "looked 40 steps back" in str(far)


def test_little_data_cannot_tell():
    selection = mg.select_order(mg.collect("CartPole-v1", 100))
    assert (selection.order, selection.conclusive) == (None, False)
    assert str(selection).startswith("Cannot tell")


def test_episodes_shorter_than_the_memory_cannot_tell():
    selection = mg.select_order(ar_data([0.2, 0.6], episodes=500, length=3))
    assert (selection.order, selection.conclusive, len(selection.tests)) == (None, False, 1)
    assert selection.summary.startswith("Not Markov: order 1 is too short. Cannot tell")
    assert "recurrent" not in str(selection)


def test_cannot_tell_after_many_short_windows_says_what_is_known():
    selection = mg.select_order(ar_data([0, 0, 0, 0, 0.8], episodes=500, length=6))
    assert not selection.conclusive
    assert "no window up to 4 is enough" in " ".join(str(selection).split())


def test_more_data_hides_less_and_finds_what_it_promises():
    small, large = (mg.markov_test(ar_data([0.5], episodes=n)) for n in (5, 50))
    assert large.hidden_share < small.hidden_share / 5
    memory = np.sqrt(2 * small.hidden_share)
    assert mg.markov_test(ar_data([0.3, memory], episodes=5)).pvalue < 0.01


def test_a_pass_says_whether_the_learner_limited_it():
    assert "was not limited by the learner" in str(mg.markov_test(ar_data([0.5])))
    assert "is limited by the learner" in str(mg.markov_test(mg.collect("Acrobot-v1", 2500)))


def test_the_result_is_json():
    selection = mg.select_order(ar_data([0.4, 0.3]))
    plain = json.loads(json.dumps(selection.to_dict(), allow_nan=False))
    assert [test["order"] for test in plain["tests"]] == [1, 2]


@pytest.mark.parametrize(
    "learner",
    [
        LinearRegression(),
        make_pipeline(StandardScaler(), SVR()),
        ExtraTreesRegressor(10, min_samples_leaf=10),
    ],
    ids=lambda learner: type(learner).__name__,
)
def test_any_regressor_can_be_the_learner(learner):
    data = ar_data([0.4, 0.3], episodes=5)
    selection = mg.select_order(data, learner=learner)
    assert selection.order == 2
    assert selection.tests[1] == mg.markov_test(data, 2, learner=learner)
    assert selection.tests[1].statistic != mg.markov_test(data, 2).statistic


def test_check_markov_passes_quietly(capsys):
    assert mg.check_markov(gym.make("FrozenLake-v1"), steps=2000) is None
    assert capsys.readouterr() == ("", "")


def test_check_markov_fails_with_the_reason():
    with pytest.raises(AssertionError, match=r"(?s)not Markov.*obs\[\d\] is mispredicted"):
        mg.check_markov("markov_gym/PositionOnlyCartPole-v0", steps=2000)
    with pytest.raises(AssertionError, match="Cannot tell from 100 steps"):
        mg.check_markov("CartPole-v1", steps=100)
