import json
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

import markov_gym as mg
from markov_gym.logs import limits
from markov_gym.logs.loading import is_data_source
from tests.logs.logs import (
    LENGTHS,
    TERMINATED,
    assert_is_the_log,
    episodes,
    names,
    notes,
    series,
    steps,
)


def joined(key, part=slice(None)):
    return np.concatenate([episode[key][part] for episode in episodes()])


def d4rl():
    return {
        "observations": joined("observations", slice(-1)).astype(np.float32),
        "actions": joined("actions").astype(np.float32),
        "rewards": joined("rewards"),
        "terminals": steps().terminated.to_numpy(),
        "timeouts": steps().truncated.to_numpy(),
    }


def records():
    return [
        {
            "episode": row.episode,
            "obs": {"position": [row.obs_0], "speed": row.obs_1},
            "action": row.action,
            "reward": row.reward,
            "next_obs": {"speed": row.next_obs_1, "position": [row.next_obs_0]},
            "terminated": row.terminated,
            "info": {"lives": 3} if row.step else {},
        }
        for row in steps().itertuples()
    ]


def as_json(value, **options):
    return json.dumps(value, default=np.ndarray.tolist, **options)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array
    return path


BY_EPISODE = [[r for r in records() if r["episode"] == number] for number in range(4)]
JSON_FORMS = {
    "lines": "\n".join(map(as_json, records())),
    "array": as_json(records(), indent=2),
    "wrapped": as_json({"version": 2, "data": records()}),
    "an episode a line": "\n".join(map(as_json, episodes())),
    "with infos": "\n".join(as_json(e | {"infos": [{}] * len(e["actions"])}) for e in episodes()),
    "lists of steps": as_json(BY_EPISODE),
    "steps within episodes": as_json([{"seed": 1, "steps": part} for part in BY_EPISODE]),
    "keyed episodes": as_json({f"episode_{i}": e for i, e in enumerate(episodes())}),
    "lists of episodes": as_json({key: [e[key] for e in episodes()] for key in episodes()[0]}),
    "columns": as_json(steps().to_dict("list")),
    **{f"pandas {o}": steps().to_json(orient=o) for o in ("columns", "index", "split", "table")},
}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_json(load_text, form):
    assert_is_the_log(load_text(JSON_FORMS[form], "log.json"))


def test_broken_json_is_named_unless_it_is_a_cut_off_last_line(load_text):
    data = load_text(JSON_FORMS["lines"] + '\n{"episode": 4, "o')
    assert_is_the_log(data)
    assert "line 20" in notes(data)
    with pytest.raises(ValueError, match=r"Line 2, column 7 is not valid JSON"):
        load_text('{"x": 1}\n{"x": ?}\n{"x": 3}\n')


@pytest.mark.parametrize("rows", [steps(), pd.DataFrame(records()), pd.DataFrame(episodes())])
@pytest.mark.parametrize("writer", ["to_parquet", "to_feather"])
def test_parquet_and_feather_with_flat_nested_or_episode_rows(tmp_path, rows, writer):
    rows = rows.map(lambda cell: cell.tolist() if isinstance(cell, np.ndarray) else cell)
    getattr(rows, writer)(tmp_path / "log")
    assert_is_the_log(mg.load(tmp_path / "log"))


def write_workbook(path, sheets, **options):
    with pd.ExcelWriter(path) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, **options)
    return path


def test_a_workbook_with_margins_and_a_sheet_of_notes(tmp_path):
    sheets = {"About": pd.DataFrame({"Notes": ["Made in March"]}), "Log": steps()}
    data = mg.load(write_workbook(tmp_path / "log.xlsx", sheets, startrow=2, startcol=1))
    assert_is_the_log(data)
    assert "'About'" in notes(data)


def test_remarks_beside_a_sheets_table_cost_no_row(tmp_path):
    book = openpyxl.load_workbook(write_workbook(tmp_path / "log.xlsx", {"Log": steps()}))
    book["Log"]["M3"], book["Log"]["M4"], book["Log"]["XFD5000"] = "odd", "check this", " "
    book.save(tmp_path / "log.xlsx")
    data = mg.load(tmp_path / "log.xlsx")
    assert_is_the_log(data)
    assert "right of the table (the first is in row 3)" in notes(data)


