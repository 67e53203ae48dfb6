"""How FQI and FQE meet environments, files and mistakes."""

import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeRegressor

import markov_gym as mg
from markov_gym.offline.trees.forest import Averager

pytestmark = pytest.mark.filterwarnings("ignore:The log has a single episode")


@pytest.fixture(scope="module")
def lake():
    return mg.collect(gym.make("FrozenLake-v1", is_slippery=False), steps=6_000, seed=0)


@pytest.fixture(scope="module")
def lake_agent(lake):
    return mg.FQI().fit(lake)


@pytest.fixture(scope="module")
def glucose():
    return mg.collect("markov_gym/Glucose-v0", steps=600, seed=0)


@pytest.fixture(scope="module")
def glucose_agent(glucose):
    return mg.FQI(order=2, include_rewards=True).fit(glucose)


def one_state(actions, rewards, space=None):
    observations = np.zeros(len(rewards) + 1)
    return mg.Trajectories.from_episodes([observations], [actions], [rewards], action_space=space)


def test_evaluate_policy_runs_the_agent(lake_agent):
    evaluation = pytest.importorskip("stable_baselines3.common.evaluation")
    env = mg.HistoryStackWrapper(gym.make("FrozenLake-v1", is_slippery=False), 1)
    rewards, lengths = evaluation.evaluate_policy(
        lake_agent, env, 2, return_episode_rewards=True, warn=False
    )
    assert (rewards, lengths) == ([1, 1], [6, 6])


@pytest.mark.filterwarnings("ignore:The policy leaves")
def test_an_sb3_model_of_the_unwrapped_environment_is_valued(lake):
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.DQN("MlpPolicy", "FrozenLake-v1", buffer_size=10, seed=0, device="cpu")
    table = model.predict(np.arange(16), deterministic=True)[0]
    costly = replace(lake, episodes=tuple(replace(e, rewards=e.actions[:, 0]) for e in lake))
    by_table = mg.FQE(lambda window: table[window.argmax()]).fit(costly).value(np.eye(16))
    assert mg.FQE(model).fit(costly).value(np.eye(16)) == pytest.approx(by_table)
    with pytest.raises(ValueError, match="policy_order"):
        mg.FQE(model, order=2).fit(lake)


def test_offline_windows_are_the_live_ones(glucose_agent):
    env = mg.HistoryStackWrapper(gym.make("markov_gym/Glucose-v0"), 2, include_rewards=True)
    live = mg.collect(env, steps=20, seed=3).episodes[0].observations
    logged = mg.collect("markov_gym/Glucose-v0", steps=20, seed=3)
    assert np.array_equal(glucose_agent.windows(logged)[0], live)


def test_one_seed_gives_one_policy(glucose, glucose_agent):
    windows = glucose_agent.windows(glucose)[0]
    again = mg.FQI(order=2, include_rewards=True).fit(glucose)
    assert np.array_equal(again.q_values(windows), glucose_agent.q_values(windows))


@pytest.mark.parametrize(
    "space",
    [
        spaces.Discrete(3, start=-1),
        spaces.MultiDiscrete([2, 3]),
        spaces.MultiBinary(2),
        spaces.Dict(a=spaces.Discrete(2), b=spaces.MultiBinary(1)),
    ],
    ids=str,
)
def test_actions_come_back_as_the_environment_takes_them(space, tmp_path):
    space.seed(0)
    actions = [space.sample() for _ in range(80)]
    rewards = [float(str(action) == str(actions[0])) for action in actions]
    data = one_state(actions, rewards, space)
    mg.FQI(gamma=0).fit(data).save(tmp_path / "agent")
    agent = mg.FQI.load(tmp_path / "agent")
    action, state = agent.predict([0.0])
    assert state is None
    assert str(action) == str(actions[0])
    assert agent.predict(np.zeros((5, 1)))[0] in gym.vector.utils.batch_space(space, 5)
    assert mg.FQE(agent).fit(data).value() == pytest.approx(1)


