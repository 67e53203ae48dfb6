import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st

from markov_gym import HistoryStackWrapper
from tests.space_strategies import any_space
from tests.toy_envs import CountingEnv, SamplingEnv


def image(*shape, low=0):
    return spaces.Box(low, 255, shape, np.uint8)


def as_dict(observed, k, **options):
    env = SamplingEnv(observed, spaces.Discrete(2))
    return HistoryStackWrapper(env, k, output="dict", **options)


def test_actions_and_rewards_have_entries_of_their_own():
    env = HistoryStackWrapper(CountingEnv(), 3, output="dict", include_rewards=True)
    env.reset(seed=0)
    env.step(2)
    assert {key: value.tolist() for key, value in env.step(0)[0].items()} == {
        "obs": [0, 0, 0, 0, 0, 1, 0, 0, 2],
        "past_actions": [0, 0, 1, 1, 0, 0],
        "past_rewards": [12, 20],
    }


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize(
    ("shape", "axis"), [((4, 5, 3), 2), ((4, 5, 1), 2), ((3, 5, 4), 0), ((5, 4), 0)]
)
def test_images_stay_uint8_and_stack_along_their_channels(shape, axis, k):
    env = as_dict(image(*shape), k)
    plain = SamplingEnv(image(*shape), spaces.Discrete(2))
    for seed in range(2):
        frames = [plain.reset(seed=seed)[0]] * k
        windows = [env.reset(seed=seed)[0]]
        for _ in range(130):
            frames.append(plain.step(0)[0])
            windows.append(env.step(0)[0])
        for step, window in enumerate(windows):
            recent = frames[step : step + k]
            expected = np.concatenate(recent, axis) if len(shape) == 3 else np.stack(recent)
            assert window["obs"].dtype == np.uint8
            assert np.array_equal(window["obs"], expected)
    assert env.observation_space["obs"] == image(*expected.shape)


def test_zero_padding_widens_an_images_bounds():
    env = as_dict(image(4, 4, 1, low=5), 2, padding="zero")
    window = env.reset(seed=0)[0]
    assert not window["obs"][..., 0].any()
    assert window in env.observation_space


def test_nested_keys_are_joined():
    observed = spaces.Dict(arm=spaces.Dict(camera=image(4, 4, 1), angle=spaces.Box(0, 1)))
    assert set(as_dict(observed, 2).observation_space) == {
        "arm/camera",
        "arm/angle",
        "past_actions",
    }
    assert set(as_dict(observed, 1).observation_space) == {"arm/camera", "arm/angle"}


def test_a_key_that_would_be_overwritten_is_refused():
    with pytest.raises(ValueError, match="two entries named 'past_actions'"):
        as_dict(spaces.Dict(past_actions=spaces.Box(0, 1)), 2)


@given(any_space, any_space, st.integers(1, 4), st.sampled_from(["reset", "zero"]))
def test_it_holds_the_flat_windows_numbers_within_its_space(observed, acted, k, padding):
    flat, keyed = (
        HistoryStackWrapper(SamplingEnv(observed, acted), k, padding=padding, output=output)
        for output in ("flat", "dict")
    )
    flat.action_space.seed(0)
    pairs = [(flat.reset(seed=0)[0], keyed.reset(seed=0)[0])]
    for _ in range(4):
        action = flat.action_space.sample()
        pairs.append((flat.step(action)[0], keyed.step(action)[0]))
    for vector, entries in pairs:
        assert entries in keyed.observation_space
        assert sorted(np.concatenate(list(entries.values()))) == sorted(vector)
