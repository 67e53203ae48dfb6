"""A controller brings a plant to rest, where its windows agree to the last few digits."""

import numpy as np
import pytest

import markov_gym as mg
from markov_gym.inference.repeats.repeats_test import repeats_test
from markov_gym.inference.series import Series
from markov_gym.inference.settings import DEFAULTS


def settling(hidden_gain=0.0, coin=False):
    """x' = 0.9 x + a under a = -0.1 x. The gain may differ between episodes, unseen."""
    rng = np.random.default_rng(0)
    gains = 0.8 + hidden_gain * rng.uniform(-1, 1, (20, 1))
    places = rng.uniform(-1, 1, (20, 1)) * gains ** np.arange(401)
    columns = [places, rng.integers(2, size=places.shape)] if coin else [places]
    observations = np.stack(columns, axis=-1)
    return mg.Trajectories.from_episodes(
        list(observations), list(-0.1 * places[:, :-1]), list(-np.abs(places[:, :-1]))
    )


@pytest.mark.parametrize("coin", [False, True])
def test_outcomes_that_differ_by_rounding_are_no_evidence(coin):
    series = Series(settling(coin=coin))
    result = repeats_test(series, 1, 5, DEFAULTS, np.random.default_rng(0))
    assert result.pvalue > 0.01 if coin else result is None


def test_a_plant_at_rest_is_markov():
    assert mg.select_order(settling(), 2).order == 1


def test_memory_on_the_way_to_rest_is_still_found():
    assert mg.markov_test(settling(hidden_gain=0.15), 1).pvalue < 0.01
