"""The limits hold for a log as a whole, and are checked before its values are read."""

import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import zarr

import markov_gym as mg
from markov_gym.logs import limits, sources

LOG = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["x", "y"])
WRITERS = {
    "csv": lambda path: LOG.to_csv(path, index=False),
    "csv.gz": lambda path: LOG.to_csv(path, index=False),
    "json": lambda path: LOG.to_json(path, orient="records"),
    "jsonl": lambda path: LOG.to_json(path, orient="records", lines=True),
    "parquet": LOG.to_parquet,
    "feather": lambda path: LOG.to_feather(path, chunksize=10),
    "npy": lambda path: np.save(path, LOG.to_numpy()),
    "npz": lambda path: np.savez_compressed(path, x=LOG.x, y=LOG.y),
    "mat": lambda path: scipy.io.savemat(path, {"log": LOG.to_numpy()}),
}


def refusal_and_peak(source):
    tracemalloc.start()
    try:
        with pytest.raises(mg.InputError, match="the limit is") as refusal:
            mg.load(source)
        return str(refusal.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_folders_files_are_summed_before_any_is_loaded(tmp_path, monkeypatch, suffix):
    for number in range(3):
        WRITERS[suffix](tmp_path / f"{number}.{suffix}")
    assert len(mg.load(tmp_path)) == 3
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    monkeypatch.setattr(sources, "_load", None)
    with pytest.raises(mg.InputError, match="rows or more, and the limit is 100"):
        mg.load(tmp_path)


@pytest.mark.parametrize("group", ["data/demo_{}/obs", "episode_{}/observations"])
def test_hdf5_groups_are_summed_from_their_shapes(tmp_path, group):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for number in range(40):
            name = group.format(number)
            file.create_dataset(name, (400_000, 50), "f8", chunks=True)
            file.create_dataset(name.rpartition("/")[0] + "/actions", (400_000, 2), "f8")
    message, peak = refusal_and_peak(tmp_path / "a.h5")
    assert "832,000,000 values" in message
    assert peak < 5e7


def test_frames_are_summed_over_groups(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for number in range(40):
            file.create_dataset(f"data/demo_{number}/obs/camera", (9_000, 84, 84, 3), "u1")
    assert "the limit is 4 GB" in refusal_and_peak(tmp_path / "a.h5")[0]


def test_a_zarr_store_is_sized_from_its_shapes(tmp_path):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w")
    root.create_array("data/state", shape=(15_000_000, 40), dtype="f4")
    root.create_array("meta/episode_ends", data=np.array([15_000_000]))
    message, peak = refusal_and_peak(tmp_path / "a.zarr")
    assert "600,000,000 values" in message
    assert peak < 5e7


def test_the_values_inside_arrow_lists_count(tmp_path, monkeypatch):
    table = pa.table({"obs": [[0.0] * 50] * 10})
    with pa.ipc.new_file(tmp_path / "a.arrow", table.schema) as writer:
        for _ in range(3):
            writer.write_table(table)
    monkeypatch.setattr(limits, "MAX_VALUES", 1_200)
    assert "1,500 values" in refusal_and_peak(tmp_path / "a.arrow")[0]


def test_json_records_are_counted_before_they_are_parsed(load_text, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    with pytest.raises(mg.InputError, match="rows or more"):
        load_text("[" + '{"x": 1}, ' * 200 + "{not JSON")


def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    def exhausted(file, options):
        raise pa.ArrowMemoryError

    LOG.to_parquet(tmp_path / "a.parquet")
    monkeypatch.setitem(sources._READERS, "parquet", exhausted)
    with pytest.raises(mg.InputError, match="needs more memory"):
        mg.load(tmp_path / "a.parquet")
