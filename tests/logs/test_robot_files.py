"""The files of robot learning: Tianshou, ALOHA, robomimic, LeRobot and zarr replay buffers."""

import io
import json
import shutil
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_allclose
from PIL import Image

import markov_gym as mg
from tests.logs.logs import LENGTHS, assert_is_the_log, episodes, names, notes, series, steps
from tests.logs.test_formats import d4rl, joined, write_hdf5


def test_d3rlpy_1_is_cut_at_episode_terminals_alone(tmp_path, load):
    log = d4rl()
    log["episode_terminals"] = log.pop("timeouts") | log["terminals"]
    log["terminals"] = log["terminals"] | np.roll(log["terminals"], -1)
    assert_is_the_log(load(write_hdf5(tmp_path / "a.h5", log)), final=False)


def tianshou_file(path, times, attributes, **others):
    """A buffer whose rows hold these times; 0 where nothing was written."""
    times = np.array(times, float)
    columns = {"obs": times[:, None] ** 2, "obs_next": (times[:, None] + 1) ** 2}
    columns |= {"act": times % 2, "rew": times, "info/env_id": 0 * times}
    columns |= dict.fromkeys(("terminated", "truncated", "done"), np.zeros(len(times), bool))
    write_hdf5(path, {f"_meta/{name}": cells for name, cells in columns.items()} | others)
    with h5py.File(path, "a") as file:
        file.attrs.update({"maxsize": len(times)} | attributes)
        file["_meta/info/extra"] = np.zeros(3, np.int8)
        file["_meta/info/extra"].attrs["__data_type__"] = "pickled_ndarray"
    return path


@pytest.mark.parametrize("cursor", ["_index", "_insertion_idx"])
def test_tianshous_unwritten_rows_are_no_steps(tmp_path, load, cursor):
    data = load(tianshou_file(tmp_path / "a.h5", [1, 2, 3, 0, 0], {"_size": 3, cursor: 3}))
    assert series(data) == [[1, 4, 9, 16]]
    assert "a pickle can run code): 'info.extra'" in notes(data)


def test_a_full_tianshou_buffer_starts_at_its_oldest_row(tmp_path, load):
    data = load(tianshou_file(tmp_path / "a.h5", [5, 6, 3, 4], {"_size": 4, "_index": 2}))
    assert series(data) == [[9, 16, 25, 36, 49]]
    assert not data.episodes[0].starts_at_reset


def test_tianshous_vector_buffer_has_a_ring_for_each_environment(tmp_path, load):
    rings = {"_offset": [0, 3], "_lengths": [2, 3], "last_index": [1, 3]}
    path = tianshou_file(tmp_path / "a.h5", [1, 2, 0, 9, 7, 8], {"_size": 0}, **rings)
    assert series(load(path)) == [[1, 4, 9], [49, 64, 81, 100]]


def image_file(level, form):
    frame = np.full((24, 32, 3), level, np.uint8)
    content = io.BytesIO()
    Image.fromarray(frame).save(content, form)
    return np.frombuffer(content.getvalue(), np.uint8)


@pytest.mark.parametrize("form", ["jpeg", "png"])
@pytest.mark.parametrize("is_padded", [True, False])
def test_alohas_images_are_left_out_until_they_are_named(tmp_path, load, form, is_padded):
    folder = tmp_path / "task"
    folder.mkdir()
    for number, episode in enumerate(episodes()):
        files = [image_file(30 * step, form) for step in range(LENGTHS[number])]
        with h5py.File(folder / f"episode_{number}.hdf5", "w") as file:
            file["observations/qpos"] = episode["observations"][:-1]
            file["action"] = episode["observations"][1:]
            file["compress_len"] = [[len(content) for content in files]]
            shape = (len(files), 900 + number) if is_padded else (len(files),)
            dtype = np.uint8 if is_padded else h5py.vlen_dtype(np.uint8)
            camera = file.create_dataset("observations/images/top", shape, dtype)
            for row, content in enumerate(files):
                camera[row] = np.pad(content, (0, 900 + number - len(content)))
    data = load(folder)
    assert names(data) == ["observations.qpos[0]", "observations.qpos[1]"]
    assert "JPEG or PNG" in notes(data)
    assert mg.guess_schema(folder).columns["observations.images.top"].type == "picture"
    seen = load(folder, observations="observations.images.top")
    assert_allclose(
        seen.episodes[1].frames["observations.images.top"][:, 0, 0, 0], [0, 30, 60], 0.1
    )


def test_a_picture_that_is_left_out_can_be_given_a_role_in_the_schema(tmp_path):
    camera = np.arange(6, dtype=np.uint8)[:, None, None, None] * np.ones((24, 24, 3), np.uint8)
    np.savez(tmp_path / "a.npz", state=np.arange(6.0) ** 2, action=np.ones(6), camera=camera)
    schema = mg.guess_schema(tmp_path / "a.npz")
    assert (schema.columns["camera"].role, schema.columns["camera"].type) == ("unused", "picture")
    schema.columns["camera"].role = "observation"
    data = mg.load(tmp_path / "a.npz", schema=schema)
    assert data.episodes[0].frames["camera"][:, 0, 0, 0].tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("states", [np.empty(0), np.zeros(1), np.empty((0, 3))])
