import bz2
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import markov_gym as mg
from tests.logs.logs import assert_is_the_log, names, notes, series, steps

CLEAN = steps().to_csv(index=False)
HEAD, BODY = CLEAN.split("\n", 1)
LINES = CLEAN.splitlines(keepends=True)
RECORDS = steps().to_dict("records")

SAVED_AS = {
    "clean": CLEAN,
    "pandas index": steps().to_csv(),
    "tabs": steps().to_csv(index=False, sep="\t"),
    "spaces": steps().to_csv(index=False, sep=" "),
    "aligned with row labels": steps().to_string(),
    "bars": CLEAN.replace(",", "|"),
    "markdown": "".join(f"| {line[:-1]} |\n" for line in LINES).replace(",", " | "),
    "german": steps().to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": steps().to_csv(index=False, decimal=","),
    "spaces and decimal commas": steps().to_csv(index=False, sep=" ", decimal=","),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "old mac": CLEAN.replace("\n", "\r"),
    "double-spaced": CLEAN.replace("\n", "\r\r\n"),
    "capitals": CLEAN.upper(),
    "padded": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "title": "Run of 3 March, second try\n\n" + CLEAN,
    "metadata": "rate,50\nseed,3\nlimit,7\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# by a script\n# version 2\n" + CLEAN + "# end\n",
    "header in a comment": "# " + CLEAN.replace(",", " "),
    "units": f"{HEAD}\n-,-,m,m/s,-,-,m,m/s,-,-\n{BODY}",
    "groups": f"where,,state,,,,then,,,\n{CLEAN}",
    "empty rows": "".join([*LINES[:3], "\n", ",,,,,,,,,\n", *LINES[3:], "\n,,,\n"]),
    "totals": CLEAN + "Total,40,1,2,3,4,5,6,3,1\nSource: our lab\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "appended with its header": "".join([*LINES[:6], LINES[0], *LINES[6:]]),
    "padded with NULs": CLEAN.replace("False\n", "False\0\0\n"),
    "python dicts": "".join(f"{record}\n" for record in RECORDS),
    "name=value": "".join(
        f"2024-03-01 10:00:00,123 INFO {' '.join(f'{k}={v}' for k, v in record.items())}\n"
        for record in RECORDS
    ),
    "name: value": "Starting\n"
    + "".join(", ".join(f"{k}: {v}" for k, v in record.items()) + "\n" for record in RECORDS),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(load_text, form):
    assert_is_the_log(load_text(SAVED_AS[form]))


@pytest.mark.parametrize(
    ("name", "encoding"), [("Größe °C", "cp1252"), ("температура воздуха в комнате", "cp1251")]
)
def test_a_code_page_is_guessed_and_the_guess_is_reported(load_text, name, encoding):
    data = load_text(f"{name},y\n1.5,2\n0.5,3\n".encode(encoding))
    assert names(data) == [name, "y"]
    assert "encoding=" in notes(data)


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n0.25\n0.75\n",
        "x\n0,5\n0,25\n0,75\n",
        "0\n0.5\n0.25\n0.75\n",
        ",0\n0,0.5\n1,0.25\n2,0.75\n",
        "0.5,7\n0.25,3\n0.75,4\n",
        '"x"\n"1" 0.5\n"2" 0.25\n"3" 0.75\n',
        "time x\n2024-01-01 10:00 0.5\n2024-01-01 10:01 0.25\n2024-01-01 10:02 0.75\n",
        "date time x\n2024-01-01 10:00 0.5\n2024-01-01 10:01 0.25\n2024-01-01 10:02 0.75\n",
        "2024-01-01,0.5\n2024-01-02,0.25\n2024-01-03,0.75\n",
        "My readings\nlevel\n0.5\n0.25\n0.75\n",
    ],
)
def test_narrow_files_lose_no_row_to_the_header(load_text, text):
    assert series(load_text(text)) == [[0.5, 0.25, 0.75]]


