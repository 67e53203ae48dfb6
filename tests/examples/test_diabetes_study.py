"""The readers and the definitions of the diabetes example, on small files with known answers."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

TRAINING = """<patient id="7">
<glucose_level><event ts="02-01-2020 07:00:00" value="90"/>
<event ts="02-01-2020 07:30:00" value="100"/><event ts="02-01-2020 08:00:00" value="120"/>
<event ts="02-01-2020 08:30:00" value="50"/></glucose_level>
<meal><event ts="02-01-2020 07:15:00" type="Snack" carbs="30"/></meal>
<exercise><event ts="02-01-2020 08:50:00" intensity="5" duration="20"/></exercise>
<bolus><event ts_begin="02-01-2020 08:30:00" ts_end="02-01-2020 10:00:00" dose="9"/></bolus>
</patient>"""
TESTING = """<patient id="7"><glucose_level><event ts="02-01-2020 10:00:00" value="141"/>
<event ts="02-01-2020 12:00:00" value="99"/></glucose_level><meal/><exercise/><bolus/></patient>"""


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    return import_module


def test_ohio_files_become_the_papers_decisions(module, tmp_path):
    (tmp_path / "test").mkdir()
    (tmp_path / "7-ws-training.xml").write_text(TRAINING)
    (tmp_path / "test" / "7-ws-testing.xml").write_text(TESTING)
    hours = module("diabetes_study").read_hours(tmp_path)
    assert hours.time.dt.strftime("%m-%d %H").tolist() == [f"01-02 {h:02}" for h in (8, 9, 10, 12)]
    assert hours.insulin.tolist() == pytest.approx([0, 3, 6, 0])
    (episode,) = module("diabetes.decisions").trajectories(hours, with_hour=False)
    assert episode.observations.tolist() == [[110, 30, 0], [50, 0, 5], [141, 0, 5]]
    assert episode.actions[:, 0].tolist() == [0, 1]
    assert episode.rewards == pytest.approx([-30, -1 / 30])
    later = module("diabetes_study").read_hours(tmp_path, next_dose=True)
    assert later.insulin.tolist() == pytest.approx([3, 6, 0])


def test_manchester_files_are_missing_and_not_zero_outside_their_period(module, tmp_path, capsys):
    files = {
        "UoMGlucose1": ["bg_ts,value", *(f"02/01/2020 {h:02}:30,{h}" for h in range(5, 12))],
        "UoMBolus1": ["bolus_ts,bolus_dose", "02/01/2020 06:10,2", "02/01/2020 10:10,13"],
        "UoMNutrition1": [
            "meal_ts,meal_tag,carbs_g",
            '02/01/2020 07:10,"Tea, toast",20',
            "02/01/2020 09:10,Unweighed,",
            "02/01/2020 11:10,Soup,15",
        ],
        "UoMGlucose2": ["bg_ts,value"],
    }
    for name, lines in files.items():
        (tmp_path / f"{name}.csv").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    hours = module("diabetes_study").read_hours(tmp_path)
    assert hours[["glucose", "carbs", "insulin"]].to_numpy().tolist() == [
        [126, 20, 0],
        [144, 0, 0],
        [180, 0, 13],
    ]
    printed = capsys.readouterr().out
    assert "Participant 2 is left out" in printed
    assert "Of 7 hours, 4 are set aside" in printed


def test_insulin_levels_follow_the_paper(module):
    units = np.array([0, 0.1, 4, 4.1, 8, 12, 12.1, 40])
    assert module("diabetes.decisions").insulin_level(units).tolist() == [0, 1, 1, 2, 2, 3, 4, 4]


def test_six_people_give_the_papers_twenty_splits_and_one_is_split_by_weeks(module):
    validation = module("diabetes.validation")
    halves = validation.training_halves(pd.Series(list("abcdef")), 50, seed=0)
    assert len({tuple(half) for half in halves}) == len(halves) == 20
    hours = pd.DataFrame({"person": "a", "time": pd.date_range("2020", periods=21 * 24, freq="h")})
    groups, unit = validation.groups_of(hours)
    assert (unit, groups.value_counts().tolist()) == ("weeks", [168] * 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "neither"),
        (TRAINING[:100], "not valid XML"),
        (TRAINING.replace("carbs=", "grams="), "meal events of patient 7"),
    ],
    ids=["no files", "cut short", "no carbs"],
)
def test_bad_folders_are_explained(module, tmp_path, content, message):
    if content:
        (tmp_path / "7-ws-training.xml").write_text(content)
    with pytest.raises(ValueError, match=message):
        module("diabetes_study").read_hours(tmp_path)
