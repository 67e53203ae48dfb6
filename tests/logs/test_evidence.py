"""What the user states wins, and a guess that changes the data has evidence or warns."""

import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces

import markov_gym as mg
from tests.logs.logs import assert_is_the_log, names, notes, series, steps

RNG = np.random.default_rng(5)
X, Y, Z = RNG.normal(size=(3, 120)).round(3)
COIN = RNG.integers(2, size=120)
ROW = np.arange(120)
ACTED = {"action": COIN, "reward": Z}
MINUTES = pd.date_range("2024-01-01", periods=120, freq="5min")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "log.csv").write_text(text, "utf-8")
        return tmp_path / "log.csv"

    return save


@pytest.mark.parametrize("name", ["terminal", "done"])
@pytest.mark.parametrize("more", [{}, {"timeout": ROW % 10 == 9}])
def test_a_stated_terminal_flag_is_believed(load, name, more):
    data = load({"x": X, **ACTED, name: ROW % 10 == 9, **more}, terminated=name)
    assert [episode.terminated for episode in data] == [True] * 12


def test_a_stated_date_format_reads_digits_too(load, saved):
    days = pd.date_range("2024-01-30", periods=5).delete(2).strftime("%d%m%Y")
    path = saved(pd.DataFrame({"date": days, "x": X[:4]}).to_csv(index=False))
    assert series(load(path, date_format="%d%m%Y")) == [[*X[:2]], [*X[2:4]]]


@pytest.mark.parametrize("separator", "\t;|")
@pytest.mark.parametrize("observations", ["level", None])
def test_a_comma_elsewhere_never_turns_a_point_into_thousands(load, saved, separator, observations):
    frame = pd.DataFrame({"level": (5 + X).round(3), "cell": [f"{i % 5},{i % 7}" for i in ROW]})
    path = saved(frame.to_csv(index=False, sep=separator, float_format="%.3f"))
    data = load(path, warns=None if observations else "decimal=", observations=observations)
    assert series(data) == [frame.level.tolist()]


def test_semicolons_imply_a_decimal_comma_whatever_stands_beside_it(load, saved):
    path = saved("level;version\n4,695;1.5\n5,120;1.5\n3,333;1.6\n")
    assert series(load(path, "decimal=", observations="level")) == [[4.695, 5.12, 3.333]]


def test_a_european_file_groups_its_thousands_with_points(load, saved):
    path = saved("n;a;b\n1.234;0,5;1,25\n5.120;1,5;2\n3.333;1;0,75\n")
    assert series(load(path, "as marking thousands")) == [[1234, 5120, 3333]]


def test_a_column_shows_its_own_thousands(load, saved):
    counts = [*range(994, 1020)]
    path = saved(
        "n;share\n" + "".join(f"{n:,};0,{n % 7}\n".replace(",", ".", n > 999) for n in counts)
    )
    assert series(load(path, time="", observations="n,share")) == [counts]


@pytest.mark.parametrize(
    "name",
    [
        "return_temp",
        "heat_loss",
        "mask_pressure",
        "seed_weight",
        "state_of_health",
        "discount_rate",
        "rain_prob",
        "current_id",
        "eps",
        "T",
    ],
)
def test_a_word_in_its_name_drops_no_measurement(load, name):
    data = load({"state_of_charge": X, name: np.cumsum(Y**2), "voltage": Z, **ACTED})
    assert names(data) == ["state_of_charge", name, "voltage"]


@pytest.mark.parametrize("name", ["return", "episode_return", "log_prob", "q_values", "info.lives"])
def test_an_exact_name_of_bookkeeping_is_left_out(load, name):
    assert names(load({"x": X, name: Y, **ACTED})) == ["x"]


def test_a_description_with_few_values_is_a_category(load):
    assert names(load({"x": X, "sky_description": np.where(COIN, "sun", "fog")}))[1:] == [
        "sky_description"
    ]


@pytest.mark.parametrize(
    ("columns", "kept"),
    [
        (["obs_temp", "obs_wind", "pressure"], ["obs_temp", "obs_wind"]),
        (["state", "voltage", "current"], ["state"]),
        (["obs_0", "obs_1", "state"], ["obs_0", "obs_1"]),
        (["x", "y", "reward_forward"], ["x", "y", "reward_forward"]),
    ],
)
def test_a_doubtful_choice_of_observations_warns(load, columns, kept):
    assert names(load(dict(zip(columns, (X, Y, Z), strict=True)) | ACTED, "observations=")) == kept


@pytest.mark.parametrize(
    "name",
    ["stay", "nonterminal", "user", "is_new", "is_first", "is_last", "finished", "timeout", "end"],
)
def test_a_yes_or_no_measurement_cuts_nothing(load, name):
    data = load({"x": X, name: COIN})
    assert (len(data), names(data)) == (1, ["x", name])