def test_like_sheets_are_episodes_and_unlike_ones_need_a_choice(tmp_path):
    parts = {f"Run {i}": part.iloc[:, 2:6] for i, part in steps().groupby("episode")}
    data = mg.load(write_workbook(tmp_path / "like.xlsx", parts))
    assert_is_the_log(data, final=False, flags=False)
    path = write_workbook(tmp_path / "unlike.xlsx", {"A": steps().iloc[:, :3], "B": steps()})
    with pytest.raises(ValueError, match=r"sheets 'A', 'B'.*--sheet"):
        mg.load(path)
    assert_is_the_log(mg.load(path, sheet="b"))


def test_a_workbooks_numbers_are_not_regrouped_by_its_text(tmp_path):
    sheet = pd.DataFrame({"x": [1.234, 2.345, 1.111], "y": ["0,5", "1,5", "0,25"]})
    data = mg.load(write_workbook(tmp_path / "log.xlsx", {"A": sheet}))
    assert data.episodes[0].observations.tolist() == [[1.234, 0.5], [2.345, 1.5], [1.111, 0.25]]


def test_a_folder_or_a_zip_with_a_file_for_each_episode(tmp_path):
    folder = tmp_path / "runs"
    folder.mkdir()
    with zipfile.ZipFile(tmp_path / "runs.zip", "w") as archive:
        for number, part in steps().groupby("episode"):
            part.iloc[:, 2:6].to_csv(folder / f"run{number + 8}.csv", index=False)
            archive.write(folder / f"run{number + 8}.csv", f"runs/run{number + 8}.csv")
    for source in (folder, tmp_path / "runs.zip"):
        assert_is_the_log(mg.load(source), final=False, flags=False)
    (folder / "summary.csv").write_text("mean\n1\n2\n")
    with pytest.raises(ValueError, match="different columns"):
        mg.load(folder)


def test_d4rl(tmp_path):
    extras = {"infos/qpos": np.ones((19, 3)), "metadata/algorithm": "SAC", "metadata/w": np.ones(4)}
    assert_is_the_log(mg.load(write_hdf5(tmp_path / "a.hdf5", d4rl() | extras)), final=False)
    np.savez(tmp_path / "a.npz", **d4rl(), next_observations=joined("observations", slice(1, None)))
    assert_is_the_log(mg.load(tmp_path / "a.npz"))


def test_d4rls_qlearning_form_hides_timeouts_and_final_observations():
    log = d4rl() | {"next_observations": np.roll(d4rl()["observations"], -1, axis=0)}
    kept = ~log.pop("timeouts") & (np.arange(19) < 18)
    data = mg.load({name: array[kept] for name, array in log.items()})
    found = [(e.n_steps, e.terminated, e.has_final_observation) for e in data]
    assert found == [(5, True, False), (3, True, False), (6, False, True), (3, False, True)]


def test_d3rlpy_1(tmp_path):
    log = d4rl() | {"discrete_action": True, "version": "1.0"}
    log["episode_terminals"] = log.pop("timeouts") | log["terminals"]
    assert_is_the_log(mg.load(write_hdf5(tmp_path / "a.h5", log)), final=False)


def test_d3rlpy_2(tmp_path):
    log = {"columns": list(episodes()[0]), "num_episodes": 4, "version": "2.1"}
    for i, e in enumerate(episodes()):
        log[f"observations_{i}"] = e["observations"][:-1]
        log[f"actions_{i}"], log[f"rewards_{i}"] = e["actions"][:, None], e["rewards"][:, None]
        log[f"terminated_{i}"] = e["terminated"]
    assert_is_the_log(mg.load(write_hdf5(tmp_path / "a.h5", log)), final=False)


def test_hdf5_with_a_group_for_each_episode(tmp_path):
    log = {f"data/demo_{i + 8}/{k}": v for i, e in enumerate(episodes()) for k, v in e.items()}
    assert_is_the_log(mg.load(write_hdf5(tmp_path / "a.h5", log | {"mask/train": [0, 1]})))


@pytest.mark.parametrize("key", ["episode_{i}/{name}", "ep{i}_{name}", "{name}_{i}"])
def test_npz_with_the_episodes_number_in_each_name(tmp_path, key):
    log = {key.format(i=i + 8, name=k): v for i, e in enumerate(episodes()) for k, v in e.items()}
    np.savez(tmp_path / "a.npz", **log)
    assert_is_the_log(mg.load(tmp_path / "a.npz"))


