from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import markov_gym as mg
from tests.logs.logs import (
    LENGTHS,
    assert_is_the_log,
    episodes,
    names,
    notes,
    series,
    steps,
)

CORE = ["obs_0", "obs_1", "action", "reward"]
NEXT = ["next_obs_0", "next_obs_1"]
FLAGS = ["terminated", "truncated"]


@pytest.mark.parametrize("evidence", [["episode"], ["step"], FLAGS, NEXT, ["step", *FLAGS]])
def test_any_one_kind_of_evidence_tells_the_episodes(evidence):
    data = mg.load(steps()[CORE + evidence])
    assert_is_the_log(data, final=evidence == NEXT, flags="terminated" in evidence)


ENDS = (steps().terminated | steps().truncated).to_numpy()
BOUNDS = np.cumsum(LENGTHS)


@pytest.mark.parametrize(
    "evidence",
    [
        {"not_done": 1 - ENDS},
        {"dones_float": 1.0 * ENDS},
        {"reset": np.roll(ENDS, 1)},
        {"new_episode": np.roll(ENDS, 1)},
        {"episode_ends": BOUNDS},
        {"episode_ends": BOUNDS - 1},
        {"episode_starts": BOUNDS - LENGTHS},
        {"traj_lengths": LENGTHS},
        {"obs2": steps()[NEXT].to_numpy()},
        {"next_obs": steps()[NEXT].to_numpy().round(3)},
        {"rig": np.repeat(list("PQRS"), LENGTHS), "time": np.arange(19)},
    ],
    ids=lambda evidence: next(iter(evidence)),
)
def test_other_ways_of_marking_episodes(evidence):
    data = mg.load({"obs": steps()[CORE[:2]].to_numpy(), "action": steps().action, **evidence})
    assert tuple(episode.n_steps for episode in data) == LENGTHS
    assert names(data) == ["obs[0]", "obs[1]"]


def test_episode_lengths_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="'episode_lengths' does not divide the 19 rows"):
        mg.load({"obs": steps().obs_0, "episode_lengths": [5, 3, 7]})


@pytest.mark.parametrize(
    "header",
    [("x", "prev_action", "prev_reward"), ("next_state", "action", "reward")],
)
def test_names_can_say_that_a_rows_action_led_to_it(header):
    log = dict(zip(header, ([3, 1, 4, 1], [0, 1, 0, 1], [9, 8, 7, 6]), strict=True))
    (episode,) = mg.load(log)
    assert episode.observations[:, 0].tolist() == [3, 1, 4, 1]
    assert (episode.actions[:, 0].tolist(), episode.rewards.tolist()) == ([1, 0, 1], [8, 7, 6])


def test_rows_that_each_hold_one_variable_are_not_taken_for_series():
    frame = steps().melt(value_vars=CORE[:2], ignore_index=False).reset_index(names="time")
    with pytest.raises(ValueError, match=r"one variable, named in 'variable'.*pivot"):
        mg.load(frame)
    assert len(mg.load(frame, episode="variable")) == 2


def test_an_index_left_by_concat_tells_the_episodes():
    frame = steps().set_index("step").rename_axis(None)[CORE]
    assert_is_the_log(mg.load(frame), final=False, flags=False)


