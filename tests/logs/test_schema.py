import tomllib

import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_gym as mg
from markov_gym.logs.schema import ColumnSchema, Rows
from tests.logs.logs import assert_is_the_log, contents, names, notes, series, steps
from tests.logs.test_text import SAVED_AS

X = np.random.default_rng(0).normal(size=60).round(3)
LOG = pd.DataFrame({"step": range(60), "level": X, "dose": np.arange(60) * 7 % 3})

VERSION_1 = """
format_version = 1
[file]
separator = ";"
header = 2
[rows]
where = { kind = "sensor" }
max_gap = "36h"
[columns]
day = { role = "time", type = "date", format = "%d %m %Y" }
level = { role = "observation", decimal = ",", missing = [-1] }
dose = { role = "action", type = "discrete", alignment = "previous step" }
"""


def test_a_written_schema_of_version_1_is_applied(tmp_path, load_text):
    (tmp_path / "log.toml").write_text(VERSION_1, "utf-16")  # as PowerShell's > writes it
    rows = ["1;sensor;1,5;0", "2;note;9;0", "2;sensor;2,5;1", "3;sensor;0,5;2", "4;sensor;-1;0"]
    text = "title\nday;kind;level;dose\n" + "".join(f"0{r[0]}.02.2024{r[1:]}\n" for r in rows)
    (episode,) = load_text(text, schema=tmp_path / "log.toml")
    assert episode.observations[:, 0].tolist() == [1.5, 2.5, 0.5]
    assert episode.actions[:, 0].tolist() == [1, 2, 0]


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_saved_guess_reads_every_dialect(tmp_path, load, form):
    text = SAVED_AS[form]
    (tmp_path / "log").write_bytes(text if isinstance(text, bytes) else text.encode())
    assert_is_the_log(load(tmp_path / "log"))


def test_the_guess_shows_roles_types_alignments_and_reasons():
    schema = mg.guess_schema(LOG.rename(columns={"dose": "prev_action"}))
    row = next(line for line in str(schema).splitlines() if line.startswith("prev_action"))
    assert row.split()[:5] == ["prev_action", "action", "discrete", "previous", "step"]
    assert "came before" in row
    assert all(spec.reason for spec in schema.columns.values())
    assert tomllib.loads(schema.to_toml())["format_version"] == 1


def test_an_edit_and_an_option_give_the_same(load):
    schema = mg.guess_schema(LOG)
    overridden = mg.load(LOG, schema=schema, actions="dose")
    assert schema == mg.guess_schema(LOG)
    schema.columns["dose"].role = "action"
    assert contents(mg.load(LOG, schema=schema)) == contents(overridden)
    assert contents(overridden) == contents(load(LOG, actions="dose"))
    assert (names(overridden), overridden.action_space) == (["level"], spaces.Discrete(3))
    assert names(mg.load(LOG, schema=schema, observations="step,level")) == ["step", "level"]


@pytest.mark.filterwarnings("error")
def test_applying_a_schema_guesses_nothing():
    schema = mg.guess_schema(LOG, actions="dose")
    other = LOG.assign(episode=np.arange(60) // 10, done=np.arange(60) % 5 == 4, more=X)
    other.loc[7, "level"], other["dose"] = -999, other.dose.where(other.step > 0)
    data = mg.load(other, schema=schema)
    assert series(data) == [other.level[1:].tolist()]
    assert data.episodes[0].actions[:, 0].tolist() == LOG.dose[1:].tolist()
    assert "Not used (not in the schema): 'episode', 'done', 'more'" in notes(data)


def test_a_schema_reads_a_file_that_would_be_guessed_otherwise(tmp_path, load_text):
    (tmp_path / "a.csv").write_text("day;x\n13/01/2024;0,5\n14/01/2024;1,5\n15/01/2024;1\n")
    text = "day;x\n01/02/2024;1.234\n02/02/2024;1,234\n01/03/2024;2\n02/03/2024;3\n"
    data = load_text(text, schema=mg.guess_schema(tmp_path / "a.csv"))
    assert series(data) == [[1234, 1.234], [2, 3]]


def test_a_log_that_cannot_be_ordered_still_has_a_schema_to_mend():
    frame = LOG.assign(step=LOG.step // 2, dose=X)
    schema = mg.guess_schema(frame, time="step")
    with pytest.raises(ValueError, match="duplicate times"):
        mg.load(frame, schema=schema)
    schema.columns["step"].role = "unused"
    assert series(mg.load(frame, schema=schema)) == [X.tolist()]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "format_version is 2.*Upgrade"),
        ("[rows]", "[rows", "cannot be used.*line"),
        ("[rows]", "[row]", "has 'row'. Choose from"),
        ("max_gap", "maxgap", "has 'maxgap'. Choose from"),
        ("[rows]", "[rows]\ntime_limit = 'soon'", "time_limit = 'soon'"),
        ('"observation"', '"observed"', "the role 'observed'"),
        ('"observation"', '"action+reward"', "one role"),
        ('"observation"', '"next"', "derives from"),
        ('"number"', '"float"', "type = 'float'. It takes 'number'"),
        ('"time"', '"time", alignment = "previous step"', "takes 'same row'"),
        ('"level" = {', '"height" = {', "needs 'height'"),
        ('"level" = {', '"level" = "action"\n"other" = {', "Write a table"),
        ("[file]", '[file]\nlayout = "D4RL"', "for a D4RL log"),
    ],
)
def test_a_schema_that_makes_no_sense_is_refused(tmp_path, old, new, message):
    (tmp_path / "a.toml").write_text(mg.guess_schema(LOG).to_toml().replace(old, new))
    with pytest.raises(ValueError, match=message):
        mg.load(LOG, schema=tmp_path / "a.toml")


@settings(max_examples=30)
@given(st.text(), st.text(), st.floats(0.1, 1e30))
def test_any_name_survives_saving(tmp_path_factory, name, value, gap):
    name, value = (text.replace("\ufeff", "") for text in (name, value))
    spec = ColumnSchema("observation", missing=[value, gap], reason="two\nlines")
    schema = mg.Schema(rows=Rows({name: [value]}, max_gap=gap), columns={name: spec})
    schema.save(path := tmp_path_factory.getbasetemp() / "any.toml")
    assert mg.Schema.load(path) == schema


def test_context_that_is_computed_is_in_the_schema(load):
    frame = LOG.assign(step=pd.date_range("2024-01-01", periods=60, freq="h"))
    data = load(frame, observations="level", context="hour")
    assert data.episodes[0].observations[:30, 1].tolist() == [*range(24), *range(6)]


def test_files_that_differ_in_dialect_leave_it_open(tmp_path, load):
    (tmp_path / "runs").mkdir()
    for number, part in steps().groupby("episode"):
        part.to_csv(tmp_path / f"runs/{number}.csv", index=False, sep=",;"[number % 2])
    assert_is_the_log(load(tmp_path / "runs"))
    assert mg.guess_schema(tmp_path / "runs").file.separator is None


def test_an_option_that_does_not_apply_is_reported():
    with pytest.warns(UserWarning, match="sheet=.* does not apply"):
        mg.load(LOG, sheet="A")
    with pytest.raises(TypeError, match="no option 'action'"):
        mg.guess_schema(LOG, action="dose")
