"""HDF5: D4RL's flat arrays, d3rlpy's two layouts, or a group for each episode."""

import re
from collections import defaultdict
from typing import Any, BinaryIO

import h5py

from markov_gym.logs.formats.nested import nested_table
from markov_gym.logs.formats.npz import array_table
from markov_gym.logs.tables.limits import check_size
from markov_gym.logs.tables.options import Options
from markov_gym.logs.tables.table import Table
from markov_gym.support.errors import InputError

_DEEPEST = 8


def read_hdf5(file: BinaryIO, options: Options) -> Table:
    with h5py.File(file, "r") as root:
        if any("pandas_type" in root[key].attrs for key in _stored_keys(root)):
            raise InputError(
                "pandas wrote it, in a form that may hold pickles. Open it with pandas.read_hdf "
                "and pass the DataFrame to markov_gym.load, or save it as Parquet."
            )
        tree = _tree(root, _DEEPEST)
        if "num_episodes" in tree and "columns" in tree:
            return nested_table(_d3rlpy_episodes(tree), options)
        if "episode_terminals" in tree and "timeouts" not in tree and "truncations" not in tree:
            tree["timeouts"] = tree.pop("episode_terminals")  # d3rlpy 1 flags every end here
        while len(tree) == 1 and isinstance(only := next(iter(tree.values())), dict):
            tree = only
        if len(tree) == 1:
            name, dataset = next(iter(tree.items()))
            check_size(n_values=dataset.size)
            return array_table(dataset[...], options, name)
        return nested_table(tree, options)


def _stored_keys(group: h5py.Group) -> list[str]:
    """Links are not followed: they can lead to other files, or in circles."""
    return [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)]


def _tree(group: h5py.Group, depth: int) -> dict[str, Any]:
    tree = {}
    for key in _stored_keys(group):
        item = group[key]
        if isinstance(item, h5py.Group) and depth:
            tree[key] = _tree(item, depth - 1)
        elif isinstance(item, h5py.Dataset) and not item.external and not item.is_virtual:
            tree[key] = item
    return tree


def _d3rlpy_episodes(tree: dict[str, Any]) -> list[dict[str, Any]]:
    """Episode 3 is ``actions_3`` and so on, with ``observations_3_0`` for part of a tuple."""
    episodes: dict[int, dict[str, Any]] = defaultdict(dict)
    for key, dataset in tree.items():
        if found := re.fullmatch(r"(\D+)_(\d+)(_\d+)?", key):
            episodes[int(found[2])][found[1] + (found[3] or "")] = dataset
    return [episodes[number] for number in sorted(episodes)]
