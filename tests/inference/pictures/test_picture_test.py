import json
from dataclasses import replace

import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from sklearn.linear_model import Ridge

import markov_gym as mg
from benchmarks.pictures.traps import Snake
from markov_gym.inference.pictures.planes import Planes
from markov_gym.inference.settings import DEFAULTS
from markov_gym.inference.tester import OrderTester

# Few places, and no exact test: the forecasts alone must find the answer.
QUICK = replace(DEFAULTS, n_pixels=6000, outline_depth=3, repeats_share=0)
SIDE, EPISODES, STEPS = 24, 100, 15
RNG = np.random.default_rng


def drawn(columns):
    """A square that wraps around the frame, in another row each episode, beside a still one."""
    frames = np.zeros((*columns.shape, SIDE, SIDE), np.uint8)
    frames[..., -3:, :3] = 90
    for frame, path, row in zip(frames, columns, RNG(1).integers(16, size=EPISODES), strict=True):
        for image, column in zip(frame, path, strict=True):
            image[row : row + 3, (column + np.arange(3)) % SIDE] = 255
    return frames


def path(moves):
    return RNG(2).integers(SIDE, size=(EPISODES, 1)) + np.pad(
        moves.cumsum(axis=1), ((0, 0), (1, 0))
    )


ACTIONS = RNG(3).integers(2, size=(EPISODES, STEPS))
PUSHED = drawn(path(4 * ACTIONS - 2))
SPEEDS = RNG(4).choice([-2, 2], size=(EPISODES, 1)).repeat(STEPS, axis=1)
COASTING = drawn(path(SPEEDS))


def select(observations, rewards=None, max_order=3, **options):
    rewards = None if rewards is None else list(rewards)
    data = mg.Trajectories.from_episodes(list(observations), list(ACTIONS), rewards)
    return OrderTester(data, 0, progress=False, settings=QUICK, **options).select(max_order, 0.01)


@pytest.fixture(scope="module")
def coasting():
    return select(COASTING)


def test_a_square_that_the_action_pushes_is_markov():
    selection = select(PUSHED)
    assert selection.order == 1
    assert selection.gains[2] < 0.02


def test_a_square_that_keeps_its_speed_needs_two_frames(coasting):
    assert coasting.order == 2
    assert coasting.gains[2] > 0.15 > 0.02 > coasting.gains[3]
    assert 'k=2, output="image"' in str(coasting)


def test_the_speed_of_a_faint_square_is_noticed_beside_a_bright_one():
    assert select(np.concatenate([COASTING // 4, PUSHED], axis=2)).order == 2


def test_a_move_that_is_blocked_far_from_the_tail_gives_history_no_credit():
    data = mg.collect(Snake(), 3000, seed=0, progress=False)
    tester = OrderTester(data, 0, progress=False, settings=replace(QUICK, n_pixels=12_000))
    selection = tester.select(1, 0.01)
    assert selection.order == 1
    assert selection.gains[2] < 0.02


def test_the_marks_lie_by_the_moving_square(coasting):
    frame = coasting.tests[0].frame
    rows = np.flatnonzero((frame.image[..., 0] == 255).any(axis=1))
    assert len(rows) == 3
    assert frame.gains[rows].sum() > 0.8 * frame.gains.sum() > 0


def test_the_page_and_the_plot_show_the_frame(coasting, tmp_path):
    coasting.report(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text("utf-8").count('src="data:image/png') == 2
    figure = coasting.plot()
    assert figure.axes[-1].images[0].get_array().shape[0] == SIDE
    pyplot.close(figure)
    assert json.loads(json.dumps(coasting.to_dict()))["pictures"] == ["obs"]


def test_a_late_action_is_named_and_frames_alone_are_not_advised():
    selection = select(drawn(path(np.pad(4 * ACTIONS - 2, ((0, 0), (2, 0)))[:, :-2])))
    finding = selection.tests[0].findings[0]
    assert (selection.order, finding.role, finding.lag) == (3, "action", 2)
    assert 'output="dict"' in str(selection)


def test_a_stack_of_enough_frames_is_markov():
    older = np.concatenate([COASTING[:, :1], COASTING[:, :-1]], axis=1)
    assert select(np.stack([older, COASTING], axis=-1) / 255).order == 1


def test_a_vector_beside_the_frames_is_part_of_the_window():
    episodes = [
        {"camera": frames, "speed": np.full(STEPS + 1, speeds[0])}
        for frames, speeds in zip(COASTING, SPEEDS, strict=True)
    ]
    assert select(episodes).order == 1


@pytest.mark.parametrize("target", ["reward", "gauge"])
def test_memory_that_no_pixel_shows_is_found(target):
    late = np.pad(1.0 * ACTIONS, ((0, 0), (2, 0)))[:, :-1]
    gauges = late if target == "gauge" else RNG(5).normal(size=late.shape)
    episodes = [{"camera": x, "gauge": gauge} for x, gauge in zip(PUSHED, gauges, strict=True)]
    rewards = late[:, 1:] if target == "reward" else None
    selection = select(episodes, rewards, targets=[target])
    assert (selection.order, selection.tests[0].findings[0].target) == (2, target)


def test_a_few_steps_cannot_tell():
    data = mg.Trajectories.from_episodes(list(PUSHED[:3]), list(ACTIONS[:3]))
    assert not mg.select_order(data).conclusive


def test_the_verdict_says_that_frames_were_shrunk():
    data = mg.Trajectories.from_episodes(list(PUSHED[:3].repeat(5, axis=2).repeat(5, axis=3)))
    assert "shrunk 2 times, to 60 by 60" in mg.select_order(data, 1).data.notes[0]


def test_a_small_grid_is_a_picture_unless_one_of_its_pixels_is_named():
    space = spaces.Box(0, 255, (8, 8), np.uint8)
    data = mg.Trajectories.from_episodes(list(PUSHED[:5, :, ::3, ::3]), observation_space=space)
    assert mg.select_order(data, 1).data.pictures == ("obs",)
    assert mg.select_order(data, 1, targets="obs[2,2]").data.pictures == ()


@pytest.mark.parametrize("options", [{"method": "forest"}, {"learner": Ridge()}])
def test_other_learners_ask_for_an_encoder(options):
    with pytest.raises(ValueError, match=r"needs vectors.*encode="):
        select(PUSHED, **options)


@settings(max_examples=15)
@given(
    st.lists(st.tuples(*[st.sampled_from([0, 128, 255])] * 3), min_size=2, max_size=5, unique=True)
)
def test_distinct_colours_keep_distinct_tones(colours):
    board = RNG(0).integers(len(colours), size=(10, 6, 6))
    frames = np.moveaxis(np.array(colours, np.uint8)[board], -1, 1)
    tones = Planes("obs", [frames], RNG(0)).tones[0]
    assert len(np.unique(tones)) == len(colours)
