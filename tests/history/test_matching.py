"""By name where both sides have names, by position where one has none, and never a silent swap."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from markov_gym import InputError
from markov_gym.history.matching import match_names, match_variables
from markov_gym.history.variables import Variable

NAMES = ["speed", "level", "observation.state[0]", "observation.state[1]", "arm/elbow"]


@given(st.permutations(NAMES))
def test_any_order_of_the_same_names_is_undone(shuffled):
    assert [shuffled[position] for position in match_names(NAMES, shuffled)] == NAMES


@pytest.mark.parametrize(
    ("fitted", "names", "order"),
    [
        (["speed", "level"], ["obs[0]", "obs[1]"], [0, 1]),
        (["column_1", "column_2"], ["speed", "level"], [0, 1]),
        (["observation.state[0]", "observation.state[1]"], ["wrist", "elbow"], [0, 1]),
        (["Tank Level", "obs.speed"], ["speed", "tank_level"], [1, 0]),
        (["arm.elbow", "arm.wrist"], ["arm/wrist", "arm/elbow"], [1, 0]),
        (["obs_1", "obs_10", "obs_2"], ["obs[0]", "obs[1]", "obs[2]"], [0, 2, 1]),
        (["speed", "level"], ["level", "flow"], None),
        (["speed", "level"], ["flow", "heat"], None),
        (["speed", "level"], ["obs[0]", "speed"], None),
        (["speed", "level"], ["obs[0]"], None),
    ],
)
def test_each_rule(fitted, names, order):
    if order is None:
        with pytest.raises(InputError, match="It was fitted"):
            match_names(fitted, names)
    else:
        assert match_names(fitted, names) == order


@pytest.mark.parametrize(
    "other",
    [Variable("valve"), Variable("valve", 3), Variable("valve", 2, labels=("ajar", "shut"))],
)
def test_a_category_must_meet_the_same_category(other):
    valve = Variable("valve", 2, labels=("open", "shut"))
    assert match_variables([valve], [Variable("valve", 2)]) == [0]
    with pytest.raises(InputError, match="'valve' as one of"):
        match_variables([valve], [other])
