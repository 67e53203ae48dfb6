import numpy as np
import pytest

from markov_gym.forecasting.subsets import SubsetRidge


@pytest.mark.parametrize(
    ("kept", "expected"),
    [
        ([True, True, True], 0.25),
        ([True, True, False], 0.25 + 1),
        ([True, False, True], 0.25 + 1 + 4),
    ],
)
def test_a_subset_leaves_the_variance_of_what_it_lacks(kept, expected):
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-(3**0.5), 3**0.5, (6000, 3)).astype(np.float32)
    first, second, third = inputs.T
    outputs = first + 2 * second + second * third + rng.normal(0, 0.5, 6000)
    folds = np.arange(6000) % 3
    ridge = SubsetRidge(inputs, outputs[:, None].astype(np.float32), folds, 1, rng)
    assert np.square(ridge.errors(np.array(kept))).mean() == pytest.approx(expected, rel=0.1)


def test_noise_is_not_forecast():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(300, 40)).astype(np.float32)
    outputs = rng.normal(size=(300, 1)).astype(np.float32)
    ridge = SubsetRidge(inputs, outputs, np.arange(300) % 3, 10, rng)
    assert np.square(ridge.errors(ridge.everything)).mean() > outputs.var()
