"""The container of every binary file we save: an NPZ of plain arrays with a JSON header."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from os import PathLike
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from markov_gym.support.atomic import atomic_write
from markov_gym.support.errors import InputError

HEADER_ENTRY = "markov_gym_header"
# What one log may hold in memory, as numbers and as frames. Each comes to 4 GB.
MAX_VALUES = 500_000_000
MAX_FRAME_BYTES = 4_000_000_000

# Deflate cannot pack more bytes than this into one.
_BEST_COMPRESSION = 1032
# What Python and NumPy raise when a file's entries are absent, or of the wrong type or size.
_SIGNS_OF_DAMAGE = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    EOFError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


class ArrayHeader(NamedTuple):
    """What an array in NumPy's format says of itself."""

    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype


def write_archive(
    path: str | PathLike[str],
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
) -> None:
    text = json.dumps({"kind": kind, "format_version": version, **header})
    entries: dict[str, Any] = {HEADER_ENTRY: np.frombuffer(text.encode(), np.uint8), **arrays}
    with atomic_write(path) as file:
        np.savez_compressed(file, **entries)


def is_archive(path: str | PathLike[str]) -> bool:
    """Whether ``path`` is a file that :func:`write_archive` wrote."""
    if not Path(path).is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{HEADER_ENTRY}.npy" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def read_archive(
    path: str | PathLike[str], kind: str, newest_version: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of a file that holds ``kind``. Nothing is unpickled."""
    with Path(path).expanduser().open("rb") as file:
        with refusing_damage(path, kind):
            archive = zipfile.ZipFile(file)
            headers = [_checked_header(archive, member) for member in archive.infolist()]
        _check_limits(path, headers)
        with refusing_damage(path, kind):
            arrays = {
                name.removesuffix(".npy"): npy.read_array(archive.open(name), allow_pickle=False)
                for name in archive.namelist()
            }
            header = json.loads(arrays.pop(HEADER_ENTRY).tobytes())
            found_kind = header["kind"]
            version = int(header["format_version"])
    if found_kind != kind:
        raise InputError(f"{path} holds {found_kind}, not {kind}. Open it with its own loader.")
    if version > newest_version:
        raise InputError(
            f"{path} has format version {version}, and this markov_gym reads up to "
            f"{newest_version}. Upgrade markov_gym to open it."
        )
    return header, arrays


@contextmanager
def refusing_damage(path: object, kind: str) -> Iterator[None]:
    """Turn whatever a damaged file makes its reader raise into one InputError."""
    try:
        yield
    except MemoryError as error:
        raise InputError(
            f"{path} needs more memory than this machine's limit allows. Save a smaller part."
        ) from error
    except _SIGNS_OF_DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is not a file of {kind} saved by markov_gym ({error}). "
            "Save it again, or open other formats with markov_gym.load."
        ) from error


def read_array_header(file: IO[bytes], n_bytes: int) -> ArrayHeader:
    """The header of an array in NumPy's format, checked against the ``n_bytes`` of its file.

    Raises:
        EOFError: It is no such header, or it promises more bytes than there are.
    """
    try:
        is_version_1 = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        header = ArrayHeader(*read(file))
    except (ValueError, SyntaxError, TokenError) as error:
        raise EOFError(error) from error
    promised = prod(header.shape) * header.dtype.itemsize
    present = n_bytes - file.tell()
    is_too_long = promised > present and not header.dtype.hasobject  # a pickle has its own length
    if is_too_long or min(header.shape, default=0) < 0:
        raise EOFError(
            f"an array of shape {header.shape} needs {promised:,} bytes, "
            f"but only {present:,} follow"
        )
    return header


def _checked_header(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> ArrayHeader:
    """The zip's own list of sizes is a claim too."""
    n_bytes = min(member.file_size, _BEST_COMPRESSION * member.compress_size)
    with archive.open(member) as file:
        return read_array_header(file, n_bytes)


def _check_limits(path: str | PathLike[str], headers: list[ArrayHeader]) -> None:
    n_values = sum(prod(header.shape) for header in headers if header.dtype != np.uint8)
    n_frame_bytes = sum(prod(header.shape) for header in headers if header.dtype == np.uint8)
    for count, limit, noun in (
        (n_values, MAX_VALUES, "values"),
        (n_frame_bytes, MAX_FRAME_BYTES, "bytes of frames"),
    ):
        if count > limit:
            raise InputError(
                f"{path} has {count:,} {noun}, and the limit is {limit:,}. Save a smaller part."
            )
