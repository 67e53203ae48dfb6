"""NPY, NPZ and HDF5. An array is read only when it is needed, and a pickle never."""

import io
import re
import zipfile
from collections.abc import Callable
from functools import cache, cached_property, partial
from math import prod
from typing import IO, Any

import h5py
import numpy as np
from numpy.lib import format as npy

from markov_gym.logs import names
from markov_gym.logs.formats.named_arrays import size_of
from markov_gym.logs.limits import Size, check_size
from markov_gym.logs.options import Options
from markov_gym.logs.table import Deferred, Table, Tree, Unread
from markov_gym.logs.wording import listed
from markov_gym.support.archive import read_array_header
from markov_gym.support.errors import InputError

DEEPEST_GROUP = 8
_PICKLE_REMEDY = (
    "Pickles can run code, so they are never loaded. Save plain numeric arrays, or open the file "
    "yourself and pass its episodes to Trajectories.from_episodes."
)


class _NpyArray:
    """An array in NumPy's format, which can be read whole or a run of rows at a time."""

    def __init__(self, open_file: Callable[[], IO[bytes]], n_bytes: int) -> None:
        self._open = open_file
        file = open_file()
        self.shape, self._is_fortran, self.dtype = read_array_header(file, n_bytes)
        self._start = file.tell()

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        file = self._open()
        file.seek(0)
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
        content = self._source.read((stop - start) * size)
        if len(content) < (stop - start) * size:
            raise EOFError("an array ends early")
        return np.frombuffer(content, self.dtype).reshape(stop - start, *self.shape[1:])


class SelectedRows:
    """Some runs of a stored array's rows, one after another. They are read when they are needed."""

    def __init__(self, array: Any, runs: list[range]) -> None:
        self._array = array
        self._runs = runs
        self.shape = (sum(map(len, runs)), *array.shape[1:])
        self.dtype = array.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self[:]

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(len(self))
        pieces = [np.empty((0, *self.shape[1:]), self.dtype)]
        n_before = 0
        for run in self._runs:
            wanted = run[max(start - n_before, 0) : max(stop - n_before, 0)]
            if wanted:
                pieces.append(self._array[wanted.start : wanted.stop])
            n_before += len(run)
        return np.concatenate(pieces)


def read_npz(archive: zipfile.ZipFile, options: Options) -> Table | Tree:
    stored = {
        member.filename.removesuffix(".npy"): _NpyArray(
            partial(archive.open, member), member.file_size
        )
        for member in archive.infolist()
        if member.filename.endswith(".npy")
    }
    entries = {name: entry for name, entry in stored.items() if not entry.dtype.hasobject}
    pickled = [name for name in stored if name not in entries]
    if not entries or set(map(names.plain, pickled)) & (names.OBSERVATION | names.ACTION):
        raise InputError(f"Its entries {listed(pickled)} are pickled. {_PICKLE_REMEDY}")
    name, first = next(iter(entries.items()))
    found = Tree(entries) if entries.keys() - {name} else lone_array(first, options, name)
    if pickled:
        found.notes.append(f"Skipped the pickled entries {listed(pickled)}.")
    return found


def read_npy(file: IO[bytes], options: Options) -> Table | Tree:
    n_bytes = file.seek(0, io.SEEK_END)
    file.seek(0)
    stored = _NpyArray(lambda: file, n_bytes)
    if stored.dtype.hasobject:
        raise InputError(f"It holds pickled objects. {_PICKLE_REMEDY}")
    return lone_array(stored, options)


def lone_array(array: Any, options: Options, name: str = "arr_0") -> Table | Tree:
    """Records with named fields, a table with no header, or observations."""
    if array.dtype.names:
        size_of(array).check()
        records = np.asarray(array)
        return Tree({field: records[field] for field in array.dtype.names})
    is_unnamed = name == "arr_0"
    if is_unnamed and len(array.shape) == 2 and options.encode is None:
        return _numbered_columns(array)
    return Tree({"observations" if is_unnamed or len(array.shape) > 2 else name: array})


def _numbered_columns(matrix: Any) -> Table:
    n_rows, n_columns = matrix.shape
    check_size(n_rows, n_columns)
    read_matrix = cache(lambda: np.asarray(matrix))

    def read_column(position: int) -> np.ndarray:
        return read_matrix()[:, position]

    columns = {
        f"column_{position + 1}": Deferred(Size(n_rows, n_rows), partial(read_column, position))
        for position in range(n_columns)
    }
    return Table(columns, has_header=False)


def read_hdf5(file: IO[bytes], options: Options) -> Table | Tree:
    root = h5py.File(file, "r")
    return from_groups(Tree(_tree(root, DEEPEST_GROUP), attributes=root.attrs), options)


def from_groups(tree: Tree, options: Options) -> Table | Tree:
    """The arrays of nested groups, without the outer groups that hold only one thing."""
    inner = tree.node
    while len(inner) == 1:
        ((name, only),) = inner.items()
        if not isinstance(only, dict):
            return lone_array(only, options, name) if hasattr(only, "dtype") else tree
        if re.fullmatch(r"(demo|traj)_\d+", name):  # the layouts know a lone episode by its group
            break
        inner = only
    return Tree(inner or tree.node, attributes=tree.attributes)


def is_inside(group: h5py.Group, key: str) -> bool:
    """False for links, which can lead to other files or in circles, and for data in other files."""
    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
        return False
    item = group[key]
    if isinstance(item, h5py.Dataset):
        return not (item.external or item.is_virtual)
    return isinstance(item, h5py.Group)


def _unless_filtered(dataset: h5py.Dataset) -> h5py.Dataset | Unread:
    """h5py reports a compression filter that it lacks as a failure to read, like damage."""
    settings = dataset.id.get_create_plist()
    for position in range(settings.get_nfilters()):
        code = settings.get_filter(position)[0]
        if not h5py.h5z.filter_avail(code):
            return Unread(
                f"compressed with HDF5 filter {code}, which h5py lacks. Install hdf5plugin and "
                "import it first, or save the array with gzip",
                is_picture=dataset.ndim > 3,
            )
    return dataset


def _tree(group: h5py.Group, depth: int) -> dict[str, Any]:
    if "pandas_type" in group.attrs:
        raise InputError(
            "pandas wrote it, in a form that may hold pickles. Open it with pandas.read_hdf "
            "and pass the DataFrame to markov_gym.load, or save it as Parquet."
        )
    tree: dict[str, Any] = {}
    for key in [key for key in group if is_inside(group, key)]:
        item = group[key]
        if isinstance(item, h5py.Dataset):
            tree[key] = _unless_filtered(item)
        elif depth:
            tree[key] = _tree(item, depth - 1)
    return tree
