import json

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given

from markov_gym.history.codec import SpaceCodec
from markov_gym.history.serialization import space_from_json, space_to_json
from markov_gym.history.variables import rows_to_vectors
from tests.space_strategies import any_space


@given(any_space)
def test_a_row_gives_its_value_back(space):
    space.seed(0)
    codec = SpaceCodec(space, "obs")
    value = space.sample()
    restored = codec.from_row(codec.to_row(value))
    assert data_equivalence(spaces.flatten(space, restored), spaces.flatten(space, value), True)


@given(any_space)
def test_a_space_survives_json(space):
    assert space_from_json(json.loads(json.dumps(space_to_json(space)))) == space


def test_vectors_match_gymnasiums_flatten():
    parts = [spaces.Discrete(3, start=1), spaces.Box(0, 1, (2, 2)), spaces.MultiDiscrete([2, 3])]
    space = spaces.Tuple(parts, seed=0)
    codec = SpaceCodec(space, "obs")
    value = space.sample()
    vector = rows_to_vectors(codec.to_row(value)[None], codec.variables)[0]
    np.testing.assert_array_equal(vector, spaces.flatten(space, value))


@pytest.mark.parametrize("keys", ["ab", "ba"])
def test_dict_keys_have_one_order(keys):
    codec = SpaceCodec(spaces.Dict([(key, spaces.Box(0, 9)) for key in keys]), "obs")
    assert [variable.name for variable in codec.variables] == ["a", "b"]
    assert codec.to_row({"b": [2], "a": [1]}).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("space", "value", "message"),
    [
        (spaces.Discrete(3, start=1), 0, "obs is 0, which is outside"),
        (spaces.Discrete(3), 0.5, "obs is 0.5, which is outside"),
        (spaces.MultiDiscrete([2, 2]), [2, 0], "obs is 2, which is outside"),
        (spaces.Box(0, 1, (2,)), [0.5], r"obs has shape \(1,\)"),
        (spaces.Dict(speed=spaces.Box(0, 1)), {}, "speed is missing"),
    ],
)
def test_a_value_outside_its_space_is_refused(space, value, message):
    with pytest.raises(ValueError, match=message):
        SpaceCodec(space, "obs").to_row(value)
