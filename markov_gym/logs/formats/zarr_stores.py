"""Zarr stores of version 2 or 3, in a folder or a zip, read by zarr itself."""

import json
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from markov_gym.logs.formats.array_files import DEEPEST_GROUP
from markov_gym.logs.names import DATA_SUFFIXES, natural_key
from markov_gym.logs.table import PICKLED, Tree, Unread
from markov_gym.support.errors import InputError

_DESCRIPTIONS = (".zarray", "zarr.json")


class _ZarrArray:
    """A zarr array whose damaged chunks raise one kind of error, whatever their codec."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape = array.shape
        self.dtype = array.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[...])

    def __getitem__(self, rows: Any) -> np.ndarray:
        try:
            return self._array[rows]
        except (RuntimeError, ValueError) as error:
            raise EOFError(f"{self._array.path}: {error}") from error


def find_stores(path: Path) -> list[Path]:
    """The store at ``path``; or those in a folder that holds no other data."""
    store = _find_store(path)
    if store or not path.is_dir():
        return [store] if store else []
    contents = sorted(path.iterdir(), key=lambda entry: natural_key(entry.name))
    if any(entry.is_file() and entry.suffix.lower() in DATA_SUFFIXES for entry in contents):
        return []
    return [entry for entry in contents if _is_store(entry)]


def _is_store(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (".zgroup", *_DESCRIPTIONS))


def _find_store(path: Path) -> Path | None:
    if path.is_dir():
        # Diffusion Policy records a real robot into a folder, with videos beside the store.
        folders = [path, path / "replay_buffer.zarr"]
        contents = list(islice(path.iterdir(), 2))
        if len(contents) == 1:  # as an archive of a store unpacks
            folders += contents
        return next(filter(_is_store, folders), None)
    if path.is_file():
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            if lists_arrays(archive.namelist()):
                return path
    return None


def lists_arrays(members: Iterable[str]) -> bool:
    return any(PurePosixPath(member).name in _DESCRIPTIONS for member in members)


@contextmanager
def opened(path: Path) -> Iterator[Tree]:
    """The store's arrays, in nested dicts. None is read until it is needed."""
    try:
        from zarr.storage import LocalStore, ZipStore
    except ImportError as error:
        raise InputError(
            "It is a zarr store. Install the reader with: pip install 'markov-gym[zarr]'"
        ) from error
    # Zarr's own listing stops at the first array whose codec it lacks, such as UMI's cameras.
    descriptions = _in_folder(path, path) if path.is_dir() else _in_zip(path)
    store = LocalStore(path, read_only=True) if path.is_dir() else ZipStore(path, mode="r")
    tree: dict[str, Any] = {}
    for member, content in sorted(descriptions.items()):
        description = json.loads(content)
        if not isinstance(description, dict) or "shape" not in description:
            continue  # a group
        location = PurePosixPath(member).parent.parts
        *groups, name = location or ("arr_0",)
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[name] = _array(store, "/".join(location), description)
    try:
        yield Tree(tree)
    finally:
        with suppress(AttributeError):  # a ZipStore from which nothing was read cannot be closed
            store.close()


def _in_folder(root: Path, folder: Path, depth: int = DEEPEST_GROUP) -> dict[str, bytes]:
    files = [folder / name for name in _DESCRIPTIONS if (folder / name).is_file()]
    found = {file.relative_to(root).as_posix(): file.read_bytes() for file in files}
    is_array = any("shape" in json.loads(content) for content in found.values())
    if depth and not is_array:  # an array's folder holds only its chunks
        for inner in filter(Path.is_dir, folder.iterdir()):
            found |= _in_folder(root, inner, depth - 1)
    return found


def _in_zip(path: Path) -> dict[str, bytes]:
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist() if lists_arrays([name])}


def _array(store: Any, location: str, description: dict[str, Any]) -> _ZarrArray | Unread:
    import zarr

    codecs = [description.get(key) for key in ("compressor", "filters", "codecs")]
    if "pickle" in json.dumps(codecs):
        return PICKLED
    try:
        array = zarr.open_array(
            store, path=location, mode="r", zarr_format=description.get("zarr_format")
        )
    except (KeyError, TypeError, ValueError) as error:
        shape = description["shape"]
        is_picture = isinstance(shape, list) and len(shape) > 3
        return Unread(f"stored in a form that zarr cannot read here: {error}", is_picture)
    return _ZarrArray(array)