def test_episode_and_step_are_found_without_a_header(load_text):
    data = load_text(steps().iloc[:, :4].to_csv(index=False, header=False))
    assert [len(episode.observations) for episode in data] == [5, 3, 7, 4]
    assert names(data) == ["column_3", "column_4"]


def test_next_observations_are_found_without_a_header(load_text):
    data = load_text(steps().filter(like="obs").to_csv(index=False, header=False))
    assert series(data) == series(mg.load(steps()))


def test_a_printed_log_is_cut_at_its_other_lines(load_text):
    lines = [f"obs: [{x} 0.5] | action: {x % 2}\n" for x in (3, 1, 4, 1, 5, 9, 2)]
    data = load_text("".join([*lines[:4], "Game over\n", *lines[4:]]))
    assert series(data) == [[3, 1, 4, 1], [5, 9, 2]]


def test_letter_case_matters_only_in_short_codes(load_text):
    assert series(load_text("mood\nok\nlow\nOK\nlow\nok\n")) == [[1, 0, 1, 0, 1]]
    assert series(load_text("gene\n" + "AA\nAa\naa\n" * 2)) == [[0, 1, 2, 0, 1, 2]]


def test_a_column_of_words_is_a_chain_of_categories(load_text):
    data = load_text("weather\nsun\nlight rain\nSun\nsun\nlight rain\nsun\n")
    assert data.observation_variables[0].labels == ("light rain", "sun")
    assert series(data) == [[1, 0, 1, 1, 0, 1]]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "2,000", "7"], [1234.5, 2000, 7]),
        (["1.234,5", "2.000", "7"], [1234.5, 2000, 7]),
        (["1 234,5", "2\N{NO-BREAK SPACE}000", "7"], [1234.5, 2000, 7]),
        (["$1.50", "-$2", "$7"], [1.5, -2, 7]),
        (["1.5 kg", "2 kg", "0.7kg"], [1.5, 2, 0.7]),
        (["15%", "2%", "7%"], [15, 2, 7]),
        (["\N{MINUS SIGN}1.5", "\N{FULLWIDTH DIGIT TWO}", "1D-01"], [-1.5, 2, 0.1]),
        (["np.float32(1.5)", "tensor([2.], device='cuda:0')", "7"], [1.5, 2, 7]),
    ],
)
def test_spellings_of_numbers(load_text, cells, expected):
    assert series(load_text(pd.DataFrame({"x": cells}).to_csv(index=False))) == [expected]


def test_a_comma_that_may_mark_thousands_is_not_guessed(load_text):
    text = "x\ty\n1,234\t5\n2,345\t1\n1,111\t3\n"
    with pytest.raises(ValueError, match=r"'1,234' may mark decimals or thousands.*--decimal"):
        load_text(text)
    assert series(load_text(text, decimal=",")) == [[1.234, 2.345, 1.111]]
    assert series(load_text(text, decimal=".")) == [[1234, 2345, 1111]]


@pytest.mark.parametrize("hole", ["", "NA", "n/a", "?", "-", "#DIV/0!", "inf", "high", "-999"])
@pytest.mark.parametrize("other", ["", ",1"])
def test_no_episode_spans_a_missing_value(load_text, hole, other):
    rows = "".join(f"{cell}{other}\n" for cell in (3, 1, 4, hole, 5, 9, 2))
    data = load_text(f"x{other and ',y'}\n{rows}")
    assert series(data) == [[3, 1, 4], [5, 9, 2]]
    assert [episode.starts_at_reset for episode in data] == [True, False]
    assert "Set aside 1 of 7 rows" in notes(data)
    assert "line 5" in notes(data)


def test_many_words_among_numbers_need_the_users_word(load_text):
    text = "x\n" + "".join(f"{i * 7 % 31}\n{i}.5\nLow\n" for i in range(20))
    with pytest.raises(ValueError, match=r"'x'.*'Low'; the first is in line 4.*--missing"):
        load_text(text)
    assert len(load_text(text, missing="low")) == 20


