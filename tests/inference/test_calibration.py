"""A small version of the size and power benchmark, and properties that hold for any data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

import markov_gym as mg
from benchmarks.verdict.series_models import simulate
from markov_gym.forecasting.folds import episode_folds
from markov_gym.inference.series import Series
from tests.inference.processes import autoregression, recall_data


def pvalues(make, order, runs):
    return np.array([mg.markov_test(make(seed), order, seed).pvalue for seed in range(runs)])


@pytest.mark.parametrize(
    ("make", "order"),
    [
        (lambda seed: simulate("ARCH", seed), 3),
        (lambda seed: mg.collect("FrozenLake-v1", 1500, seed=seed), 1),
        (lambda seed: recall_data(2, seed, episodes=10, cards=3), 3),
    ],
    ids=["ARCH", "FrozenLake", "sparse table"],
)
def test_a_true_order_is_seldom_rejected(make, order):
    assert np.sum(pvalues(make, order, 30) <= 0.05) <= 5  # by chance, 0.3% of runs have more


def test_pvalues_are_uniform_on_a_gaussian_series():
    assert kstest(pvalues(lambda seed: simulate("VAR", seed), 3, 40), "uniform").pvalue > 0.01


@pytest.mark.parametrize("model", ["VAR", "Threshold", "ARCH"])
def test_a_short_order_is_rejected(model):
    assert pvalues(lambda seed: simulate(model, seed), 2, 4).max() <= 0.05


def test_the_result_does_not_depend_on_the_number_of_threads():
    data = mg.collect("Acrobot-v1", 2500)
    one, three = (mg.markov_test(data, n_jobs=n) for n in (1, 3))
    assert one.learner_limited
    assert one == three


@settings(max_examples=8)
@given(scale=st.sampled_from([1e-150, 1e-6, -1.0, 1e9, 1e150]), shift=st.floats(-1e4, 1e4))
def test_units_do_not_matter(scale, shift):
    values = autoregression([0.4, 0.3], episodes=4)
    assert mg.select_order(mg.Trajectories.from_episodes(list((values + shift) * scale))).order == 2


@settings(max_examples=25)
@given(
    lengths=st.lists(st.integers(1, 40), min_size=1, max_size=8),
    levels=st.sampled_from([1, 2, 3, 1000]),
    order=st.integers(1, 3),
    with_final=st.booleans(),
    method=st.sampled_from(["default", "forest"]),
    seed=st.integers(0, 1000),
)
def test_any_small_data_gives_a_pvalue(lengths, levels, order, with_final, method, seed):
    rng, lengths = np.random.default_rng(seed), [*lengths, 30]
    data = mg.Trajectories.from_episodes(
        [rng.integers(levels, size=(n + with_final, 2)) for n in lengths],
        [rng.integers(min(levels, 3), size=n) for n in lengths],
        [rng.integers(levels, size=n) for n in lengths],
        list(rng.random(len(lengths)) < 0.5),
    )
    options = {"n_trees": 3, "n_frequencies": 5} if method == "forest" else None
    result = mg.markov_test(data, order, seed, method=method, forest_options=options)
    assert 0 < result.pvalue <= 1
    assert result.n_steps == sum(max(n - order, 0) for n in lengths)


@given(lengths=st.lists(st.integers(2, 60), max_size=30), n_folds=st.integers(2, 5))
def test_folds_keep_short_episodes_whole(lengths, n_folds):
    series = Series(mg.Trajectories.from_episodes([np.arange(n) for n in [*lengths, 40]]))
    rows = series.rows(1)
    folds = episode_folds(series.episode[rows], n_folds, np.random.default_rng(0))
    assert set(folds) == set(range(n_folds))
    for episode in np.unique(series.episode[rows]):
        own = folds[series.episode[rows] == episode]
        assert len(set(own)) == 1 or len(own) > len(rows) // n_folds
