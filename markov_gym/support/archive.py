"""The container of every binary file we save: an NPZ of plain arrays with a JSON header."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from markov_gym.support.atomic import atomic_write
from markov_gym.support.errors import InputError

HEADER_ENTRY = "markov_gym_header"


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
    try:
        with (
            Path(path).expanduser().open("rb") as file,
            np.lib.npyio.NpzFile(file, allow_pickle=False) as archive,
        ):
            header = json.loads(archive[HEADER_ENTRY].tobytes())
            found_kind, version = header["kind"], int(header["format_version"])
            arrays = {name: archive[name] for name in archive.files if name != HEADER_ENTRY}
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, or is not a file of {kind} saved by markov_gym ({error}). "
            "Save it again, or open other formats with markov_gym.load."
        ) from error
    if found_kind != kind:
        raise InputError(f"{path} holds {found_kind}, not {kind}. Open it with its own loader.")
    if version > newest_version:
        raise InputError(
            f"{path} has format version {version}, and this markov_gym reads up to "
            f"{newest_version}. Upgrade markov_gym to open it."
        )
    return header, arrays