@pytest.mark.parametrize("damaged", ["7", "7,8,9"])
def test_a_ragged_row_is_set_aside_and_named(load_text, damaged):
    data = load_text(f"x,y\n3,1\n1,1\n4,1\n{damaged}\n5,1\n9,1\n2,1\n")
    assert series(data) == [[3, 1, 4], [5, 9, 2]]
    assert "line 5" in notes(data)


@pytest.mark.parametrize(
    "show",
    [
        str,
        repr,
        lambda array: str(array.tolist()),
        lambda array: str(tuple(array)),
        lambda array: str(array.reshape(4, 5)),
        lambda array: repr(array.astype(np.float32)),
        lambda array: str((array, {})),
        lambda array: str({"pos1": array[:5], "vel": array[5:].tolist()}),
        lambda array: ";".join(map(str, array)),
        lambda array: str(array).replace(".", ","),
    ],
)
def test_arrays_printed_into_cells(load_text, show):
    rows = np.random.default_rng(0).normal(size=(6, 20))
    data = load_text(pd.DataFrame({"state": map(show, rows), "action": 1}).to_csv(index=False))
    assert_allclose(data.episodes[0].observations, rows, atol=1e-6)
    assert names(data)[19] == "state[19]"


@pytest.mark.parametrize("show", [str, lambda array: str(array.tolist())])
def test_arrays_printed_without_quotes(load_text, show):
    rows = np.random.default_rng(0).normal(size=(6, 20))
    data = load_text("state,action\n" + "".join(f"{show(row)},1\n" for row in rows))
    assert_allclose(data.episodes[0].observations, rows, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no rows of data"),
        ("x,done\n1,0\n3,2\n2,1\n", "'done' cannot mark the ends.*--terminated ''"),
        ("x,y\n1,2\n", "no step to test"),
        ("x,y\n1,2,3\n4,5,6\n7,8,9\n1,2,4\n", "Line 2 has 3 fields"),
        ('x,y\n1,a\n2,b\n1,a\n5,"a\n3,b\n4,a\n', "Line 5 opens a quotation mark"),
        ("obs,action\n[1 2 ... 8 9],0\n[1 2 ... 8 9],1\n", r"line 2 was printed with '\.\.\.'"),
        ("obs,action\n[1 2],0\n[1 2 3],1\n[1 2],0\n", "line 3 holds 3 numbers where most hold 2"),
        ("obs\n\"{'a': 1, 'b': 2}\"\n\"{'b': 1, 'a': 2}\"\n", "keys in another order"),
        ("id,1990,1991,1992,1993\na,1.5,2.5,1.5,0.5\nb,0.5,1.5,2.5,3.5\n", "along the columns"),
        (",".join(map(str, range(5_001))), "limit is 5,000"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor"),
        (b"\x80\x04\x95 not to be run", "pickle"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-30], "damaged or incomplete"),
        (b"PK\x03\x04 and no more", "damaged or incomplete"),
        (b"PAR1 and no more", "damaged or incomplete"),
        (b"\x89HDF\r\n\x1a\n and no more", "damaged or incomplete"),
        ("<!DOCTYPE html><html>", "web page"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_refusal_names_the_file_and_the_cause(load_text, content, message):
    with pytest.raises(ValueError, match=rf"log\.csv: .*{message}"):
        load_text(content)


@given(
    st.lists(st.tuples(*[st.floats(-50, 50).filter(lambda x: x % 1)] * 2), min_size=3, max_size=4),
    st.sampled_from(",;\t| "),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_numbers_survive_any_dialect_exactly(rows, separator, decimal, encoding):
    text = pd.DataFrame(rows, columns=["x", "y"]).to_csv(
        index=False, sep=separator, decimal=decimal, float_format="%.17e"
    )
    assert_array_equal(mg.load(io.BytesIO(text.encode(encoding))).episodes[0].observations, rows)


@given(st.text('01.,;\t \n"[]{}:-/#aT', max_size=60))
def test_any_text_loads_or_is_refused_with_a_remedy(text):
    try:
        assert mg.load(io.StringIO(text)).n_steps
    except ValueError as error:
        assert str(error).endswith(".")
