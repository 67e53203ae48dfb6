import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import markov_gym as mg

NAN = np.nan


def at(*clock_times):
    return pd.to_datetime([time and f"2024-03-01 {time}" for time in clock_times])


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ("sum", [4, 0, 5]),
        ("count", [2, 0, 1]),
        ("mean", [2, NAN, 5]),
        ("max", [3, NAN, 5]),
        ("first", [1, NAN, 5]),
        ("last", [3, NAN, 5]),
    ],
)
def test_an_empty_bin_is_zero_for_amounts_and_missing_for_readings(how, expected):
    binned = mg.bin_events(at("10:00", "08:50", "08:10"), [5, 3, 1], how=how)
    assert_allclose(binned, expected)
    assert list(binned.index) == list(at("08:00", "09:00", "10:00"))


def test_a_right_closed_bin_holds_what_was_known_at_its_label():
    binned = mg.bin_events(at("08:00", "08:01", "09:00"), [1, 2, 4], closed="right")
    assert binned.to_dict() == dict(zip(at("08:00", "09:00"), [1, 6], strict=True))


def test_an_amount_is_shared_over_its_interval():
    binned = mg.bin_events(at("08:30", "09:15"), [6, 1], ends=at("10:00", None))
    assert_allclose(binned, [2, 5])


def test_a_missing_amount_is_unknown_but_a_missing_reading_is_skipped():
    times, values = at("08:10", "08:20", "09:00"), [1, NAN, 2]
    assert_allclose(mg.bin_events(times, values), [NAN, 2])
    assert_allclose(mg.bin_events(times, values, how="mean"), [1, 2])


def test_streams_line_up_and_are_missing_outside_their_period():
    table = pd.DataFrame(
        {
            "reading": mg.bin_events(at("07:05", "11:55"), [1, 2], how="mean", empty=9),
            "dose": mg.bin_events(at("09:30", "07:45"), [4, 8], covered=at("07:30", "11:00")),
            "none": mg.bin_events([], [], covered=at("07:00", "09:00")),
        }
    )
    assert_allclose(table.T, [[1, 9, 9, 9, 2], [NAN, 0, 4, 0, NAN], [0, 0, NAN, NAN, NAN]])
    assert mg.bin_events([], []).empty


def test_a_long_silence_is_missing():
    assert_allclose(mg.bin_events([0, 2, 6], every=1, max_gap=3), [1, 0, 1, NAN, NAN, NAN, 1])


def test_rounding_does_not_move_an_event_across_an_edge():
    assert mg.bin_events([0.1, 0.2, 0.3], every=0.1).tolist() == [1, 1, 1]


def test_a_clock_change_keeps_bins_an_hour_long():
    times = pd.date_range("2024-10-27", periods=8, freq="30min", tz="Europe/London")
    assert mg.bin_events(times).tolist() == [2, 2, 2, 2]


@given(st.lists(st.tuples(st.floats(-50, 50), st.floats(0, 9), st.floats(0, 9)), min_size=1))
def test_sums_conserve_the_total(events):
    starts, durations, amounts = np.array(events).T
    binned = mg.bin_events(starts, amounts, every=2.5, ends=starts + durations)
    assert binned.sum() == pytest.approx(amounts.sum())


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["01/02/2024 10:00"], {}, "giving the format"),
        (at("08:00", None), {}, "Event 1 has no time"),
        (at("08:00"), {"ends": at("07:00")}, "ends before it starts"),
        (at("08:00"), {"values": [1, 2]}, "1 times but 2 values"),
        (at("08:00"), {"every": 60}, "duration such as"),
        (at("08:00"), {"how": "total"}, "Choose from"),
        ([1.0], {}, "times are numbers"),
        ([0, 1e9], {"every": 1}, "limit"),
    ],
)
def test_bad_events_are_named(times, options, message):
    with pytest.raises(ValueError, match=message):
        mg.bin_events(times, **options)