def test_robomimic_outside_robosuite_has_dummy_states(tmp_path, load, states):
    log = {}
    for number, episode in enumerate(episodes()):
        demo = {"obs/pos": episode["observations"][:-1], "states": states}
        demo |= {"actions": episode["actions"], "rewards": episode["rewards"]}
        log |= {f"data/demo_{number}/{key}": value for key, value in demo.items()}
    assert_is_the_log(load(write_hdf5(tmp_path / "a.hdf5", log)), final=False, flags=False)


@pytest.mark.parametrize("group", ["data/demo_0", "data/episode_0"])
@pytest.mark.parametrize("others", [{}, {"data/total": 5}])
@pytest.mark.filterwarnings("ignore:The log was read without 'states'")
def test_empty_states_are_passed_over_in_any_file(tmp_path, group, others):
    episode = episodes()[0]
    demo = {"obs/pos": episode["observations"], "states": [], "actions": episode["actions"]}
    log = {f"{group}/{key}": value for key, value in demo.items()}
    data = mg.load(write_hdf5(tmp_path / "a.hdf5", log | others))
    assert_allclose(data.episodes[0].observations, episode["observations"])


def test_a_buffer_that_does_not_count_its_rows_is_warned_of(load):
    written = np.random.default_rng(0).normal(size=(50, 2))
    rows = np.concatenate([written, np.zeros((30, 2))])
    with pytest.warns(UserWarning, match=r"last 30 rows.*only the first 50"):
        mg.load({"obs": rows[:, 0], "action": rows[:, 1]})
    load({"obs": rows[:, 0], "action": rows[:, 1], "step": np.arange(80)})


@pytest.mark.parametrize("seen", ["obs", "env_states/cube"])
def test_maniskills_recordings_go_on_after_success(tmp_path, load, seen):
    log = {}
    for number, episode in enumerate(episodes()):
        is_solved = np.arange(LENGTHS[number]) > 0
        demo = {"env_states/cube": -episode["observations"], seen: episode["observations"]}
        demo |= {"actions": episode["actions"], "rewards": episode["rewards"]}
        demo |= {"terminated": is_solved, "success": is_solved, "truncated": ~is_solved}
        log |= {f"traj_{number}/{key}": value for key, value in demo.items()}
    data = load(write_hdf5(tmp_path / "trajectory.h5", log))
    for found, expected in zip(data, episodes(), strict=True):
        assert_allclose(found.observations, expected["observations"])
        assert found.terminated


def test_an_hdf5_filter_that_is_not_installed_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["state"] = np.arange(6.0) ** 2
        file.create_dataset("force", (6,), "f8", compression=32_123, allow_unknown_filter=True)
    with pytest.raises(ValueError, match=r"'force'.*filter 32123.*hdf5plugin"):
        mg.load(tmp_path / "a.h5", observations="force")


def arm_frame():
    rows = steps()
    joints = rows[["obs_0", "obs_1"]].to_numpy()
    columns = {"observation.state": list(joints), "action": list(-joints)}
    columns |= {"observation.state_is_pad": False, "action_is_pad": False, "task_index": 0}
    return pd.DataFrame(columns | {"episode_index": rows.episode, "frame_index": rows.step})


def lerobot_folder(root, joint_names):
    vector = {"dtype": "float32", "shape": [2], "names": joint_names}
    video = {"dtype": "video", "shape": [48, 64, 3], "names": ["height", "width", "channels"]}
    features = {"observation.state": vector, "action": vector, "observation.images.top": video}
    for folder in ("meta", "data/chunk-000"):
        (root / folder).mkdir(parents=True)
    (root / "meta/info.json").write_text(json.dumps({"features": features}))
    arm_frame().to_parquet(root / "data/chunk-000/file-000.parquet")
    return root


@pytest.mark.parametrize(
    "joint_names",
    [
        ["wrist", "elbow"],
        {"motors": ["wrist", "elbow"]},
        [["wrist", "elbow"]],
        {"elbow": 1, "wrist": 0},
    ],
)
def test_lerobots_joints_keep_their_names(tmp_path, load, joint_names):
    root = lerobot_folder(tmp_path / "arm", joint_names)
    data = load(root)
    assert names(data) == ["wrist", "elbow"]
    assert [variable.name for variable in data.action_variables] == ["action.wrist", "action.elbow"]
    assert "a video" in notes(data)
    assert names(mg.load(root / "data/chunk-000/file-000.parquet")) == ["wrist", "elbow"]