def test_a_rare_flag_cuts_quietly_only_where_the_data_leaps(load):
    flags = {"finished": ROW % 30 == 29}
    assert len(load({"x": ROW % 30 + X / 9, **flags})) == 4
    assert len(load({"x": X, **flags}, "observations=")) == 4
    assert len(load({"x": X, **flags}, observations="x,finished")) == 1


def test_a_rare_measurement_with_a_flags_name_cuts_nothing(load):
    data = load({"x": X, "is_new": np.isin(ROW, [0, 9, 10, 40, 70, 99]), **ACTED}, "a measurement")
    assert (len(data), names(data)) == (1, ["x", "is_new"])


def test_a_name_alone_makes_no_next_value(load):
    assert names(load({"rate": X, "prime_rate": Y}, "do not come again")) == ["rate", "prime_rate"]
    assert series(load({"x": X[:-1], "x_prime": X[1:]})) == [X.tolist()]


@pytest.mark.parametrize("missing", [None, -999])
def test_a_code_for_no_reading_may_be_frequent_and_spelled_any_way(load, saved, missing):
    cells = np.where(ROW % 5 == 0, "-999.00", np.where(ROW == 1, "", X.astype(str)))
    path = saved(pd.DataFrame({"x": cells, "y": Y}).to_csv(index=False))
    assert series(load(path, missing=missing))[:2] == [[*X[2:5]], [*X[6:10]]]


def test_interleaved_ids_need_evidence(load):
    who = RNG.integers(3, size=120)
    assert len(load({"person": who, "x": X + 9 * who})) == 3
    assert len(load({"person": ROW % 3, "x": X})) == 3
    assert len(load({"person": who, "x": X}, "episode=")) == 1