def test_continuous_actions_need_a_grid():
    actions = np.linspace(-1, 1, 200)[:, None]
    data = one_state(actions, -np.abs(actions - 0.5), spaces.Box(-1, 1, (1,)))
    with pytest.raises(ValueError, match=r"continuous.*action_grid"):
        mg.FQI().fit(data)
    with pytest.raises(ValueError, match="between -1 and 1"):
        mg.FQI(action_grid=[0, 3]).fit(data)
    assert mg.FQI(action_grid=5).fit(data).predict([0.0])[0] == pytest.approx([0.5])
    assert mg.FQI(action_grid=[-0.8, 0.4]).fit(data).predict([0.0])[0] == pytest.approx([0.4])


@pytest.mark.parametrize("regressor", [None, DecisionTreeRegressor()])
def test_an_action_that_was_never_logged_is_avoided_and_warned_of(regressor):
    data = one_state([1, 2] * 20, [-1.0, -2.0] * 20, spaces.Discrete(3))
    agent = mg.FQI(regressor=regressor).fit(data)
    assert agent.predict([0.0])[0] == 1
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The policy leaves the data")
        assert mg.FQE(agent).fit(data).coverage_ == 1
    with pytest.warns(UserWarning, match="leaves the data"):
        assert np.isfinite(mg.FQE(lambda _: 0, regressor=regressor).fit(data).value())


def test_fqe_warns_when_an_action_was_logged_only_elsewhere():
    x = np.random.default_rng(0).normal(size=601)
    data = mg.Trajectories.from_episodes([x], [(x[:-1] > 0).astype(int)], [x[1:]])
    with pytest.warns(UserWarning, match="leaves the data"):
        assert 0.4 < mg.FQE(lambda _: 1, use_model=False, n_resamples=0).fit(data).coverage_ < 0.65
    assert mg.FQE(lambda w: int(w[0] > 0), use_model=False, n_resamples=0).fit(data).coverage_ == 1


def test_steps_without_a_whole_window_or_an_outcome_are_left_out():
    data = mg.Trajectories.from_episodes([np.arange(10.0)], [[0] * 10], [[1.0] * 10])
    fragment = replace(data, episodes=(replace(data.episodes[0], starts_at_reset=False),))
    assert mg.FQI(3).fit(data).n_steps_ == 9
    assert mg.FQI(3).fit(fragment).n_steps_ == 7
    with pytest.raises(ValueError, match="smaller order"):
        mg.FQI(12).fit(fragment)


def test_stopping_early_warns(lake):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not mg.FQI(max_iter=1).fit(lake).converged_


def test_the_default_agent_is_saved_without_pickle(glucose, glucose_agent, tmp_path):
    path = tmp_path / "agent.npz"
    glucose_agent.save(path)
    with np.load(path, allow_pickle=False) as arrays:
        assert not any("pickle" in name or arrays[name].dtype.hasobject for name in arrays)
    loaded, windows = mg.FQI.load(path), glucose_agent.windows(glucose)[0]
    assert loaded.order_ == 2
    assert np.array_equal(loaded.q_values(windows), glucose_agent.q_values(windows))

    path.write_bytes(path.read_bytes()[:1_000])
    with pytest.raises(ValueError, match="damaged"):
        mg.FQI.load(path)
    glucose.save(path)
    with pytest.raises(ValueError, match="not an FQI agent"):
        mg.FQI.load(path)


