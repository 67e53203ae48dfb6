"""NPY, NPZ and HDF5. An array is read only when it is needed, and a pickle never."""

import zipfile
from collections.abc import Callable
from functools import cached_property, partial
from math import prod
from tokenize import TokenError
from typing import IO, Any

import h5py
import numpy as np
from numpy.lib import format as npy

from markov_gym.logs import names
from markov_gym.logs.limits import check_size
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree
from markov_gym.logs.wording import listed
from markov_gym.support.errors import InputError

_DEEPEST = 8
_PICKLE_REMEDY = (
    "Pickles can run code, so they are never loaded. Save plain numeric arrays, or open the file "
    "yourself and pass its episodes to Trajectories.from_episodes."
)


class _Stored:
    """An array in NumPy's format, which can be read whole or a run of rows at a time."""

    def __init__(self, open_file: Callable[[], IO[bytes]]) -> None:
        self._open = open_file
        try:
            is_first = npy.read_magic(file := open_file()) == (1, 0)
            read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            self.shape, self._is_fortran, self.dtype = read(file)
        except (ValueError, SyntaxError, TokenError) as error:
            raise EOFError(error) from error
        self._start = file.tell()

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        (file := self._open()).seek(0)
        try:
            return npy.read_array(file, allow_pickle=False)
        except ValueError as error:
            raise EOFError(error) from error

    @cached_property
    def _source(self) -> Any:
        return np.asarray(self) if self._is_fortran else self._open()

    def __getitem__(self, rows: slice) -> np.ndarray:
        if self._is_fortran:
            return self._source[rows]
        start, stop, _ = rows.indices(self.shape[0])
        size = prod(self.shape[1:]) * self.dtype.itemsize
        self._source.seek(self._start + start * size)
        if len(content := self._source.read((stop - start) * size)) < (stop - start) * size:
            raise EOFError("an array ends early")
        return np.frombuffer(content, self.dtype).reshape(-1, *self.shape[1:])


def read_npz(archive: zipfile.ZipFile, options: Options) -> Table | Tree:
    members = [member for member in archive.namelist() if member.endswith(".npy")]
    stored = {m.removesuffix(".npy"): _Stored(partial(archive.open, m)) for m in members}
    entries = {name: entry for name, entry in stored.items() if not entry.dtype.hasobject}
    pickled = [name for name in stored if name not in entries]
    if not entries or {*map(names.plain, pickled)} & (names.OBSERVATION | names.ACTION):
        raise InputError(f"Its entries {listed(pickled)} are pickled. {_PICKLE_REMEDY}")
    name, first = next(iter(entries.items()))
    found = Tree(entries) if entries.keys() - {name} else lone_array(first, options, name)
    if pickled:
        found.notes.append(f"Skipped the pickled entries {listed(pickled)}.")
    return found


def read_npy(file: IO[bytes], options: Options) -> Table | Tree:
    if (stored := _Stored(lambda: file)).dtype.hasobject:
        raise InputError(f"It holds pickled objects. {_PICKLE_REMEDY}")
    return lone_array(stored, options)


def lone_array(array: Any, options: Options, name: str = "arr_0") -> Table | Tree:
    """Records with named fields, a table with no header, or observations."""
    is_table = len(array.shape) == 2 and name == "arr_0" and options.encode is None
    if not (array.dtype.names or is_table):
        return Tree({name if name != "arr_0" and len(array.shape) < 3 else "observations": array})
    check_size(*array.shape[:2])
    array = np.asarray(array)
    if array.dtype.names:
        return Tree({field: array[field] for field in array.dtype.names})
    return Table({f"column_{i}": cells for i, cells in enumerate(array.T, 1)}, has_header=False)


def read_hdf5(file: IO[bytes], options: Options) -> Table | Tree:
    inner = tree = _tree(h5py.File(file, "r"), _DEEPEST)
    while len(inner) == 1 and isinstance(only := next(iter(inner.values())), dict):
        inner = only
    if len(inner) == 1:
        return lone_array(only, options, next(iter(inner)))
    return Tree(inner or tree)


def _tree(group: h5py.Group, depth: int) -> dict[str, Any]:
    """Links are not followed: they can lead to other files, or in circles."""
    if "pandas_type" in group.attrs:
        raise InputError(
            "pandas wrote it, in a form that may hold pickles. Open it with pandas.read_hdf "
            "and pass the DataFrame to markov_gym.load, or save it as Parquet."
        )
    tree = {}
    for key in [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)]:
        if isinstance(item := group[key], h5py.Group) and depth:
            tree[key] = _tree(item, depth - 1)
        elif isinstance(item, h5py.Dataset) and not item.external and not item.is_virtual:
            tree[key] = item
    return tree
