"""NumPy's NPZ and NPY files. Pickled entries are skipped, never loaded."""

import zipfile
from dataclasses import dataclass
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from markov_gym.logs.formats.nested import nested_table
from markov_gym.logs.tables import names
from markov_gym.logs.tables.limits import check_size
from markov_gym.logs.tables.options import Options, listed
from markov_gym.logs.tables.table import Table
from markov_gym.support.errors import InputError

_PICKLE_REMEDY = (
    "Pickles can run code, so they are never loaded. Save plain numeric arrays, or open the file "
    "yourself and pass its episodes to Trajectories.from_episodes."
)


@dataclass
class _Entry:
    """An array in the archive, read only when it is needed."""

    archive: zipfile.ZipFile
    member: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        with self.archive.open(self.member) as file:
            return npy.read_array(file, allow_pickle=False)


def _describe(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (
        npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    )(file)
    return shape, dtype


def read_npz(archive: zipfile.ZipFile, options: Options) -> Table:
    entries, pickled = {}, []
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                entry = _Entry(archive, member, *_describe(file))
            if entry.dtype.hasobject:
                pickled.append(member.removesuffix(".npy"))
            else:
                entries[member.removesuffix(".npy")] = entry
    vital = names.OBSERVATION | names.ACTION
    if not entries or any(names.plain(name) in vital for name in pickled):
        raise InputError(f"Its entries {listed(pickled)} are pickled. {_PICKLE_REMEDY}")
    if len(entries) == 1:
        name, entry = next(iter(entries.items()))
        check_size(n_values=int(np.prod(entry.shape, dtype=float)))
        table = array_table(np.asarray(entry), options, name if name != "arr_0" else None)
    else:
        table = nested_table(entries, options)
    if pickled:
        table.notes.append(f"Skipped the pickled entries {listed(pickled)}.")
    return table


def read_npy(file: BinaryIO, options: Options) -> Table:
    shape, dtype = _describe(file)
    if dtype.hasobject:
        raise InputError(f"It holds pickled objects. {_PICKLE_REMEDY}")
    check_size(n_values=int(np.prod(shape, dtype=float)))
    file.seek(0)
    return array_table(npy.read_array(file, allow_pickle=False), options)


def array_table(array: np.ndarray, options: Options, name: str | None = None) -> Table:
    """A lone array: records with named fields, a table with no header, or observations."""
    if array.dtype.names:
        return nested_table({field: array[field] for field in array.dtype.names}, options)
    if array.ndim == 2 and name is None and options.encode is None:
        check_size(*array.shape)
        columns = {f"column_{i + 1}": column for i, column in enumerate(array.T)}
        return Table(columns, has_header=False)
    return nested_table({name if name and array.ndim < 3 else "observations": array}, options)
