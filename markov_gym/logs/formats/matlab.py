"""MATLAB's files: versions 4 to 7, which SciPy reads, and 7.3, which is HDF5."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import IO, Any

import h5py
import numpy as np

from markov_gym.logs.formats.array_files import DEEPEST_GROUP, is_inside
from markov_gym.logs.formats.matlab_steps import workspace_table
from markov_gym.logs.formats.named_arrays import shape_of
from markov_gym.logs.limits import Size
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Unread, object_array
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
    return workspace_table(_tidied(variables), options)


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
        return _struct_from_hdf5(item, depth)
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


def _struct_from_hdf5(group: h5py.Group, depth: int) -> dict[str, Any] | list[dict[str, Any]]:
    keys = [key for key in group if not key.startswith("#") and is_inside(group, key)]
    fields = {key: _from_hdf5(group[key], depth - 1) for key in keys}
    # In an array of structs, each field has no class, and refers to each element's value.
    is_array = all(
        isinstance(fields[key], list) and "MATLAB_class" not in group[key].attrs for key in keys
    )
    if not (keys and is_array):
        return fields
    elements = zip(*fields.values(), strict=True)
    return [dict(zip(fields, element, strict=True)) for element in elements]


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
    cells = value if isinstance(value, list) else value.ravel("F")
    return _joined_cells([_tidied(cell) for cell in cells])


def _joined_cells(cells: list[Any]) -> Any:
    """One array for cells that each hold a text or a number."""
    if not cells:
        return Unread("empty")
    if all(isinstance(cell, str) for cell in cells):
        return object_array(cells)
    if not any(isinstance(cell, dict | Unread) or shape_of(cell) for cell in cells):
        return np.array(cells)
    return cells[0] if len(cells) == 1 else cells