@pytest.mark.parametrize("state", ["state", "observation.state"])
def test_lerobots_joints_keep_their_names_under_openpis_keys(tmp_path, load, state):
    root = lerobot_folder(tmp_path / "arm", ["wrist", "elbow"])
    info = root / "meta/info.json"
    info.write_text(
        info.read_text().replace("observation.state", state).replace("action", "actions")
    )
    frame = arm_frame().rename(columns={"observation.state": state, "action": "actions"})
    frame = frame.rename(columns={"observation.state_is_pad": f"{state}_is_pad"})
    frame.to_parquet(root / "data/chunk-000/file-000.parquet")
    assert f"{state!r} ('wrist', 'elbow')" in notes(load(root))
    data = load(root, observations="elbow", actions="elbow")
    assert_allclose(data.episodes[0].actions, -data.episodes[0].observations)


@pytest.mark.parametrize("joint_names", [None, ["state"]])
def test_lerobots_placeholder_names_are_not_used(tmp_path, joint_names):
    data = mg.load(lerobot_folder(tmp_path, joint_names))
    assert names(data) == ["observation.state[0]", "observation.state[1]"]


@pytest.mark.parametrize(
    "name", ["elbow", "ELBOW", "observation.state[1]", "observation.state.elbow"]
)
def test_one_joint_can_be_chosen(tmp_path, load, name):
    root = lerobot_folder(tmp_path / "arm", ["wrist", "elbow"])
    data = load(root, observations=name, actions="elbow")
    elbow = episodes()[0]["observations"][:-1, 1:]
    assert names(data) == ["elbow"]
    assert_allclose(data.episodes[0].observations, elbow)
    assert_allclose(data.episodes[0].actions, -elbow)


def test_lerobots_padding_masks_are_no_observations(load):
    data = load(arm_frame().drop(columns="frame_index"))
    assert names(data) == ["observation.state[0]", "observation.state[1]"]
    assert len(data.action_variables) == 2


def test_an_entry_keeps_its_next_value_and_an_absent_one_is_refused(load):
    log = d4rl() | {"next_observations": joined("observations", slice(1, None))}
    data = load(log, observations="observations[1]")
    assert_allclose(series(data)[0], episodes()[0]["observations"][:, 1], 1e-6)
    with pytest.raises(ValueError, match=r"'observations\[2\]', which is not in the data"):
        mg.load(log, observations="observations[2]")


def replay_buffer(path, version=2, ends=None):
    root = zarr.open_group(path, mode="w", zarr_format=version)
    arrays = {"data/state": joined("observations", slice(-1)), "data/action": joined("actions")}
    arrays |= {"data/reward": joined("rewards"), "data/img": np.zeros((19, 24, 24, 3), np.float32)}
    arrays["meta/episode_ends"] = np.cumsum(LENGTHS) if ends is None else np.array(ends)
    for name, array in arrays.items():
        root.create_array(name, data=array, chunks=(8, *array.shape[1:]))
    return path


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("form", ["folder", "parent", "zip", "zipped folder"])
def test_a_zarr_replay_buffer(tmp_path, load, version, form):
    source = replay_buffer(tmp_path / "task/replay.zarr", version)
    if form in ("parent", "zipped folder"):
        source = source.parent
    if form in ("zip", "zipped folder"):
        source = shutil.make_archive(tmp_path / "packed", "zip", source)
    data = load(source)
    assert_is_the_log(data, final=False, flags=False)
    assert "'img'" in notes(data)


def test_a_folder_of_zarr_stores(tmp_path, load):
    for number, episode in enumerate(episodes()):
        root = zarr.open_group(tmp_path / f"runs/episode_{number}.zarr", mode="w")
        for name in ("observations", "actions", "rewards"):
            root.create_array(name, data=np.asarray(episode[name]))
    assert_is_the_log(load(tmp_path / "runs"), flags=False)


def with_codec(store, name, codec):
    path = store / name / ".zarray"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"compressor": {"id": codec}}))
    return store


@pytest.mark.parametrize("codec", ["imagecodecs_jpegxl", "pickle"])
def test_a_camera_whose_codec_is_absent_or_unsafe_stops_nothing_else(tmp_path, codec):
    store = with_codec(replay_buffer(tmp_path / "a.zarr"), "data/img", codec)
    assert_is_the_log(mg.load(store), final=False, flags=False)
    with pytest.raises(ValueError, match=f"Cannot use 'img'.*{codec}"):
        mg.load(store, observations="img")


def test_a_zarr_store_that_disagrees_with_itself(tmp_path):
    assert "Set aside 4 row(s)" in notes(mg.load(replay_buffer(tmp_path / "a", ends=[5, 8, 15])))
    with pytest.raises(ValueError, match="19 rows, but 'meta/episode_ends' counts 25"):
        mg.load(replay_buffer(tmp_path / "b", ends=[5, 25]))
    (replay_buffer(tmp_path / "c") / "data/state/0.0").write_bytes(b"broken")
    with pytest.raises(ValueError, match="damaged"):
        mg.load(tmp_path / "c")


def test_without_zarr_the_extra_is_named(tmp_path, monkeypatch):
    store = replay_buffer(tmp_path / "a.zarr")
    monkeypatch.setitem(sys.modules, "zarr.storage", None)
    with pytest.raises(ValueError, match=r"markov-gym\[zarr\]"):
        mg.load(store)
