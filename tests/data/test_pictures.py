from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import markov_gym as mg
from markov_gym.data.frames import shrink_all
from markov_gym.history.picture_shapes import from_planes, is_picture, planes_shape, to_planes

# Written from sample(). Never write it again: add a file for each new version.
VERSION_2 = Path(__file__).parent / "fixtures" / "trajectories_v2.npz"
from_episodes = mg.Trajectories.from_episodes


class Replay(gym.Env):
    """Shows the given observations in turn, as one episode."""

    action_space = spaces.Discrete(2)

    def __init__(self, space, observations):
        self.observation_space, self.observations, self.steps = space, observations, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.shown = 0
        return self.observations[0], {}

    def step(self, action):
        self.shown, self.steps = self.shown + 1, self.steps + 1
        return (
            self.observations[self.shown],
            0.0,
            self.shown == len(self.observations) - 1,
            False,
            {},
        )


def collected(space, observations, **options):
    return mg.collect(Replay(space, observations), len(observations) - 1, **options)


def noise(*shape):
    return np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)


def sample():
    ramp = (np.arange(3 * 120 * 100 * 3) // 900 % 256).astype(np.uint8).reshape(3, 120, 100, 3)
    depth = np.arange(3 * 20 * 20).reshape(3, 20, 20) / 4
    episode = {"camera": ramp, "depth": depth, "goal": ["red", "blue", "red"], "speed": [1, 2, 3]}
    return from_episodes([episode, {k: v[:1] for k, v in episode.items()}], [[0, 1], [1]])


@pytest.mark.parametrize(
    ("shape", "dtype", "planes"),
    [
        ((84, 84), np.uint8, (1, 84, 84)),
        ((210, 160, 3), np.uint8, (3, 210, 160)),
        ((3, 64, 48), np.float32, (3, 64, 48)),
        ((10, 10, 10), np.uint8, (10, 10, 10)),
        ((7, 7, 20), np.uint8, (20, 7, 7)),
        ((4, 32, 32, 3), np.uint8, (12, 32, 32)),
        ((15, 7), np.float32, None),
        ((16, 105), np.float64, None),
        ((8, 128), np.uint8, None),
        ((4, 4, 84), np.float32, None),
        ((3000,), np.uint8, None),
    ],
)
def test_pictures_are_told_from_tables_and_stacks_of_vectors(shape, dtype, planes):
    assert is_picture(spaces.Box(0, 1, shape, dtype)) == bool(planes)
    if planes:
        frame = noise(*shape)
        assert planes_shape(shape) == to_planes(frame).shape == planes
        assert_array_equal(from_planes(to_planes(frame), shape), frame)


def test_frames_are_bytes_with_the_channels_first():
    frames = noise(4, 30, 20, 3)
    data = collected(spaces.Box(0, 255, (30, 20, 3), np.uint8), frames)
    episode = data.episodes[0]
    assert_array_equal(episode.frames["obs"], frames.transpose(0, 3, 1, 2), strict=True)
    assert (episode.observations.shape, data.pictures[0].shrunk_by) == ((4, 0), 1)


def test_a_reused_buffer_is_copied():
    env = Replay(spaces.Box(0, 255, (30, 30), np.uint8), range(3))
    buffer = np.zeros((30, 30), np.uint8)
    filled = gym.wrappers.TransformObservation(env, lambda n: (buffer.fill(n), buffer)[1], None)
    assert mg.collect(filled, 2).episodes[0].frames["obs"][:, 0, 0, 0].tolist() == [0, 1, 2]


def test_a_large_frame_is_shrunk_to_block_means_edges_included():
    frames = noise(2, 203, 301)
    kept = from_episodes([frames]).episodes[0].frames["obs"]
    assert kept.shape == (2, 1, 68, 101)
    assert kept[1, 0, 2, 1] == round(frames[1, 6:9, 3:6].mean())
    assert kept[1, 0, -1, -1] == round(frames[1, 201:, 300:].mean())


def test_fingerprints_see_what_shrinking_loses():
    frames = np.zeros((3, 400, 600), np.uint8)
    frames[1, 0, 0] = 1
    episode = from_episodes([frames]).episodes[0]
    first, second, third = episode.fingerprints["obs"]
    assert not episode.frames["obs"].any()
    assert first == third != second


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.integers(0, 100))
def test_floats_keep_eight_bits_of_their_range_whatever_the_bounds(offset, spread, seed):
    growing = np.arange(1, 4)[:, None, None]
    frames = offset + spread * growing * np.random.default_rng(seed).random((3, 24, 24))
    picture, pixels, _ = shrink_all("obs", frames)
    assert_allclose(
        [picture.restored(p) for p in pixels], frames, atol=np.ptp(frames) / 254, rtol=0
    )


