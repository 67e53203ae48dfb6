"""The replay buffer of Diffusion Policy and UMI: ``data/*``, cut at ``meta/episode_ends``."""

from collections.abc import Mapping

import numpy as np

from markov_gym.logs.formats.array_files import SelectedRows
from markov_gym.logs.formats.named_arrays import flattened, shape_of, size_of, steps_table
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree
from markov_gym.support.errors import InputError

# UMI repeats a demonstration's first and last pose on each row. The last is in the row's future.
_ROLES = {"*_demo_start_pose": "unused", "*_demo_end_pose": "unused"}


def unpack(tree: Tree, options: Options) -> Table | None:
    if not isinstance(tree.node, Mapping):
        return None
    data = tree.node.get("data")
    meta = tree.node.get("meta")
    if not (isinstance(data, Mapping) and isinstance(meta, Mapping)):
        return None
    if not shape_of(meta.get("episode_ends")):
        return None
    size_of(meta["episode_ends"]).check()
    ends = np.ravel(meta["episode_ends"]).astype(np.int64)  # each is one past the last row
    lengths = np.diff(ends, prepend=0)
    if not lengths.any() or lengths.min() < 0:
        raise InputError("Its 'meta/episode_ends' is empty, or does not rise. Save it again.")
    n_rows = int(ends[-1])

    rows = [range(n_rows)]
    entries = flattened(data)
    notes = []
    for name, array in entries.items():
        n_stored = shape_of(array)[0] if shape_of(array) else n_rows
        if n_stored < n_rows:
            raise InputError(
                f"{name!r} has {n_stored:,} rows, but 'meta/episode_ends' counts {n_rows:,}. "
                "Save it again."
            )
        if n_stored > n_rows:  # the recording stopped before its last episode was entered
            entries[name] = array[:n_rows] if isinstance(array, list) else SelectedRows(array, rows)
            notes = [f"Set aside {n_stored - n_rows:,} row(s) after the last episode's end."]
    table = steps_table(entries, options)
    table.parts = np.repeat(np.arange(len(lengths)), lengths)
    table.parts_are = "the array 'meta/episode_ends'"
    table.parts_are_episodes = True
    table.notes += notes
    return table.laid_out("Diffusion Policy", _ROLES)
