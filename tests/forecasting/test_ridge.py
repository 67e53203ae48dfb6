import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from markov_gym.forecasting.chunks import split_into_chunks, worker_threads
from markov_gym.forecasting.cross_fitting import StreamedRidge
from markov_gym.forecasting.group_means import held_out_means
from markov_gym.forecasting.ridge import RidgePath


@given(seed=st.integers(0, 100), penalty=st.floats(1e-3, 100))
def test_the_path_solves_as_scikit_learn_does(seed, penalty):
    inputs, outputs = np.split(np.random.default_rng(seed).normal(size=(30, 7)), [5], axis=1)
    ours = RidgePath(inputs.T @ inputs).solve(inputs.T @ outputs, penalty)
    assert np.allclose(ours.T, Ridge(penalty, fit_intercept=False).fit(inputs, outputs).coef_)


def test_each_response_takes_the_nonlinear_features_only_if_they_help():
    x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    design = np.column_stack([np.ones(3000), x, x**2 + x, np.sin(x)]).astype(np.float32)
    values = np.column_stack([x**2, 3 * x]).astype(np.float32) + 0.1 * np.float32(noise[:, None])
    chunks = split_into_chunks(np.arange(3000), np.arange(3000) // 600)
    with worker_threads(1, "", progress=False) as threads:
        ridge = StreamedRidge(lambda chunk: design[chunk.span], 2, chunks, threads)
        errors = ridge.held_out_residuals(values, np.ones_like(values, dtype=bool))
        gains = [
            fit(lambda c: values[c.span]).nonlinear_gains()
            for fit in (ridge.fitted_residuals, ridge.backward_residuals)
        ]
    assert np.abs(errors - 0.1 * noise[:, None]).mean() < 0.01
    assert np.allclose(gains, [[0.995, 0]] * 2, atol=0.005)


def test_a_group_mean_never_sees_its_own_fold():
    groups, folds = np.array([0, 0, 0, 1]), np.array([0, 0, 1, 1])
    means = held_out_means(groups, folds, np.array([[1.0], [3.0], [8.0], [5.0]]))
    assert means.ravel().tolist() == [8, 8, 2, 0]
