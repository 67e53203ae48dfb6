"""MATLAB's files: versions 4 to 7, which SciPy reads, and 7.3, which is HDF5."""

import io
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import IO, Any

import h5py
import numpy as np

from markov_gym.logs.formats.array_files import DEEPEST_GROUP, is_inside, lone_array
from markov_gym.logs.formats.named_arrays import flattened, shape_of
from markov_gym.logs.formats.nested import is_episode, tree_table
from markov_gym.logs.limits import Size
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Unread, object_array, stacked
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

HEADER_LENGTH = 128
# The last four bytes of the header give the version and the byte order.
_VERSIONS = {b"\0\1IM": "5", b"\1\0MI": "5", b"\0\2IM": "7.3", b"\2\0MI": "7.3"}
_COMPRESSED_ELEMENT = 15
_OBJECT = Unread(
    "a MATLAB object, such as a table or a timeseries, or a sparse matrix. Save it from MATLAB as "
    "plain matrices, or as CSV"
)


def version_of(start: bytes) -> str | None:
    """The version of the MATLAB file that begins with these bytes; None for another format."""
    if start[124:HEADER_LENGTH] in _VERSIONS:
        return _VERSIONS[start[124:HEADER_LENGTH]]
    # Version 4 has no signature. Five integers describe the first matrix, and its name follows.
    for byte_order in "<>" if len(start) > 20 else "":
        kind, _, _, is_complex, name_length = struct.unpack(f"{byte_order}5I", start[:20])
        name = start[20 : 20 + name_length]
        is_named = name.endswith(b"\0") and name[:-1].decode("latin-1").isidentifier()
        if kind < 2000 and is_complex in (0, 1) and is_named:
            return "4"
    return None


