"""MATLAB's files, in each version."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import markov_gym as mg
from tests.logs.logs import names, notes, series

MATRIX = np.random.default_rng(0).normal(size=(30, 3))
INPUT, OUTPUT, OTHER = MATRIX.T


def add_to_hdf5(group, name, value):
    if isinstance(value, dict):
        inner = group.create_group(name)
        for field, part in value.items():
            add_to_hdf5(inner, field, part)
        return
    kind = "double"
    if isinstance(value, str):
        kind = "char"
        value = np.array([[ord(letter) for letter in value]], np.uint16)
    elif np.asarray(value).dtype == object:
        kind = "cell"
        cells = group.file.require_group("#refs#")
        references = []
        for cell in value:
            key = str(len(cells))
            add_to_hdf5(cells, key, cell)
            references.append(cells[key].ref)
        value = np.array(references, h5py.ref_dtype)
    group[name] = np.atleast_2d(value).T
    group[name].attrs["MATLAB_class"] = np.bytes_(kind)


def write_mat(path, variables, version):
    if version != "7.3":
        form = "4" if version == "4" else "5"
        scipy.io.savemat(path, variables, format=form, do_compression=version == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add_to_hdf5(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def cells(*values):
    return np.fromiter(values, object)


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
@pytest.mark.parametrize("matrix", [MATRIX, MATRIX.T], ids=["tall", "wide"])
def test_one_matrix_is_a_table_with_no_header(tmp_path, load, version, matrix):
    data = load(write_mat(tmp_path / "a.mat", {"rig": matrix, "Ts": 0.1}, version))
    assert names(data) == ["column_1", "column_2", "column_3"]
    assert_allclose(data.episodes[0].observations, MATRIX)
    assert ("the last axis" in notes(data)) == (matrix is not MATRIX)
    assert "'Ts'" in notes(data)


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize("is_struct", [True, False])
def test_row_and_column_vectors_are_columns(tmp_path, load, version, is_struct):
    variables = {"u": INPUT[None], "y": MATRIX[:, 1:], "t": np.arange(30.0)[:, None], "unit": "cm"}
    variables = {"run": variables} if is_struct else variables
    data = load(write_mat(tmp_path / "a.mat", variables, version), actions="u")
    assert_allclose(data.episodes[0].observations, MATRIX[:, 1:])
    assert_allclose(data.episodes[0].actions[:, 0], INPUT)


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize(
    "variables",
    [
        {"u": cells(INPUT[:12], INPUT[12:]), "y": cells(OUTPUT[:12], OUTPUT[12:])},
        {"runs": cells({"u": INPUT[:12], "y": OUTPUT[:12]}, {"u": INPUT[12:], "y": OUTPUT[12:]})},
    ],
)
def test_each_cell_is_an_episode(tmp_path, load, version, variables):
    data = load(write_mat(tmp_path / "a.mat", variables, version), actions="u")
    assert series(data) == [OUTPUT[:12].tolist(), OUTPUT[12:].tolist()]


def test_an_array_of_structs_with_one_for_each_step(tmp_path, load):
    records = np.rec.fromarrays([INPUT, OUTPUT], names="u,y")
    data = load(write_mat(tmp_path / "a.mat", {"log": records}, "7"), actions="u")
    assert series(data) == [OUTPUT.tolist()]


def test_a_wide_matrix_keeps_its_rows_if_the_user_says_so(tmp_path, load):
    data = load(write_mat(tmp_path / "a.mat", {"rig": MATRIX[:10].T}, "7"), axes="step")
    assert_allclose(data.episodes[0].observations, MATRIX[:10].T)


def test_a_batch_of_episodes_is_not_turned(tmp_path, load):
    walks = np.random.default_rng(0).normal(size=(3, 31, 2)).cumsum(axis=1)
    variables = {"obs": walks, "action": MATRIX.T, "reward": MATRIX.T}
    data = load(write_mat(tmp_path / "a.mat", variables, "7"))
    assert series(data) == walks[:, :, 0].tolist()


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def with_table_object(path):
    """MATLAB stores a table as an opaque variable, which has three names and no dimensions."""
    flags = element(6, struct.pack("<II", 17, 0))
    texts = b"".join(element(1, text) for text in (b"T", b"MCOS", b"table"))
    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1))
    reference += element(1, b"") + element(6, struct.pack("<I", 0xDD000000))
    with path.open("ab") as file:
        file.write(element(14, flags + texts + element(14, reference)))
    return path


def test_an_object_is_named_and_stops_nothing_else(tmp_path):
    path = with_table_object(write_mat(tmp_path / "a.mat", {"y": OUTPUT, "x": OTHER}, "7"))
    data = mg.load(path)
    assert names(data) == ["y", "x"]
    assert "MATLAB object" in notes(data)
    with pytest.raises(ValueError, match="'T' is a MATLAB object"):
        mg.load(with_table_object(write_mat(path, {}, "7")))


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
def test_a_file_that_is_cut_short_is_called_damaged(tmp_path, version):
    path = write_mat(tmp_path / "a.mat", {"rig": MATRIX}, version)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="damaged MATLAB file"):
        mg.load(path)


MODEL = {"A": np.eye(2), "B": np.ones((2, 1)), "C": np.ones((1, 2)), "state0": np.ones((2, 1))}


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize(
    "log",
    [
        {"u": INPUT, "y": OUTPUT},
        {"run": {"u": INPUT, "y": OUTPUT}},
        {"u": cells(INPUT[:14], INPUT[14:]), "y": cells(OUTPUT[:14], OUTPUT[14:])},
    ],
)
def test_a_models_matrices_beside_the_log_are_no_steps(tmp_path, load, version, log):
    data = load(write_mat(tmp_path / "a.mat", MODEL | log, version))
    assert names(data) == ["u", "y"]
    assert_allclose(np.concatenate([e.observations for e in data]), MATRIX[:, :2])
    assert "'A', 'B', 'C', 'state0'" in notes(data)


def test_the_shorter_of_two_runs_can_be_named(tmp_path, load):
    runs = {"u": INPUT, "y": MATRIX[:, 1:].T, "uVal": INPUT[:25], "yVal": MATRIX[:25, 1:].T}
    path = write_mat(tmp_path / "a.mat", runs, "7")
    assert_allclose(load(path).episodes[0].observations, MATRIX)
    assert_allclose(load(path, actions="uVal").episodes[0].observations, MATRIX[:25, 1:])


def test_a_short_struct_beside_a_long_one_can_be_named(tmp_path, load):
    path = write_mat(tmp_path / "a.mat", {"train": {"y": OUTPUT}, "check": {"y": OTHER[:5]}}, "7")
    assert series(load(path)) == [OUTPUT.tolist()]
    assert series(load(path, observations="check.y")) == [OTHER[:5].tolist()]


def test_short_settings_do_not_outvote_the_steps_in_other_formats(load):
    data = load({"A": np.eye(2), "B": np.ones(2), "C": np.ones(2), "u": INPUT, "y": OUTPUT})
    assert names(data) == ["u", "y"]