@pytest.mark.parametrize(
    "rearrange",
    [
        lambda frame: frame[::-1],
        lambda frame: frame[::-1].drop(columns="episode"),
        lambda frame: frame.sample(frac=1, random_state=0),
        lambda frame: frame.sort_values(["step", "episode"]),
        lambda frame: frame.sort_values(["step", "episode"]).drop(columns="step"),
        lambda frame: frame.set_index(["episode", "step"]),
        lambda frame: frame.assign(episode=frame.episode.where(frame.step == 0)),
        lambda frame: frame.assign(episode=frame.episode + 2**60),
        lambda frame: frame.assign(env_id=frame.episode // 2, episode=frame.episode % 2),
        lambda frame: frame.assign(episode="the same id throughout"),
        lambda frame: frame.assign(timestamp=1.7e9 + np.cumsum(frame.reward.abs() ** 4)),
        lambda frame: pd.concat([frame[:3], frame[2:]]),
    ],
)
def test_rows_are_put_back_in_their_episodes(rearrange):
    assert_is_the_log(mg.load(rearrange(steps())))


def with_extra_row(e, number, action_first):
    def pad(values):
        return np.insert(values.astype(float), len(values) if action_first else 0, np.nan)

    frame = pd.DataFrame(e["observations"], columns=CORE[:2])
    return frame.assign(episode=number, action=pad(e["actions"]), reward=pad(e["rewards"]))


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize(("action_first", "flag_row"), [(True, -1), (True, -2), (False, -1)])
def test_a_row_without_an_action_is_the_final_or_the_first_observation(action_first, flag_row, ids):
    frames = []
    for number, e in enumerate(episodes()):
        frame = with_extra_row(e, number, action_first)
        end = frame.index == frame.index[flag_row]
        frames.append(
            frame.assign(terminated=end & e["terminated"], truncated=end & (not e["terminated"]))
        )
    data = mg.load(pd.concat(frames, ignore_index=True).drop(columns=[] if ids else "episode"))
    assert_is_the_log(data)
    assert "Set aside 0 of" in notes(data)


def test_a_next_observation_taken_after_the_reset_is_not_used():
    frame = steps()
    frame[NEXT] = frame[CORE[:2]].shift(-1).to_numpy()
    assert_is_the_log(mg.load(frame), final=False)


def test_done_at_a_common_greatest_length_is_a_time_limit():
    done = np.concatenate([np.arange(n) == n - 1 for n in (6, 3, 6, 6)])
    data = mg.load({"x": np.sin(np.arange(21)), "action": done * 0, "done": done})
    assert [episode.terminated for episode in data] == [False, True, False, False]


def test_a_shuffled_buffer_yields_single_steps_with_an_unknown_past():
    data = mg.load(steps()[CORE + NEXT][::-1])
    assert {episode.n_steps for episode in data} == {1}
    assert not any(episode.starts_at_reset for episode in data.episodes[1:])
    assert "shuffled" in notes(data)


def test_a_missing_action_ends_a_piece_at_its_observation():
    data = mg.load({"x": [3, 1, 4, 1, 5], "action": [0, 1, None, 0, 1]})
    assert series(data) == [[3, 1, 4], [1, 5]]
    assert [episode.n_steps for episode in data] == [2, 2]
    assert "1 with a missing action" in notes(data)


@pytest.mark.parametrize("firms", [["Acme", "Zenith"], [7, 12]])
@pytest.mark.parametrize("order", [["firm", "year"], ["year", "firm"]])
def test_a_panels_id_is_found_by_its_values(firms, order):
    sales = [1.5, 1.7, 1.4, 1.8, 9.1, 9.4, 9.2, 9.6]
    frame = pd.DataFrame({"firm": np.repeat(firms, 4), "year": [*range(2000, 2004)] * 2})
    data = mg.load(frame.assign(sales=sales).sort_values(order))
    assert series(data) == [sales[:4], sales[4:]]
    assert names(data) == ["sales"]


def test_slots_within_a_day_are_not_taken_for_series():
    days = pd.date_range("2024-01-01", periods=20).repeat(6)
    frame = pd.DataFrame({"date": days, "slot": [*range(6)] * 20, "x": np.sin(np.arange(120) / 9)})
    with pytest.raises(ValueError, match="duplicate times"):
        mg.load(frame)


def test_trials_within_a_subject_are_steps():
    frame = steps()[["episode", "step", *CORE]].rename(
        columns={"episode": "subject", "step": "trial"}
    )
    assert_is_the_log(mg.load(frame), final=False, flags=False)


@given(st.lists(st.sampled_from(["kept"] * 5 + ["absent", "blank"]), min_size=12), st.randoms())
def test_steps_are_exactly_the_pairs_of_adjacent_complete_rows(fates, random):
    fates = ["kept"] * 9 + fates
    rows = [
        (t, t * t if fate == "kept" else None) for t, fate in enumerate(fates) if fate != "absent"
    ]
    random.shuffle(rows)
    data = mg.load(pd.DataFrame(rows, columns=["time", "x"]))
    found = [pair for values in series(data) for pair in pairwise(values)]
    adjacent = [t for t in range(len(fates) - 1) if fates[t] == fates[t + 1] == "kept"]
    assert found == [(t * t, (t + 1) ** 2) for t in adjacent]
