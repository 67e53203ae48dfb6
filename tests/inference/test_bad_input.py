import numpy as np
import pytest
from sklearn.linear_model import Ridge

import markov_gym as mg
from tests.inference.processes import ar_data


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_order": 0}, "max_order"),
        ({"max_order": 2.5}, "max_order"),
        ({"alpha": 5}, "alpha must lie between 0 and 1"),
        ({"seed": -1}, "seed"),
        ({"method": "trees"}, "method must be one of"),
        ({"targets": ["speed"]}, "targets names 'speed'"),
        ({"targets": []}, "no target"),
        ({"context": ["speed"]}, "context names 'speed'"),
        ({"lookback": 3}, "lookback=3"),
        ({"learner": Ridge}, "regressor such as"),
        ({"learner": Ridge(), "method": "forest"}, "its own learner"),
        ({"forest_options": {"tune": True}}, "needs method='forest'"),
        ({"forest_options": {"depth": 3}, "method": "forest"}, "has no .*depth"),
        ({"include_rewards": True}, "no rewards"),
    ],
)
def test_bad_options_name_the_argument(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mg.select_order(ar_data([0.5], episodes=1), **options)


def test_an_order_below_one():
    with pytest.raises(ValueError, match="order"):
        mg.markov_test(ar_data([0.5]), order=0)


def test_too_few_steps_for_the_order():
    with pytest.raises(ValueError, match=r"Too few steps to test order 6.*longest episode has 5"):
        mg.markov_test(ar_data([0.5], length=5), order=6)


def test_arrays_point_to_trajectories():
    with pytest.raises(TypeError, match="from_episodes"):
        mg.markov_test(np.zeros((100, 2)))


def test_images_may_be_encoded():
    frames = np.random.default_rng(0).random((600, 32, 32))
    data = mg.Trajectories.from_episodes([frames], encode=lambda frame: [frame.mean()])
    assert mg.select_order(data).order == 1
