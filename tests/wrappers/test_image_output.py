import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import NatureCNN

import markov_gym as mg
from tests.toy_envs import SamplingEnv


def image(*shape, high=255, dtype=np.uint8):
    return spaces.Box(0, high, shape, dtype)


def showing(space):
    return SamplingEnv(space, spaces.Discrete(2))


def play(env, steps):
    return [env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(steps))]


@pytest.mark.parametrize("padding", ["reset", "zero"])
@pytest.mark.parametrize(("k", "stride"), [(1, 1), (3, 1), (2, 3)])
@pytest.mark.parametrize(
    ("shape", "planes"),
    [
        ((36, 40), lambda frame: frame[None]),
        ((3, 36, 40), lambda frame: frame),
        ((36, 40, 3), lambda frame: frame.transpose(2, 0, 1)),
    ],
)
def test_frames_come_channels_first_and_oldest_first(shape, planes, k, stride, padding):
    options = {"output": "image", "stride": stride, "padding": padding}
    frames = [planes(frame) for frame in play(showing(image(*shape)), 30)]
    frames = [frames[0] * (padding == "reset")] * ((k - 1) * stride) + frames
    for step, seen in enumerate(
        play(mg.HistoryStackWrapper(showing(image(*shape)), k, **options), 30)
    ):
        assert np.array_equal(seen, np.concatenate(frames[step::stride][:k]))


def test_a_stride_spaces_channels_last_images_too():
    env = mg.HistoryStackWrapper(showing(image(8, 9, 3)), 2, output="dict", stride=2)
    frames = play(showing(image(8, 9, 3)), 5)
    assert np.array_equal(play(env, 5)[-1]["obs"], np.concatenate(frames[3::2], axis=2))


def test_values_are_scaled_from_their_bounds():
    frame = np.tile(np.array([-1, 0, 1, 7], np.float32), (36, 9))
    space = spaces.Box(-1, 1, frame.shape)
    env = gym.wrappers.TransformObservation(showing(image(1)), lambda _: frame, space)
    for seen in play(mg.HistoryStackWrapper(env, 1, output="image"), 1):
        assert seen[0, 0, :4].tolist() == [0, 128, 255, 255]


@pytest.mark.parametrize(
    ("space", "k", "shape"),
    [
        (image(7, 7, 3), 3, (9, 36, 36)),
        (image(10, 10, 10, high=1, dtype=bool), 4, (40, 44, 44)),
        (spaces.MultiBinary((6, 7)), 2, (2, 36, 36)),
        (image(40, 40, high=1, dtype=np.float32), 4, (4, 40, 40)),
        (spaces.Dict(left=image(8, 8, 3), right=image(8, 8)), 2, (8, 36, 36)),
    ],
)
def test_cnn_policy_takes_it_as_it_is(space, k, shape):
    env = mg.HistoryStackWrapper(showing(space), k, output="image")
    assert all(seen in env.observation_space for seen in play(env, 2))
    model = PPO("CnnPolicy", env, n_steps=4, batch_size=4, n_epochs=1).learn(4)
    assert model.policy.observation_space == image(*shape)


def test_the_network_sees_the_last_cell_of_an_enlarged_grid():
    env = mg.HistoryStackWrapper(showing(image(10, 10, 10)), 4, output="image")
    assert np.array_equal(
        play(env, 0)[0][-10:, -1, -1], play(showing(image(10, 10, 10)), 0)[0][-1, -1]
    )
    torch.manual_seed(0)
    pixels = torch.rand(8, *env.observation_space.shape, requires_grad=True)
    NatureCNN(env.observation_space)(pixels).sum().backward()
    assert pixels.grad[:, :, -1, -1].any()


def test_other_parts_and_text_are_left_out_with_a_warning():
    space = spaces.Dict(view=image(7, 7, 3), heading=spaces.Discrete(4), mission=spaces.Text(5))
    with pytest.warns(UserWarning, match="'heading', 'mission' is left out") as caught:
        assert play(mg.HistoryStackWrapper(showing(space), 2, output="image"), 1)[-1].shape[0] == 6
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="Text cannot be stacked, so 'mission'"):
        env = mg.HistoryStackWrapper(showing(space), 2, output="dict", convert_images=True)
    shapes = {key: value.shape for key, value in play(env, 1)[-1].items()}
    assert shapes == {"view": (6, 36, 36), "heading": (8,), "past_actions": (2,)}


def test_a_state_is_fitted_without_the_text():
    space = spaces.Dict(mission=spaces.Text(1, charset="ab"), place=spaces.Box(0, 1))
    with pytest.warns(UserWarning, match="Text cannot be stacked"):
        env = mg.HistoryStackWrapper(showing(space), 1, output="state", steps=1500)
    assert env.fitted_state.names == ("place",)


@pytest.mark.parametrize(
    ("space", "k", "kept", "converted"),
    [
        (image(40, 40, high=1, dtype=np.float32), 2, (3200,), (2, 40, 40)),
        (image(7, 7, 3), 3, (7, 7, 9), (9, 36, 36)),
        (image(7, 7), 8, (8, 7, 7), (8, 36, 36)),
        (image(7, 7, 20), 2, (14, 7, 20), (40, 44, 44)),
    ],
)
def test_a_dict_keeps_a_misread_shape_and_offers_a_better_one(space, k, kept, converted):
    with pytest.warns(UserWarning, match="convert_images=True"):
        env = mg.HistoryStackWrapper(showing(space), k, output="dict")
    assert env.observation_space["obs"].shape == kept
    with warnings.catch_warnings(action="error"):
        env = mg.HistoryStackWrapper(showing(space), k, output="dict", convert_images=True)
    assert play(env, 1)[-1]["obs"].shape == converted


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        (spaces.Box(0, 1, (4,)), {}, "needs a picture"),
        (spaces.Box(-np.inf, np.inf, (40, 40)), {}, "is unbounded"),
        (spaces.Dict(a=image(40, 40), b=image(50, 50)), {}, "cannot join pictures"),
        (image(40, 40), {"include_rewards": True}, "holds frames alone"),
    ],
)
def test_what_cannot_be_an_image_is_refused(space, options, message):
    with pytest.raises(ValueError, match=message):
        mg.HistoryStackWrapper(showing(space), 2, output="image", **options)


def first_levels(space, depths, **options):
    """The levels of a picture whose rows repeat ``depths``."""
    frame = np.resize(np.array(depths, space.dtype), space.shape)
    tracker = mg.HistoryStackWrapper(showing(space), 1, output="image", **options).tracker()
    return tracker.reset(frame)[0, 0, : len(depths)].tolist()


def test_a_depth_picture_that_would_be_blank_warns_and_the_remedy_shows_it():
    millimetres = image(36, 36, high=65535, dtype=np.uint16)
    with pytest.warns(UserWarning, match="loses its detail.*pixel_range"):
        assert first_levels(millimetres, [650, 700]) == [3, 3]
    with warnings.catch_warnings(action="error"):
        levels = first_levels(millimetres, [0, 650, 700, 65535], pixel_range=(500, 755))
    assert levels == [0, 150, 200, 255]


def test_depths_with_no_upper_bound_keep_their_order():
    metres = image(36, 36, high=np.inf, dtype=np.float32)
    assert first_levels(metres, [np.nan, 0, 0.5, 4, np.inf, 2]) == [0, 0, 85, 204, 255, 170]
