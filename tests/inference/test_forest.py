import gymnasium as gym
import numpy as np
import pytest

import markov_gym as mg
from markov_gym.forecasting.chunks import worker_threads
from markov_gym.inference.paper import forest
from markov_gym.inference.series import Series
from tests.inference.processes import ar_data

SMALL = {"n_trees": 15, "n_frequencies": 20}


def literal_characteristic_function(model, inputs, responses, query, frequency):
    """Equation by equation: each training step gets its share of the query's leaf in each tree."""
    weights = np.zeros(len(inputs))
    for tree in model.estimators_:
        neighbours = tree.apply(inputs) == tree.apply(query[None])
        weights += neighbours / neighbours.sum() / len(model.estimators_)
    return weights @ np.exp(1j * responses @ frequency)


def literal_test(problem, settings, rng):
    """Algorithm 1 in loops. It draws from ``rng`` in the same order as the fast version."""
    n, residuals = len(problem.rows), []
    for responses in (problem.following, problem.dropped):
        frequencies = rng.standard_normal((responses.shape[1], settings.n_frequencies)).T
        residual = np.exp(1j * responses @ frequencies.T)
        for fold in range(settings.n_folds):
            train = problem.windows[problem.folds != fold], responses[problem.folds != fold]
            model = forest.fit_forest(*train, settings, int(rng.integers(2**31)), n_jobs=1)
            for t in np.flatnonzero(problem.folds == fold):
                for b, frequency in enumerate(frequencies):
                    query = problem.windows[t]
                    residual[t, b] -= literal_characteristic_function(
                        model, *train, query, frequency
                    )
        residuals.append(residual)

    statistic, maxima = 0, np.zeros(20_000)
    for gap in range(settings.max_gap + 1):
        pairs = [t for t in range(n - gap) if problem.episodes[t] == problem.episodes[t + gap]]
        products = np.array([residuals[0][t + gap] * residuals[1][t] for t in pairs])
        parts = np.hstack([products.real, products.imag])
        statistic = max(statistic, np.sqrt(len(pairs)) * np.abs(parts.mean(axis=0)).max())
        covariance = sum(np.outer(part, part) for part in parts) / len(pairs)
        draws = rng.multivariate_normal(np.zeros(len(covariance)), covariance, len(maxima))
        maxima = np.maximum(maxima, np.abs(draws).max(axis=1))
    return statistic, np.mean(maxima >= statistic)


@pytest.mark.parametrize("order", [1, 2])
def test_the_fast_version_equals_a_literal_one(order):
    rng = np.random.default_rng(order)
    data = mg.Trajectories.from_episodes(
        [rng.normal(size=(n + 1, 2)) for n in (30, 45, 25, 20)],
        [rng.integers(2, size=n) for n in (30, 45, 25, 20)],
    )
    settings = forest.ForestSettings(n_frequencies=3, max_gap=2, n_trees=3)
    problem = forest.forest_problem(Series(data), order, settings.n_folds, rng)
    with worker_threads(1, "", progress=False) as threads:
        statistic, pvalue = forest.forest_test(problem, settings, np.random.default_rng(0), threads)
    wanted_statistic, wanted_pvalue = literal_test(problem, settings, np.random.default_rng(0))
    assert statistic == pytest.approx(wanted_statistic, rel=1e-4)
    assert pvalue == pytest.approx(wanted_pvalue, abs=0.04)


def test_the_targets_are_the_newest_and_the_dropped_step():
    steps = np.arange(40.0)
    data = mg.Trajectories.from_episodes([steps], [steps[:-1] + 0.5])
    problem = forest.forest_problem(Series(data), 3, 3, np.random.default_rng(0))
    observed = (steps - steps.mean()) / steps.std()
    assert problem.windows.shape == (36, 6)  # three observations, two actions and the current one
    np.testing.assert_allclose(problem.following[:, 0], observed[4:], atol=1e-6)
    np.testing.assert_allclose(problem.dropped[:, 0], observed[:36], atol=1e-6)
    assert problem.dropped.shape[1] == 2


def test_it_selects_the_order_of_one_long_series():
    data = ar_data([0.1, 0.6], episodes=1, length=1500)
    assert mg.select_order(data, method="forest", forest_options=SMALL).order == 2


def test_it_tells_a_hidden_tiger_from_a_revealed_one():
    hidden, revealed = (
        mg.markov_test(
            mg.collect(gym.make("markov_gym/Tiger-v0", reveal_state=reveal), episodes=150),
            method="forest",
            forest_options=SMALL,
        ).pvalue
        for reveal in (False, True)
    )
    assert hidden < 0.01 < revealed


def test_tuning_prefers_shallow_trees_on_noise_and_deep_ones_on_signal():
    rng = np.random.default_rng(0)
    inputs, settings = rng.normal(size=(400, 1)), forest.ForestSettings(n_trees=3, tune=True)
    noise, signal = (
        forest.fit_forest(inputs, responses, settings, 0, 1).max_depth
        for responses in (rng.normal(size=(400, 1)), np.sin(4 * inputs))
    )
    assert noise < signal


def test_threads_change_nothing():
    data = ar_data([0.5], episodes=3)
    one, two = (
        mg.markov_test(data, method="forest", forest_options=SMALL, n_jobs=n) for n in (1, 2)
    )
    assert one == two
