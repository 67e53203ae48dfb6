"""Tianshou's ``ReplayBuffer.save_hdf5``: circular buffers, with every row that was reserved."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from markov_gym.logs.formats.array_files import SelectedRows
from markov_gym.logs.formats.named_arrays import flattened, shape_of, size_of, steps_table
from markov_gym.logs.options import Options
from markov_gym.logs.table import PICKLED, Table, Tree, Unread
from markov_gym.support.errors import InputError

_ROLES = {
    "obs": "observation",
    "obs.*": "observation",
    "act": "action",
    "act.*": "action",
    "rew": "reward",
    "info.TimeLimit.truncated": "truncated",
    "info*": "unused",
    "policy*": "unused",
}


@dataclass(frozen=True)
class _Ring:
    """The written rows of one environment's buffer. Once it is full, the oldest are overwritten."""

    start: int
    oldest: int
    stop: int

    @property
    def runs(self) -> list[range]:
        return [range(self.oldest, self.stop), range(self.start, self.oldest)]


def unpack(tree: Tree, options: Options) -> Table | None:
    if not (isinstance(tree.node, Mapping) and {"maxsize", "_size"} <= tree.attributes.keys()):
        return None
    stored = flattened(tree.node.get("_meta", tree.node))
    n_reserved = int(tree.attributes["maxsize"])
    rings = [ring for ring in _rings(tree, n_reserved) if ring.stop > ring.start]
    if not (rings and stored):
        raise InputError("It is a Tianshou buffer with no steps in it. Save it after collecting.")
    runs = [run for ring in rings for run in ring.runs]
    entries: dict[str, SelectedRows | Unread] = {}
    for name, array in stored.items():
        if isinstance(array, Unread):
            entries[name] = array
            continue
        is_pickled = array.attrs.get("__data_type__", "ndarray") not in ("ndarray", "Tensor")
        if is_pickled and name in ("obs", "act"):
            raise InputError(
                f"Tianshou saved its {name!r} as a pickle, which can run code and is never "
                "loaded. Open the buffer with Tianshou, and pass its arrays to markov_gym.load."
            )
        if is_pickled:
            entries[name] = PICKLED
        elif shape_of(array)[:1] != (n_reserved,):
            raise InputError(f"{name!r} does not have the buffer's {n_reserved:,} rows.")
        else:
            entries[name] = SelectedRows(array, runs)

    table = steps_table(entries, options)
    lengths = np.array([ring.stop - ring.start for ring in rings])
    table.parts = np.repeat(np.arange(len(rings)), lengths)
    table.parts_are = "the buffer's environments"
    table.row_numbers = np.concatenate([np.arange(run.start, run.stop) for run in runs])
    overwritten = [ring.oldest for ring in rings if ring.oldest > ring.start]
    table.after_gap = np.isin(table.row_numbers, overwritten)
    table.notes.append(f"Read the {len(table):,} written rows of {n_reserved:,}, oldest first.")
    return table.laid_out("Tianshou", _ROLES)


def _rings(tree: Tree, n_reserved: int) -> list[_Ring]:
    if "_offset" in tree.node:  # a VectorReplayBuffer has a ring for each environment
        size_of(tree.node["_offset"]).check()
        starts = np.ravel(tree.node["_offset"])
        lengths = np.ravel(tree.node["_lengths"])
        next_rows = np.ravel(tree.node["last_index"]) + 1
    else:
        starts = np.zeros(1, int)
        lengths = np.ravel(tree.attributes["_size"])
        # Later versions renamed it.
        next_rows = np.ravel(
            tree.attributes.get("_insertion_idx", tree.attributes.get("_index", 0))
        )
    limits = np.append(starts[1:], n_reserved)
    is_alike = len(starts) == len(lengths) == len(next_rows)
    if not is_alike or np.any((starts < 0) | (lengths < 0) | (starts + lengths > limits)):
        raise InputError("Its counts of written rows do not fit the buffer. Save it again.")
    stops = starts + lengths
    has_wrapped = (stops == limits) & (starts < next_rows) & (next_rows < stops)
    oldest = np.where(has_wrapped, next_rows, starts)
    return [_Ring(*map(int, rows)) for rows in zip(starts, oldest, stops, strict=True)]
