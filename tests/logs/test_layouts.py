"""Files in the layouts of other libraries, and logs with frames."""

import json
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import markov_gym as mg
from tests.logs.logs import LENGTHS, assert_is_the_log, episodes, names, notes, steps
from tests.logs.test_formats import as_json, d4rl, write_hdf5


def test_d4rls_infos_neither_cut_nor_order(tmp_path, load):
    path = write_hdf5(tmp_path / "a.h5", d4rl() | {"infos/goal_id": np.arange(19) // 9})
    assert_is_the_log(load(path), final=False)
    assert mg.guess_schema(path).file.layout == "D4RL"


def test_d3rlpy_1_is_described_in_its_own_names(tmp_path, load):
    log = d4rl()
    log["episode_terminals"] = log.pop("timeouts") | log["terminals"]
    assert "timeouts" not in notes(load(write_hdf5(tmp_path / "a.h5", log)))


@pytest.mark.parametrize("shape", [(2, 4), (1, 3), (2,)])
@pytest.mark.parametrize("is_dump", [True, False])
def test_a_column_of_rewards_makes_no_batch_of_a_matrix(tmp_path, load, shape, is_dump):
    log = {"columns": ["observations"], "num_episodes": 3} if is_dump else {}
    for i in range(3):
        log[f"observations_{i}"] = np.random.default_rng(i).normal(size=(9, *shape))
        log[f"actions_{i}"], log[f"rewards_{i}"] = np.ones((2, 9, 1))
        log[f"terminated_{i}"] = True
    data = load(write_hdf5(tmp_path / "a.h5", log))
    assert [(e.observations.shape, e.terminated) for e in data] == [((9, np.prod(shape)), True)] * 3


def test_imitations_folder(tmp_path, load):
    rows = [
        {"obs": e["observations"].tolist(), "acts": e["actions"], "rews": e["rewards"]}
        | {"terminal": e["terminated"], "infos": ["{}"] * len(e["actions"])}
        for e in episodes()
    ]
    table = pa.Table.from_pylist(rows)
    with pa.ipc.new_stream(tmp_path / "data-00000-of-00001.arrow", table.schema) as writer:
        writer.write_table(table)
    for name in ("state.json", "dataset_info.json"):
        (tmp_path / name).write_text(json.dumps({"citation": "-" * 9_000}))
    assert_is_the_log(load(tmp_path))
    assert mg.guess_schema(tmp_path).file.layout == "imitation"


def test_settings_beside_a_folders_only_log(tmp_path, load):
    steps().to_csv(tmp_path / "log.csv", index=False)
    for name in ("config.json", "result.json"):
        (tmp_path / name).write_text('{"seed": 1}')
    assert_is_the_log(load(tmp_path))


def batch(rows):
    columns = {"eps_id": 900 - rows.episode, "t": rows.step, "actions": rows.action}
    columns |= {"obs": rows[["obs_0", "obs_1"]], "new_obs": rows[["next_obs_0", "next_obs_1"]]}
    columns |= {"rewards": rows.reward, "terminateds": rows.terminated, "unroll_id": rows.step // 2}
    return {"type": "SampleBatch"} | {key: part.to_numpy() for key, part in columns.items()}


@pytest.mark.parametrize(
    "wrap", [dict, lambda b: {"type": "MultiAgentBatch", "policy_batches": {"default": b}}]
)
def test_rllibs_batches_are_joined_into_episodes(tmp_path, load, wrap):
    lines = [as_json(wrap(batch(steps()[start : start + 6]))) for start in range(0, 19, 6)]
    (tmp_path / "a.json").write_text("\n".join(lines))
    assert_is_the_log(load(tmp_path / "a.json"))
    (tmp_path / "a.json").write_text(lines[1])
    assert [episode.starts_at_reset for episode in load(tmp_path / "a.json")] == [False, True]


def test_rllibs_packed_columns_are_refused(load_text):
    with pytest.raises(ValueError, match=r"'obs' as pickles.*output_compress_columns"):
        load_text(as_json(batch(steps()) | {"obs": "BCJNGGhA"}))


def test_robomimic_keeps_demonstrations_whole_and_the_simulators_state_out(tmp_path, load):
    log = {}
    for i, e in enumerate(episodes()):
        solved = (np.arange(len(e["actions"])) >= len(e["actions"]) - 2) & e["terminated"]
        demo = {"obs/pos": e["observations"][:-1], "states": e["observations"][1:], "dones": solved}
        demo |= {"actions": e["actions"], "rewards": e["rewards"]}
        log |= {f"data/demo_{i + 8}/{key}": value for key, value in demo.items()}
    path = write_hdf5(tmp_path / "a.hdf5", log | {"mask/train": [0, 1]})
    assert_is_the_log(load(path), final=False)
    assert names(load(path, observations="states")) == ["states[0]", "states[1]"]


@pytest.mark.parametrize("episodes_a_file", [1, 4])
def test_lerobot_from_its_root(tmp_path, load, episodes_a_file):
    rows = steps()
    frame = pd.DataFrame(
        {
            "observation.state": rows[["obs_0", "obs_1"]].to_numpy().tolist(),
            "observation.images.top": [{"bytes": b"\x89PNG", "path": "a.png"}] * 19,
            **{"action": rows.action, "next.reward": rows.reward, "timestamp": rows.step / 30},
            "next.done": rows.terminated | rows.terminated.shift(-1, fill_value=False),
            **{"episode_index": rows.episode, "frame_index": rows.step, "index": range(19)},
        }
    )
    for folder in ("meta", "data/chunk-000"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "meta/info.json").write_text("{}")
    for number, part in frame.groupby(rows.episode // episodes_a_file):
        part.to_parquet(tmp_path / f"data/chunk-000/{number}.parquet", index=False)
    assert_is_the_log(load(tmp_path), final=False)


def test_a_monitor_file_has_no_steps(load_text):
    text = '#{"t_start": 1.5, "env_id": "A-v0"}\nr,l,t\n9.0,9,1.0\n20.0,20,1.2\n12.0,12,1.3\n'
    with pytest.raises(ValueError, match="one row for each episode and no observations"):
        load_text(text)
    assert load_text(text, observations="r").episodes[0].observations[:, 0].tolist() == [9, 20, 12]


def drawn(levels, shape=(24, 24, 3), dtype=np.uint8):
    return (np.reshape(levels, (-1, *[1] * len(shape))) * np.ones(shape)).astype(dtype)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("form", ["npz", "compressed", "hdf5", "dict", "frame"])
def test_frames_are_kept_as_bytes_beside_the_other_variables(tmp_path, load, form, dtype):
    levels = steps().episode * 20 + steps().step
    log = {"obs.image": drawn(levels, dtype=dtype), "obs.speed": steps().obs_0.to_numpy()}
    log |= {"next_obs.image": drawn(levels + 1, dtype=dtype), "next_obs.speed": steps().next_obs_0}
    log["action"], source = steps().action, tmp_path / "a.npz"
    if form in ("npz", "compressed"):
        (np.savez if form == "npz" else np.savez_compressed)(source, **log)
    elif form == "hdf5":
        write_hdf5(source, log)
    else:
        source = log if form == "dict" else pd.DataFrame({k: list(v) for k, v in log.items()})
    data = load(source)
    (picture,) = data.pictures
    assert (picture.name, picture.shape, names(data)) == ("obs.image", (24, 24, 3), ["obs.speed"])
    for number, (episode, n) in enumerate(zip(data, LENGTHS, strict=True)):
        assert episode.frames["obs.image"].dtype == np.uint8
        restored = [picture.restored(frame)[0, 0, 0] for frame in episode.frames["obs.image"]]
        np.testing.assert_allclose(restored, 20 * number + np.arange(n + 1), atol=0.3)


def test_frames_in_a_group_for_each_episode_with_a_final_observation(tmp_path, load):
    log = {f"ep_{i}/observations": drawn(np.arange(n + 1) + i) for i, n in enumerate(LENGTHS)}
    log |= {f"ep_{i}/actions": np.ones(n) for i, n in enumerate(LENGTHS)}
    data = load(write_hdf5(tmp_path / "a.h5", log))
    assert data.episodes[1].frames["observations"][:, 0, 0, 0].tolist() == [1, 2, 3, 4]
    assert (data.n_steps, data.observation_variables) == (19, ())


def test_large_frames_are_shrunk_as_they_are_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("observations", (400, 300, 400), "u1", fillvalue=7)
        file["actions"] = np.arange(400) % 2
    tracemalloc.start()
    data = mg.load(tmp_path / "a.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data.episodes[0].frames["observations"].shape == (400, 1, 75, 100)
    assert peak < 400 * 300 * 400 / 2