def test_blocks_of_a_label_warn_unless_the_data_leaps(load):
    mode = np.repeat(["idle", "run", "stop"], 40)
    assert len(load({"mode": mode, "x": X}, "episode=''")) == 3
    assert len(load({"mode": mode, "x": X + ROW // 40 * 20})) == 3


@pytest.mark.parametrize("clock", [200 - ROW, [f"{59 - i // 60}:{59 - i % 60:02}" for i in ROW]])
@pytest.mark.parametrize("name", ["time", "t"])
def test_a_falling_clock_alone_reverses_nothing(load, name, clock):
    assert series(load({name: clock, "x": X}, "time=")) == [X.tolist()]
    assert series(load({name: clock, "x": X}, time=name)) == [X[::-1].tolist()]


@pytest.mark.parametrize("evidence", [["next_obs_0", "next_obs_1"], ["terminated", "truncated"]])
@pytest.mark.parametrize("counts_down", [True, False])
def test_other_columns_tell_a_countdown_from_the_newest_first(load, evidence, counts_down):
    frame = (
        steps().assign(time=lambda f: 9 - f.step)
        if counts_down
        else steps()[::-1].assign(time=lambda f: f.step)
    )
    data = load(
        frame[["time", "obs_0", "obs_1", "action", "reward", *evidence]].reset_index(drop=True)
    )
    assert_is_the_log(data, final="next_obs_0" in evidence, flags="terminated" in evidence)


def test_dates_that_fall_are_the_newest_first(load):
    assert series(load({"when": MINUTES[::-1], "x": X})) == [X[::-1].tolist()]


@pytest.mark.parametrize("lag", [0, 1])
def test_one_empty_action_is_settled_by_what_it_moves(load, lag):
    position = np.r_[0, np.cumsum(2 * COIN - 1)][lag:][:120]
    log = {"obs": position, "action": np.r_[np.nan, COIN[1:]]}
    for data in (load(log, "lagged="), load(log, lagged="action" * lag)):
        moves = np.diff(series(data)[0])
        assert moves.tolist() == (2 * data.episodes[0].actions[: len(moves), 0] - 1).tolist()


def test_an_outcome_may_be_both_seen_and_earned(load):
    log = {"choice": COIN, "outcome": X}
    roles = {"actions": "choice", "reward": "outcome", "observations": "outcome"}
    assert load(log, "lagged='choice,outcome'", **roles).n_steps == 120
    (episode,) = load(log, lagged="choice,outcome", **roles)
    assert episode.rewards.tolist() == episode.observations[1:, 0].tolist() == X[1:].tolist()


def test_like_episodes_are_not_taken_for_time(load):
    ramps = np.arange(30.0)[:, None] + RNG.normal(size=(8, 30, 2)) / 50
    log = {"obs": ramps, "actions": np.zeros((8, 30)), "rewards": np.ones((8, 30))}
    assert series(load(log)) == ramps[..., 0].tolist()


def test_axes_that_the_data_does_not_show_are_stated(load):
    noise = RNG.normal(size=(20, 12, 2))
    with pytest.raises(ValueError, match="axes='episode,step'"):
        mg.load({"obs": noise})
    assert series(load({"obs": noise}, axes="step,episode")) == noise[..., 0].T.tolist()
    assert len(names(load({"obs": noise}, axes="step"))) == 24


@pytest.mark.parametrize("name", ["Sensor Time", "counter"])
def test_a_devices_own_clock_is_no_observation(load, name):
    ticks = np.where(ROW < 10, 0, 5e6 + 300 * ROW + RNG.integers(2, size=120))
    assert names(load({"when": MINUTES, "x": X, name: ticks})) == ["x"]


def test_what_only_sometimes_advances_is_no_clock(load):
    log = {
        "step": ROW,
        "x": np.cumsum(COIN),
        "idle_time": np.cumsum(1 - COIN),
        "time_since": ROW % 9,
    }
    assert names(load(log)) == ["x", "idle_time", "time_since"]


@pytest.mark.parametrize("kinds", [("Sensor", "Calibration"), (0, 6)])
def test_other_events_among_the_readings(load, kinds):
    readings = pd.DataFrame({"when": MINUTES, "kind": kinds[0], "level": X})
    events = pd.DataFrame(
        {"when": MINUTES[5::40] + pd.Timedelta("1min"), "kind": kinds[1], "level": 9.0}
    )
    frame = pd.concat([readings, events]).sort_values("when", ignore_index=True)
    for data in (load(frame, f"'{kinds[1]}'.*where="), load(frame, where={"KIND": kinds[0]})):
        assert (series(data), names(data)) == ([X.tolist()], ["level"])
        assert "3 others" in notes(data)
    assert load(frame, where={}).n_steps == 122
    with pytest.raises(ValueError, match=f"no row has it. Choose from .*'{kinds[1]}'"):
        mg.load(frame, where={"kind": "scan"})


def test_a_rare_state_on_the_grid_is_no_other_event(load):
    data = load({"when": MINUTES, "alarm": np.where(ROW % 17, "off", "on"), "x": X})
    assert (data.n_steps, names(data)) == (119, ["alarm", "x"])


def test_numbers_can_be_called_categories(load):
    rooms = np.array([101, 7, 30])[ROW * ROW % 7 % 3]
    log = {"room_id": rooms, "action": 10 * COIN + 5, "next_room_id": np.roll(rooms, -1)}
    data = load(log, categories="room_id,action")
    labels = data.observation_variables[0].labels
    assert [int(labels[int(code)]) for code in series(data)[0][:120]] == rooms.tolist()
    assert (labels, data.action_variables[0].labels) == (("7", "30", "101"), ("5", "15"))


def test_many_ids_are_choices_but_many_amounts_warn(load):
    log = {"x": X, "item_id": ROW * 7 % 40 * 13 + 500, "dose": ROW * 7 % 40}
    assert load(log, actions="item_id").action_space == spaces.Discrete(40)
    assert load(log, "categories='dose'", actions="dose").action_space.shape == (1,)


def test_an_episode_whose_counter_starts_late_is_a_fragment(load):
    assert [episode.starts_at_reset for episode in load(steps()[2:])] == [False, True, True, True]


@pytest.mark.parametrize("label", ["#ff0000", "% change", "//server"])
def test_a_label_that_starts_like_a_comment_is_data(load, saved, label):
    rows = [f"{(label, 'blue')[coin]},{x}\n" for coin, x in zip(COIN, X, strict=True)]
    data = load(saved("".join(["light,x\n", *rows[:9], "# a real, short one\n", *rows[9:]])))
    assert data.episodes[0].observations[:, 1].tolist() == X.tolist()


@pytest.mark.parametrize("tail", ["", ",,,,"])
def test_titles_with_dates_are_not_the_header_of_mostly_empty_columns(load, saved, tail):
    top = (
        "Report,Made on,3/4/24,by,A Clerk\nA Name,2/3/01\nWhen,Row Type,Level,Scan,Food,Dose,Note\n"
    )
    data = load(saved(top + "".join(f"{t},0,{x}{tail}\n" for t, x in zip(MINUTES, X, strict=True))))
    assert (names(data), series(data)) == (["Level"], [X.tolist()])


def test_labels_that_never_come_round_are_no_context(load):
    assert (
        load({"month": [f"{i // 12 + 1}-{i % 12 + 1:02}" for i in range(30)], "x": X[:30]}).context
        == ()
    )