@pytest.mark.parametrize("dtype", [bool, np.int8, np.int64])
def test_grids_of_small_integers_are_exact(dtype):
    frames = (noise(3, 10, 10, 7) % 5 - np.arange(3)[:, None, None, None]).astype(dtype)
    picture, pixels, _ = shrink_all("obs", frames)
    assert_array_equal([picture.restored(frame) for frame in pixels], frames)


def test_a_small_picture_stays_as_variables():
    frames = noise(3, 7, 7, 3)
    data = collected(spaces.Box(0, 255, (7, 7, 3), np.uint8), frames)
    assert_array_equal(data.episodes[0].observations, frames.reshape(3, -1))
    assert data.pictures == ()


def test_thousands_of_variables_are_accepted_up_to_a_limit():
    assert len(from_episodes([np.zeros((2, 5000))]).observation_variables) == 5000
    with pytest.raises(ValueError, match=r"9,000 variables.*encode="):
        from_episodes([np.zeros((2, 9000))])


def test_text_is_a_category_or_is_left_out_with_a_note():
    space = spaces.Dict(goal=spaces.Text(9), log=spaces.Text(9), speed=spaces.Discrete(100))
    steps = [{"goal": "ba"[t % 2], "log": f"t{t}", "speed": t} for t in range(100)]
    for data in collected(space, steps), from_episodes([steps], observation_space=space):
        assert [(v.name, v.labels) for v in data.observation_variables] == [
            ("goal", ("a", "b")),
            ("speed", ()),
        ]
        assert data.episodes[0].observations[:3].tolist() == [[1, 0], [0, 1], [1, 2]]
        assert "'log' is left out" in data.notes[0]
        encoded = data.encoded(lambda o: [o["goal"] == "b", o["speed"]])
        assert_array_equal(encoded.episodes[0].observations, data.episodes[0].observations)


def test_a_word_among_numbers_is_not_text():
    with pytest.raises(ValueError, match="Episode 0"):
        from_episodes([{"glucose": ["5.5", "high", "6.1"]}])


def test_an_encoder_gets_the_observed_shapes_and_units():
    data = sample().encoded(lambda o: [*o["camera"].shape, o["depth"].max(), len(o["goal"])])
    assert_allclose(data.episodes[0].observations[1], [120, 100, 3, 199.75, 4], atol=1.2)
    assert (data.pictures, data.episodes[0].frames) == ((), {})
    assert "shrunk 2 times" in data.notes[0]


def test_frames_survive_saving_and_version_2_still_opens(tmp_path):
    sample().save(tmp_path / "a.npz")
    for found in mg.Trajectories.load(tmp_path / "a.npz"), mg.Trajectories.load(VERSION_2):
        assert_equal([vars(e) for e in found], [vars(e) for e in sample()])
        assert vars(found) | {"episodes": ()} == vars(sample()) | {"episodes": ()}


def test_a_budget_in_episodes_stops_at_the_memory_limit(monkeypatch):
    monkeypatch.setattr("markov_gym.data.frames.MAX_FRAME_BYTES", 9000)
    env = Replay(spaces.Box(0, 255, (30, 30), np.uint8), noise(50, 30, 30))
    with pytest.raises(ValueError, match="at most 10 steps"):
        mg.collect(env, episodes=1)
    assert env.steps == 11


