import numpy as np
import pandas as pd
import pytest

import markov_gym as mg
from tests.logs.logs import names, notes, series

X = np.random.default_rng(2).normal(size=60).round(3)
CUT = [X[:40].tolist(), X[43:].tolist()]


def with_a_gap(**columns):
    return pd.DataFrame({**columns, "x": X}).drop(index=[40, 41, 42])


@pytest.mark.parametrize(
    ("form", "every"),
    [
        ("%Y-%m-%d %H:%M:%S", "h"),
        ("%Y-%m-%dT%H:%M:%S.%fZ", "250ms"),
        ("%Y-%m-%d %H:%M:%S+05:30", "h"),
        ("%d/%m/%Y %H:%M", "h"),
        ("%m/%d/%y %I:%M %p", "h"),
        ("%d.%m.%Y %H.%M.%S", "h"),
        ("%Y%m%d_%H%M%S", "h"),
        ("%a %b %d %H:%M:%S UTC %Y", "h"),
        ("%A, %B %d, %Y", "D"),
        ("%d-%b-%y", "D"),
        ("%Y%m%d", "D"),
        ("%Y-%m-%d", "B"),
        ("%m/%d/%Y", "W"),
        ("%G-W%V", "W"),
        ("%d/%m/%Y", "MS"),
        ("%m/%d/%Y", "MS"),
        ("%Y-%m-%d", "ME"),
        ("%Y-%m", "MS"),
        ("%Y%m", "MS"),
        ("%YM%m", "MS"),
        ("%b %Y", "MS"),
        ("%Y", "YS"),
    ],
)
def test_dates_in_any_spelling_are_sorted_and_cut_at_their_gap(load_text, form, every):
    times = pd.date_range("2019-02-01", periods=60, freq=every).strftime(form)
    data = load_text(with_a_gap(date=times).sample(frac=1, random_state=0).to_csv(index=False))
    assert series(data) == CUT
    assert [episode.starts_at_reset for episode in data] == [True, False]
    assert names(data) == ["x"]


HOURS = pd.date_range("2023-12-31", periods=60, freq="h")
MONTHS = pd.period_range("2001-01", periods=60, freq="M")
JITTER = np.random.default_rng(3).uniform(-0.2, 0.2, 60)


@pytest.mark.parametrize(
    "columns",
    [
        {"when": HOURS},
        {"when": pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Paris")},
        {"when": HOURS - HOURS[0]},
        {"when": pd.period_range("2001Q1", periods=60, freq="Q")},
        {"timestamp": 1.7e12 + 1000 * (np.arange(60) + JITTER)},
        {"Time (s)": np.arange(60) * 0.02},
        {"created_at": 1_700_000_000 + 60 * np.arange(60)},
        {"clock": HOURS.strftime("%H:%M")},
        {"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%H.%M.%S")},
        {"day": HOURS.date, "hr": HOURS.hour},
        {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour},
        {"Year": MONTHS.year, "Month": MONTHS.strftime("%B")},
    ],
)
def test_other_forms_of_time(load_text, columns):
    frame = with_a_gap(**columns)
    for data in (mg.load(frame), load_text(frame.to_csv(index=False))):
        assert series(data) == CUT
        assert names(data) == ["x"]


def test_day_or_month_first_is_not_guessed_without_evidence(load_text):
    text = "date,x\n" + "".join(f"0{d}/0{m}/2024,{d * m}\n" for d in (1, 2, 3) for m in (1, 2, 3))
    with pytest.raises(ValueError, match=r"day or the month first.*--date-format"):
        load_text(text)
    assert len(load_text(text, date_format="%d/%m/%Y")) == 3


def test_max_gap_sets_what_counts_as_a_gap():
    assert len(mg.load(with_a_gap(time=HOURS), max_gap="4h")) == 1
    assert len(mg.load(with_a_gap(time=HOURS), max_gap="239min")) == 2


def test_irregular_times_are_reported():
    data = mg.load({"time": np.cumsum(np.random.default_rng(0).exponential(size=60)), "x": X})
    assert series(data) == [X.tolist()]
    assert "irregular" in notes(data)


def test_rows_that_disagree_about_one_time_are_named_and_set_aside():
    frame = pd.DataFrame({"time": HOURS.delete(21).insert(21, HOURS[20]), "x": X})
    data = mg.load(frame)
    assert series(data) == [X[:20].tolist(), X[22:].tolist()]
    assert "duplicate times in 'time', such as '2023-12-31 20:00:00'" in notes(data)
    assert "Set aside 2 of 60 rows" in notes(data)


def test_many_duplicate_times_are_refused_unless_time_is_waived():
    frame = pd.DataFrame({"time": HOURS[:30].repeat(2), "x": X})
    with pytest.raises(ValueError, match=r"duplicate times.*'2023-12-31'.*--episode"):
        mg.load(frame)
    assert series(mg.load(frame, time="")) == [X.tolist()]


def test_a_duration_called_time_does_not_reorder_the_rows():
    frame = pd.DataFrame({"time": np.exp(X), "x": X})
    with pytest.raises(ValueError, match="may not be the time of each row"):
        mg.load(frame)
    assert names(mg.load(frame, time="")) == ["time", "x"]
