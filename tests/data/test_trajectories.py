import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces
from numpy.testing import assert_array_equal

import markov_gym as mg

from_episodes = mg.Trajectories.from_episodes
X = np.arange(8.0).reshape(4, 2)


def names(data):
    return [variable.name for variable in data.observation_variables]


def test_episodes_may_differ_in_length_and_lack_their_final_observation():
    data = from_episodes([X, X[:2]], [[0, 1, 2], [1, 1]], [[1, 2, 3], [4, 5]], [True, False])
    assert (len(data), data.n_steps, data.action_space) == (2, 5, spaces.Discrete(3))
    assert [(e.terminated, e.has_final_observation) for e in data] == [(1, 1), (0, 0)]
    assert data.episodes[1].rewards.tolist() == [4, 5]


def test_a_series_needs_no_actions():
    data = from_episodes([[3.0, 1.0, 4.0]])
    assert (data.n_steps, data.action_variables, data.has_rewards) == (2, (), False)


def test_the_callers_arrays_are_copied():
    observations, actions, rewards = X.copy(), np.full(3, 0.5), np.ones(3)
    (episode,) = from_episodes([observations], [actions], [rewards])
    observations[:] = actions[:] = rewards[:] = -1
    assert_array_equal(episode.observations, X)
    assert (episode.actions.min(), episode.rewards.min()) == (0.5, 1)


@pytest.mark.parametrize(
    "second",
    [
        lambda frame: frame,
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_dict("records"),
    ],
)
def test_named_variables_are_matched_by_name_not_position(second):
    frame = pd.DataFrame(X, columns=["angle", "speed"])
    data = from_episodes([second(frame), second(frame[["speed", "angle"]])])
    assert names(data) == ["angle", "speed"]
    assert_array_equal([episode.observations for episode in data], [X, X])


def test_the_groups_of_a_dataframe():
    frame = pd.DataFrame({"id": [7, 7, 9, 9], "obs": list(X), "act": [0, 1, 1, 0], "end": True})
    groups = frame.groupby("id")
    data = from_episodes(
        (group.obs for _, group in groups), groups.act.apply(list), terminated=groups.end.last()
    )
    assert_array_equal(data.episodes[1].observations, X[2:])
    assert data.episodes[1].actions.tolist() == [[1], [0]]
    assert data.episodes[1].terminated


@pytest.mark.parametrize(
    ("actions", "n_categories"),
    [([0, 2, 1], [3]), ([[0, 1], [1, 3], [0, 0]], [2, 4]), ([0.0, 2.0, 1.0], [0]), ([-1] * 3, [0])],
)
def test_only_small_unsigned_integers_are_taken_for_categories(actions, n_categories):
    assert [v.n_categories for v in from_episodes([X], [actions]).action_variables] == n_categories


def test_a_declared_space_makes_categories_counted_from_its_start():
    data = from_episodes([[5, 7, 6]], observation_space=spaces.Discrete(3, start=5))
    assert data.episodes[0].observations.tolist() == [[0], [2], [1]]


def with_value(value):
    rows = X.copy()
    rows[2, 1] = value
    return rows


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observations": [X, with_value(np.nan)]}, r"Episode 1, step 2.*'obs\[1\]' is NaN"),
        (
            {"observations": [with_value(np.inf)], "observation_names": ["x", "v"]},
            "Episode 0, step 2.*'v' is infinite",
        ),
        ({"actions": [[0, 1, 0], [0.5, np.nan, 1]]}, "Episode 1, step 1: the action.*NaN"),
        ({"rewards": [[0, 0, 0], [-np.inf, 0, 0]]}, "Episode 1, step 0: the reward.*infinite"),
        ({"rewards": [[0, 0, 0], None]}, "Only one of episodes 0 and 1 has rewards"),
        ({"actions": [[0, 1, 0], [0, 1]]}, "Episode 1 has 4 observations and 2 actions"),
        ({"actions": [[0] * 3] * 2, "rewards": [[0] * 3, [0] * 4]}, "Episode 1 has 3 actions but"),
        ({"actions": [[0, 1, 0]]}, r"2 episode\(s\) but actions has 1"),
        ({"terminated": True}, "but terminated has 1"),
        ({"terminated": [[0, 0, 1]] * 2}, "Episode 0: terminated is an array"),
        ({"observations": [X, X[:, :1]]}, "Episode 1: cannot read its observations"),
        ({"observations": [X, [[1, 2], [3]]]}, "Episode 1: cannot read its observations"),
        ({"observations": [X * 1j]}, "Episode 0.*complex"),
        ({"observations": [["sun", "rain"]]}, "Episode 0.*'sun'"),
        ({"observations": [{"x": [1, 2]}, {"x": [1, 2], "y": [3, 4]}]}, "Episode 1.*'y'"),
        ({"observations": [[{"x": 1}, {"x": 2, "y": 3}]]}, "Episode 0, step 0.*'y' is NaN"),
        ({"observations": [X, X[:0]]}, "Episode 1 has no observations"),
        ({"observations": []}, "observations is empty"),
        ({"observations": X}, r"pass \[observations\]"),
        ({"observations": pd.DataFrame(X)}, "use markov_gym.load"),
        ({"observation_names": ["x"]}, "observation_names.*2 variable"),
        ({"observation_names": ["x", "x"]}, "named 'x'"),
        ({"observation_space": spaces.Sequence(spaces.Discrete(2))}, "not supported"),
        (
            {"actions": [[0, 1, 0], [0, 2, 0]], "action_space": spaces.Discrete(2)},
            r"Episode 1.*action is 2, which is outside Discrete\(2\)",
        ),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_episodes(**{"observations": [X, X], **arguments})


def test_an_encoder_sees_each_observation_in_its_own_shape():
    images = np.arange(3)[:, None, None] * np.ones((3, 30, 20))
    data = from_episodes([images], encode=lambda image: [image[29, 19], len(image)])
    assert data.episodes[0].observations.tolist() == [[0, 30], [1, 30], [2, 30]]


def test_encoding_afterwards_keeps_the_rest_of_each_episode():
    data = from_episodes([{"x": X, "y": X[:, 0]}], [[0, 1, 0]], terminated=[True])
    (episode,) = data.encoded(lambda observation: observation["x"][1] + observation["y"])
    assert episode.observations.tolist() == [[1], [5], [9], [13]]
    assert (episode.actions.tolist(), episode.terminated) == ([[0], [1], [0]], True)


@pytest.mark.parametrize("choice", [[0, 2], range(0, 3, 2), [True, False, True], np.array([0, -1])])
def test_select_takes_positions_or_a_mask(choice):
    data = from_episodes([X, X[:2], X[:3]]).select(choice)
    assert [episode.n_steps for episode in data] == [3, 2]


def test_context_is_added_as_a_last_column():
    data = from_episodes([X]).with_context({"hour": [[9, 10, 11, 12]]})
    assert (names(data)[2], data.context) == ("hour", ("hour",))
    assert data.episodes[0].observations[:, 2].tolist() == [9, 10, 11, 12]
    with pytest.raises(ValueError, match="'day' does not line up"):
        data.with_context({"day": [[1, 1, 1]]})