def test_a_regressor_is_unpickled_only_on_request(tmp_path):
    data, path = one_state([0, 1], [0.0, 1.0]), tmp_path / "agent.npz"
    mg.FQI(gamma=0, regressor=DecisionTreeRegressor()).fit(data).save(path)
    with pytest.raises(ValueError, match="allow_pickle=True"):
        mg.FQI.load(path)
    unsavable = make_pipeline(FunctionTransformer(lambda x: x), DecisionTreeRegressor())
    with pytest.raises(ValueError, match="does not pickle"):
        mg.FQI(gamma=0, regressor=unsavable).fit(data).save(path)
    assert mg.FQI.load(path, allow_pickle=True).q_values([0.0]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "at least 1"),
        ({"order": "best"}, "'auto'"),
        ({"gamma": 1.5}, "between 0 and 1"),
        ({"gamma": 1}, "no episode terminates"),
        ({"pessimism": -1}, "at least 0"),
        ({"regressor": DecisionTreeRegressor}, "fit and predict"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mg.FQI(**options).fit(one_state([0], [0.0]))


def test_unusable_inputs_are_named(lake, lake_agent, glucose):
    with pytest.raises(ValueError, match="no rewards"):
        mg.FQI().fit(mg.Trajectories.from_episodes([[0.0, 1.0]], [[0]]))
    with pytest.raises(ValueError, match="no actions"):
        mg.FQI().fit(mg.Trajectories.from_episodes([[0.0, 1.0]], rewards=[[0.0]]))
    with pytest.raises(NotFittedError):
        mg.FQE(mg.FQI()).fit(lake)
    with pytest.raises(ValueError, match=r"agent.wrap\(env\)"):
        lake_agent.predict(3)
    with pytest.raises(ValueError, match="NaN"):
        lake_agent.predict(np.full(16, np.nan))
    with pytest.raises(ValueError, match="fitted with 1 observation variable"):
        mg.FQE(lake_agent).fit(glucose)
    with pytest.raises(ValueError, match="outside Discrete"):
        mg.FQE(lambda _: 7).fit(lake)


@settings(max_examples=15)
@given(seed=st.integers(0, 1_000), rows=st.integers(1, 40), pool=st.integers(1, 60))
def test_saved_trees_predict_as_grown_ones_and_only_average(seed, rows, pool):
    random = np.random.default_rng(seed)
    features, queries = random.normal(size=(2, rows, 3)).astype(np.float32)
    targets = random.normal(size=rows)
    averager = Averager(features, targets, random.integers(1, 5, rows), seed, n_trees=3)
    averager.pool(pool)
    averages, reader = averager.averages(targets), averager.reader(queries)
    saved = averager.forest(averages).tree_values(queries).mean(axis=1)[:, 0]
    assert saved == pytest.approx(reader @ averages)
    assert reader @ averager.averages(np.ones(rows)) == pytest.approx(1)


def test_both_are_scikit_learn_estimators(lake, lake_agent):
    copy = clone(mg.FQI(2, regressor=DecisionTreeRegressor()))
    copy.set_params(gamma=0.5, regressor__max_depth=3)
    assert repr(copy) == "FQI(gamma=0.5, order=2, regressor=DecisionTreeRegressor(max_depth=3))"
    with pytest.raises(NotFittedError):
        clone(lake_agent).predict(np.eye(16))

    estimate = mg.FQE(lake_agent).fit(lake)
    assert repr(estimate) == "FQE(policy=FQI())"
    assert clone(estimate).fit(lake).value() == estimate.value()
    assert (estimate.gamma, estimate.get_params()["gamma"]) == (0.9, None)
    assert clone(estimate).set_params(policy=copy).gamma == 0.5


def test_masks_forbid_actions():
    agent = mg.FQI(gamma=0).fit(one_state([1, 2] * 5, [2.0, 1.0] * 5, spaces.Discrete(3)))
    masks = [[1, 1, 1], [1, 0, 1], [1, 0, 0]]
    assert agent.predict(np.zeros((3, 1)), action_masks=masks)[0].tolist() == [1, 2, 0]
    with pytest.raises(ValueError, match="forbids every action"):
        agent.predict([0.0], action_masks=[0, 0, 0])

    pairs = [[a, b] for a in range(2) for b in range(3)]
    data = one_state(pairs, np.sum(pairs, axis=1), spaces.MultiDiscrete([2, 3]))
    action, _ = mg.FQI(gamma=0).fit(data).predict([0.0], action_masks=[1, 1, 1, 1, 0])
    assert action.tolist() == [1, 1]