@pytest.mark.parametrize(
    ("frame", "message"), [(np.full((30, 30), np.nan), "NaN"), (np.zeros((30, 31)), "shape")]
)
def test_a_bad_frame_is_named(frame, message):
    with pytest.raises(ValueError, match=f"obs .*{message}"):
        collected(spaces.Box(0, 1, (30, 30)), [np.zeros((30, 30)), frame])


def test_frames_must_line_up_with_the_observations():
    data = sample()
    short = replace(data.episodes[0], observations=data.episodes[0].observations[:-1])
    with pytest.raises(ValueError, match="one frame and one fingerprint"):
        replace(data, episodes=(short,))


def test_what_needs_vectors_refuses_frames():
    with pytest.raises(ValueError, match=r"FQI needs vectors.*'camera'.*encode="):
        sample().require_variables("FQI")


def depth_scene(side, dtype):
    """A sloping table, in millimetres, and a 5 cm object that moves along it."""
    frames = np.tile(np.linspace(700, 900, side).round()[:, None], (6, 1, side))
    for t, frame in enumerate(frames):
        frame[12:20, 2 * t : 2 * t + 8] -= 50
    return frames.astype(dtype)


@pytest.mark.parametrize("side", [32, 160])
@pytest.mark.parametrize(
    "pixels", [np.s_[0, 0, 0], np.s_[4, 0, 0], np.s_[:, :6]], ids=["first", "late", "sky"]
)
@pytest.mark.parametrize(
    ("dtype", "code"),
    [
        (np.uint16, 65535),
        (np.int16, -32768),
        (np.float32, 3e38),
        (np.float32, np.inf),
        (np.float64, -np.inf),
        (np.float32, np.nan),
    ],
)
def test_a_code_for_no_reading_does_not_flatten_the_scene(side, pixels, dtype, code):
    frames = depth_scene(side, dtype)
    frames[pixels] = code
    space = spaces.Box(0, 1, (side, side), dtype)
    for data in collected(space, frames), mg.load({"obs": frames, "action": np.arange(6) % 2}):
        restored = np.array([data.pictures[0].restored(f) for f in data.episodes[0].frames["obs"]])
        assert_allclose(restored[:, 6:], frames[:, 6:], atol=3)
        assert "far from all others" in " ".join(data.notes)
        if pixels == np.s_[:, :6]:
            (sky,) = np.unique(restored[:, :6])
            assert not 600 < sky < 1000


def test_a_wild_pixel_in_a_blank_first_frame_is_set_apart_later():
    frames = depth_scene(32, np.float32)
    frames[0] = 800
    frames[0, 0, 0] = 1e6
    picture, pixels, _ = shrink_all("obs", frames)
    assert_allclose([picture.restored(frame) for frame in pixels[1:]], frames[1:], atol=3)


def test_a_value_that_only_seemed_far_gets_its_place_back():
    frames = np.array([0, 0.01, 5, 1, 2, 3, 4])[:, None, None] * np.ones((24, 24))
    picture, pixels, _ = shrink_all("obs", frames)
    assert_allclose([picture.restored(frame) for frame in pixels], frames, atol=0.02)


def test_a_lone_bright_pixel_is_the_scene():
    frames = np.eye(24 * 24)[:5].reshape(5, 24, 24) * 1000.5
    data = from_episodes([frames])
    assert_array_equal(data.episodes[0].frames["obs"][:, 0] > 0, frames > 0)
    assert data.notes == ()


def test_frames_that_were_flattened_all_the_same_are_noted():
    frames = np.random.default_rng(0).random((50, 24, 24))
    frames[0, 0] = np.arange(24) * 1e4
    assert "nearly blank" in from_episodes([frames]).notes[0]


def test_an_encoder_gets_depth_frames_with_their_infinities():
    frames = depth_scene(32, np.float32)
    frames[:, :6] = np.inf
    data = mg.load({"obs": frames, "action": np.arange(6) % 2}, encode=lambda frame: frame.min())
    assert data.episodes[0].observations[:, 0].tolist() == frames.min(axis=(1, 2)).tolist()
