import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_equal

import markov_gym as mg
from markov_gym.support.atomic import atomic_write

# Written by release 0.1.0 from sample(). Never write it again: add a file for each new version.
VERSION_1 = Path(__file__).parent / "fixtures" / "trajectories_v1.npz"


def sample():
    data = mg.Trajectories.from_episodes(
        [
            {"door": [1, 2, 3], "hour": [8, 9, 10], "position": [[0, 0.5], [0.25, 1], [-1, 0]]},
            {"door": [3], "hour": [23], "position": [[0.75, -0.5]]},
        ],
        actions=[[0, 1], [1]],
        rewards=[[0.5, -1.0], [2.0]],
        terminated=[True, False],
        observation_space=spaces.Dict(
            door=spaces.Discrete(3, start=1),
            hour=spaces.Box(0, 24, ()),
            position=spaces.Box(-1, np.inf, (2,)),
        ),
        action_space=spaces.Discrete(2),
    )
    return replace(
        data,
        episodes=(data.episodes[0], replace(data.episodes[1], starts_at_reset=False)),
        action_variables=(replace(data.action_variables[0], labels=("wait", "öffnen")),),
        context=("hour",),
        source="Doors-v0",
        policy="random",
        notes=("Set aside 0 of 4 rows.",),
    )


def assert_same(found, expected):
    assert_equal([vars(e) for e in found], [vars(e) for e in expected])
    assert vars(found) | {"episodes": ()} == vars(expected) | {"episodes": ()}


def rewritten(path, header=(), **arrays):
    with np.load(VERSION_1) as file:
        entries = dict(file)
    text = json.dumps(json.loads(entries["markov_gym_header"].tobytes()) | dict(header))
    entries["markov_gym_header"] = np.frombuffer(text.encode(), np.uint8)
    np.savez(path, **entries | arrays)
    return path


@pytest.mark.parametrize("load", [mg.Trajectories.load, mg.load])
def test_a_version_1_file_still_opens(load):
    assert_same(load(VERSION_1), sample())


def test_everything_survives_a_round_trip_under_the_name_given(tmp_path):
    sample().save(tmp_path / "rollouts")
    assert [path.name for path in tmp_path.iterdir()] == ["rollouts"]
    assert_same(mg.Trajectories.load(tmp_path / "rollouts"), sample())


@given(
    st.lists(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), min_size=1),
    st.booleans(),
    st.booleans(),
    st.data(),
)
def test_any_episodes_survive_exactly(tmp_path_factory, series, acts, earns, draws):
    signals = [np.array(values[draws.draw(st.integers(0, 1)) :]) for values in series]
    data = mg.Trajectories.from_episodes(
        series,
        signals if acts else None,
        signals if earns else None,
        [draws.draw(st.booleans()) for _ in series],
    )
    path = tmp_path_factory.getbasetemp() / "any.npz"
    data.save(path)
    assert_same(mg.Trajectories.load(path), data)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"format_version": 3}}, "version 3.*Upgrade"),
        ({"header": {"kind": "an agent"}}, "holds an agent"),
        ({"header": {"action_variables": 3}}, "damaged"),
        ({"step_counts": np.array([2, 2])}, "damaged"),
        ({"terminated": np.array([True])}, "damaged"),
        ({"rewards": np.array([Tripwire()] * 3)}, "damaged"),
        ({"rewards": np.array([0, 0, np.nan])}, "Episode 1, step 0"),
    ],
)
def test_a_newer_or_altered_file_is_refused(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        mg.Trajectories.load(rewritten(tmp_path / "a.npz", **changes))


@pytest.mark.parametrize("load", [mg.Trajectories.load, mg.load])
@pytest.mark.parametrize("damage", [lambda b: b[:-40], lambda b: b[:200] + b"\0" * 9 + b[209:]])
def test_a_damaged_file_is_named(tmp_path, load, damage):
    (tmp_path / "a.npz").write_bytes(damage(VERSION_1.read_bytes()))
    with pytest.raises(ValueError, match=r"a\.npz.* is damaged"):
        load(tmp_path / "a.npz")


def test_an_interrupted_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def interrupted(file, **arrays):
        file.write(b"PK")
        raise KeyboardInterrupt

    path = tmp_path / "a.npz"
    path.write_text("old")
    monkeypatch.setattr(np, "savez_compressed", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sample().save(path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_writing_again_keeps_links_and_permissions(tmp_path):
    path, link = tmp_path / "private", tmp_path / "latest"
    path.touch(mode=0o600)
    link.symlink_to(path)
    with atomic_write(link) as file:
        file.write(b"new")
    assert (link.is_symlink(), path.read_text()) == (True, "new")
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("name", "message"), [("", "is a folder"), ("no/a.npz", "does not exist")])
def test_a_hopeless_path_is_named(tmp_path, name, message):
    with pytest.raises(OSError, match=message):
        sample().save(tmp_path / name)


def claiming(shape):
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, description)
    return header.getvalue()


def saved_with(folder, name, content):
    mg.Trajectories.from_episodes([np.arange(5.0)], [[0, 1, 0, 1]]).save(folder / "good.npz")
    with (
        zipfile.ZipFile(folder / "good.npz") as good,
        zipfile.ZipFile(folder / "a.npz", "w") as bad,
    ):
        for member in good.namelist():
            bad.writestr(member, content if member == f"{name}.npy" else good.read(member))
    return folder / "a.npz"


def as_npy(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("observations", claiming((10**12, 4)), "but only 0 follow"),
        ("observations", claiming((-1, 4)), "damaged"),
        ("observations", as_npy(np.full((5, 1), "a")), "damaged"),
        ("step_counts", as_npy(np.zeros(1000, int)), "number of episodes"),
        ("markov_gym_header", as_npy(np.frombuffer(b"[" * 100_000, np.uint8)), "damaged"),
    ],
    ids=["too long", "negative", "text", "too many episodes", "nested"],
)
def test_no_header_is_believed_without_its_bytes(tmp_path, name, content, message):
    with pytest.raises(ValueError, match=message):
        mg.Trajectories.load(saved_with(tmp_path, name, content))


def test_the_limit_on_values_holds_for_saved_files(tmp_path, monkeypatch):
    monkeypatch.setattr("markov_gym.support.archive.MAX_VALUES", 10)
    with pytest.raises(ValueError, match="13 values, and the limit is 10"):
        mg.Trajectories.load(saved_with(tmp_path, "", b""))