def test_unnamed_arrays_of_different_lengths_are_episodes(tmp_path):
    np.savez(tmp_path / "a.npz", *(e["observations"] for e in episodes()))
    assert series(mg.load(tmp_path / "a.npz")) == series(mg.load(steps()))


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


def test_imitation_with_its_pickled_infos_left_unopened(tmp_path):
    log = {"obs": joined("observations"), "acts": joined("actions"), "rews": joined("rewards")}
    log |= {"terminal": TERMINATED, "indices": np.cumsum(LENGTHS[:-1])}
    np.savez_compressed(tmp_path / "a.npz", **log, infos=np.array([Tripwire()] * 19))
    data = mg.load(tmp_path / "a.npz")
    assert_is_the_log(data)
    assert "pickled entries 'infos'" in notes(data)
    np.savez(tmp_path / "a.npz", **log | {"obs": np.array([Tripwire()])})
    with pytest.raises(ValueError, match=r"'obs' are pickled.*from_episodes"):
        mg.load(tmp_path / "a.npz")


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("extra", [0, 1])
def test_batched_arrays_with_time_along_either_axis(swap, extra):
    walks = np.random.default_rng(0).normal(size=(5, 30 + extra, 2)).cumsum(axis=1)
    log = {"obs": walks, "actions": np.zeros((5, 30)), "rewards": np.ones((5, 30))}
    data = mg.load({name: a.swapaxes(0, 1) if swap else a for name, a in log.items()})
    assert series(data) == walks[:, :, 0].tolist()


def test_padding_is_cut_off_at_each_episodes_length():
    log = {"terminated": np.array(TERMINATED), "lengths": np.array(LENGTHS)}
    for key, size in (("observations", 8), ("actions", 7), ("rewards", 7)):
        log[key] = np.array([np.resize(e[key], (size, *e[key].shape[1:])) for e in episodes()])
    assert_is_the_log(mg.load(log))


def test_a_partitioned_parquet_folder(tmp_path):
    steps().to_parquet(tmp_path, partition_cols=["episode"])
    assert_is_the_log(mg.load(tmp_path))


@pytest.mark.parametrize("shape", [(6,), (6, 2), (1, 6, 2)])
def test_a_lone_array(tmp_path, shape):
    values = np.random.default_rng(0).normal(size=shape)
    np.save(tmp_path / "a.npy", values)
    assert series(mg.load(tmp_path / "a.npy")) == [values.reshape(6, -1)[:, 0].tolist()]


def test_arrays_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="'rewards' has 10 rows, but the observations have 19"):
        mg.load(d4rl() | {"rewards": np.ones(10)})


@pytest.mark.parametrize(
    ("shape", "message"), [((10**6, 100, 100), "encode="), ((10**9, 4), "limit is 20,000,000")]
)
def test_huge_arrays_are_refused_without_being_read(tmp_path, shape, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("observations", shape, "u1", chunks=True)
        file.create_dataset("actions", shape[:1], "u1", chunks=True)
    with pytest.raises(ValueError, match=message):
        mg.load(tmp_path / "a.h5")


def test_the_byte_limit_counts_what_a_file_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 900)
    steps().to_csv(tmp_path / "a.csv.gz")
    assert (tmp_path / "a.csv.gz").stat().st_size < 900
    with pytest.raises(ValueError, match="bytes or more, and the limit is 900"):
        mg.load(tmp_path / "a.csv.gz")


def test_saved_trajectories_open_and_can_be_narrowed(tmp_path):
    mg.load(steps()).save(tmp_path / "saved")
    assert_is_the_log(mg.load(tmp_path / "saved"))
    data = mg.load(tmp_path / "saved", observations="obs_1", context="obs_0")
    assert (names(data), data.context) == (["obs_1", "obs_0"], ("obs_0",))
    with pytest.raises(ValueError, match=r"--time.* does not apply"):
        mg.load(tmp_path / "saved", time="step")


def test_what_is_data_and_what_is_an_environment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log").touch()
    (tmp_path / "CartPole-v1").mkdir()
    for target in ("log", "absent.CSV", "runs/absent.parquet", "./absent", "./CartPole-v1"):
        assert is_data_source(target)
    for target in ("CartPole-v1", "CartPole", "ALE/Pong-v5", "my.module:ns/Id-v0", ""):
        assert not is_data_source(target)
    with pytest.raises(FileNotFoundError, match=r"no file 'absent\.csv'"):
        mg.load("absent.csv")