def mat_size(file: IO[bytes]) -> Size:
    start = _header(file)
    version = version_of(start)
    with _refusing_damage():
        shapes = _dataset_shapes(file) if version == "7.3" else _variable_shapes(file)
        n_values = sum(map(prod, shapes))
        if version == "5":  # the shape of a struct says nothing of what it holds
            n_values = max(n_values, _unpacked_bytes(file, start) // 8)
    return Size(max((length for shape in shapes for length in shape), default=0), n_values)


def read_mat(file: IO[bytes], options: Options) -> Table:
    mat_size(file).check()
    with _refusing_damage():
        if version_of(_header(file)) == "7.3":
            with h5py.File(file, "r") as root:
                variables = _from_hdf5(root, DEEPEST_GROUP)
        else:
            variables = _from_scipy(file)
    return _table(_tidied(variables), options)


def _header(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(HEADER_LENGTH)
    file.seek(0)
    return start


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # SciPy warns of objects, which we name
            yield
    except MemoryError:
        raise
    except Exception as error:  # SciPy raises errors of many kinds for a damaged file
        raise InputError(f"It is a damaged MATLAB file ({error}). Save it again.") from error


def _variable_shapes(file: IO[bytes]) -> list[tuple[int, ...]]:
    import scipy.io

    try:
        return [shape for _, shape, _ in scipy.io.whosmat(file)]
    except TypeError:  # SciPy cannot list a file that holds an object, which has no shape
        return []


def _from_scipy(file: IO[bytes]) -> dict[str, Any]:
    import scipy.io

    variables = {}
    for name, value in scipy.io.loadmat(file, simplify_cells=True).items():
        is_object = isinstance(value, scipy.io.matlab.MatlabOpaque)
        if is_object and "s0" in (value.dtype.names or ()):
            # SciPy calls every object "None", and keeps its name in the field s0.
            variables[value["s0"].item().decode()] = _OBJECT
        elif not name.startswith("__"):
            variables[name] = value
    return variables


def _unpacked_bytes(file: IO[bytes], start: bytes) -> int:
    """Each variable begins with a tag of its type and length. A compressed one holds another."""
    tag = struct.Struct("<II" if start.endswith(b"IM") else ">II")
    end = file.seek(0, io.SEEK_END)
    position = HEADER_LENGTH
    total = 0
    while position + tag.size <= end:
        file.seek(position)
        kind, length = tag.unpack(file.read(tag.size))
        position += tag.size + length
        if kind == _COMPRESSED_ELEMENT:
            packed = file.read(min(length, io.DEFAULT_BUFFER_SIZE))
            _, length = tag.unpack(zlib.decompressobj().decompress(packed, tag.size))
        total += length
    return total


def _dataset_shapes(file: IO[bytes]) -> list[tuple[int, ...]]:
    shapes = []
    with h5py.File(file, "r") as root:
        root.visititems(lambda _, item: shapes.append(getattr(item, "shape", None) or ()))
    return shapes


def _from_hdf5(item: h5py.Group | h5py.Dataset, depth: int) -> Any:
    """A value of version 7.3, as SciPy gives one of version 7. HDF5 has the axes in reverse."""
    is_object = "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs
    if is_object or not depth:
        return _OBJECT
    if "MATLAB_empty" in item.attrs:  # it holds its own shape
        return np.empty(0)
    if isinstance(item, h5py.Group):
        keys = [key for key in item if not key.startswith("#") and is_inside(item, key)]
        fields = {key: _from_hdf5(item[key], depth - 1) for key in keys}
        # In an array of structs, each field has no class, and refers to each element's value.
        if keys and all(
            isinstance(fields[key], list) and "MATLAB_class" not in item[key].attrs for key in keys
        ):
            elements = zip(*fields.values(), strict=True)
            return [dict(zip(fields, element, strict=True)) for element in elements]
        return fields
    if item.external or item.is_virtual:
        return _OBJECT
    values = np.asarray(item)
    if h5py.check_ref_dtype(item.dtype):
        return [_from_hdf5(item.file[reference], depth - 1) for reference in values.ravel()]
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return "".join(map(chr, values.T.ravel()))
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    return values.T.squeeze()


def _tidied(value: Any) -> Any:
    """Dicts for structs, lists for cells and arrays of structs, and arrays of numbers or text."""
    if isinstance(value, dict):
        return {name: _tidied(part) for name, part in value.items()}
    if isinstance(value, str | int | float | complex | np.generic | Unread):
        return value
    if type(value) is np.ndarray and value.dtype != object:
        return value if value.size else Unread("empty")
    if not (isinstance(value, list) or type(value) is np.ndarray):
        return _OBJECT
    cells = [_tidied(cell) for cell in (value if isinstance(value, list) else value.ravel("F"))]
    if not cells:
        return Unread("empty")
    if all(isinstance(cell, str) for cell in cells):
        return object_array(cells)
    if not any(isinstance(cell, dict | Unread) or shape_of(cell) for cell in cells):
        return np.array(cells)
    return cells[0] if len(cells) == 1 else cells


def _table(variables: dict[str, Any], options: Options) -> Table:
    """Settings such as a sampling time may stand beside the data, and are named in a note."""
    series = {name: v for name, v in variables.items() if isinstance(v, dict) or shape_of(v)}
    first = next(iter(series.values()), None)
    if len(series) == 1 and isinstance(first, dict):
        table = _table(first, options)
    elif series and all(isinstance(v, list) and len(v) == len(first) for v in series.values()):
        table = _from_cells(series, options)
    else:
        return _from_matrices(flattened(_with_numbered_cells(variables)), options)
    others = [name for name in variables if name not in series]
    if others:
        table.notes.append(f"Not used (not one value for each step): {listed(others)}.")
    return table


def _from_cells(cells: dict[str, list[Any]], options: Options) -> Table:
    """Each cell, or each struct of an array, is one experiment; or, if all are short, one step."""
    records = [dict(zip(cells, parts, strict=True)) for parts in zip(*cells.values(), strict=True)]
    if len(cells) == 1 and all(isinstance(cell, dict) for cell in next(iter(cells.values()))):
        records = next(iter(cells.values()))
    lengths = [max(shape_of(v), default=0) for r in records for v in flattened(r).values()]
    is_short = max(lengths, default=0) < len(records) and len(set(lengths)) <= len(records[0])
    if is_short and not is_episode(records[0]):
        return tree_table(records, options)
    return stacked([_table(record, options) for record in records], "the cells or structs")


def _with_numbered_cells(value: Any) -> Any:
    if isinstance(value, list):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        return {name: _with_numbered_cells(part) for name, part in value.items()}
    return value


def _from_matrices(entries: dict[str, Any], options: Options) -> Table:
    """MATLAB users put time along either axis. It is the one whose length the arrays share."""
    arrays = {name: value for name, value in entries.items() if shape_of(value)}
    lengths = Counter(max(array.shape) for array in arrays.values())
    n_steps = max(lengths, key=lambda length: length * lengths[length], default=0)
    turned = [
        name
        for name, array in arrays.items()
        if abs(array.shape[0] - n_steps) > 1 and abs(array.shape[-1] - n_steps) <= 1
    ]
    # Arrays of shape (episodes, steps, variables) have time in the middle.
    is_batch = any(a.ndim > 2 and abs(a.shape[1] - n_steps) <= 1 for a in arrays.values())
    if options.file.axes or is_batch:
        turned = []
    for name in turned:
        arrays[name] = np.moveaxis(arrays[name], -1, 0)

    name, first = next(iter(arrays.items()), ("", np.empty(0)))
    found = lone_array(first, options) if len(arrays) == 1 and first.ndim == 2 else None
    if isinstance(found, Table):
        table = found
        others = [other for other in entries if other != name]
        if others:
            table.notes.append(f"Not used (not one value for each step): {listed(others)}.")
    else:
        table = tree_table(entries | arrays, options)
    if turned:
        table.dialect.pop("axes", None)  # a schema that stated them would not turn the arrays
        table.notes.append(
            f"In {listed(turned)}, time was read along the last axis, which is the longest. If "
            f"each row is a step, pass {option('axes', 'step')}."
        )
    elif options.file.axes:
        table.dialect.setdefault("axes", options.file.axes)
    return table
