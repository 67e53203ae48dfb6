"""Choose a source's reader by what it holds, since names often mislead."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from markov_gym.logs.file_choice import choose_files
from markov_gym.logs.formats import array_files, excel, frames, matlab, zarr_stores
from markov_gym.logs.formats.detection import format_of, refusing_damage, text_format
from markov_gym.logs.formats.nested import tree_table
from markov_gym.logs.formats.text import delimited, json_text, pairs
from markov_gym.logs.formats.text.decoding import as_utf8
from markov_gym.logs.layouts import (
    d3rlpy,
    d4rl,
    diffusion_policy,
    imitation,
    lerobot,
    maniskill,
    monitor,
    rllib,
    robomimic,
    tianshou,
)
from markov_gym.logs.limits import Size, check_size
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree, stacked
from markov_gym.logs.wording import option
from markov_gym.support.errors import InputError, InputTypeError

_FOLDER_LAYOUTS = (lerobot.data_files, imitation.data_files)
_TREE_LAYOUTS = (
    d3rlpy.unpack,
    diffusion_policy.unpack,
    imitation.unpack,
    rllib.unpack,
    robomimic.unpack,
    tianshou.unpack,
)
_TABLE_LAYOUTS = (
    d3rlpy.recognise,
    d4rl.recognise,
    lerobot.recognise,
    maniskill.recognise,
    monitor.recognise,
)

_DECOMPRESSORS: dict[str, Callable[[Any], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
_READERS: dict[str, Callable[[Any, Options], Table | Tree]] = {
    "parquet": frames.read_parquet,
    "arrow": frames.read_arrow,
    "hdf5": array_files.read_hdf5,
    "npy": array_files.read_npy,
    "xls": excel.read_workbook,
    "matlab": matlab.read_mat,
}
# These formats are read whole, so their size comes from a look at their metadata.
_SIZES: dict[str, Callable[[Any], Size]] = {
    "parquet": frames.parquet_size,
    "arrow": frames.arrow_size,
    "matlab": matlab.mat_size,
}
_PICKLE = (
    "It is a pickle, which can run code and is never loaded. If you trust it, open it yourself "
    "and pass the DataFrame or the arrays to markov_gym.load."
)
_DEEPEST_WRAPPING = 2
_BYTES_PER_READ = 1 << 24


def read_object(source: object, options: Options) -> Table:
    if isinstance(source, io.IOBase):
        content = source.read()
        return _load(io.BytesIO(content.encode() if isinstance(content, str) else content), options)
    first = source[0] if isinstance(source, list) and source else source
    if isinstance(source, pd.DataFrame | pd.Series):
        found = frames.read_frame(source, options)
    elif isinstance(source, np.ndarray):
        found = array_files.lone_array(source, options)
    elif isinstance(first, Mapping):
        found = Tree(source)
    else:
        raise InputTypeError(
            f"Cannot load a {type(source).__name__}. Pass a path, a pandas DataFrame or a dict of "
            "arrays; for a list of episodes, use Trajectories.from_episodes."
        )
    return _laid_out(found, options).loaded()


def read_path(path: Path, options: Options) -> Table:
    stores = zarr_stores.find_stores(path)
    if stores:
        return _read_stores(stores, options)
    if path.is_dir():
        table = _read_folder(path, options)
    else:
        with path.open("rb") as file:
            table = _load(file, options)
    return table if options.file.layout == "none" else lerobot.with_features(table, path)


def _read_stores(stores: list[Path], options: Options) -> Table:
    names = [store.name for store in stores]
    with refusing_damage(), ExitStack() as open_stores:
        tables = []
        for store in stores:
            tree = open_stores.enter_context(zarr_stores.opened(store))
            tables.append(_laid_out(array_files.from_groups(tree, options), options))
            _check_like_the_first(tables, names)
        return stacked(tables, "the stores", names).loaded()


def _read_folder(folder: Path, options: Options) -> Table:
    files = [file for data_files in _FOLDER_LAYOUTS for file in data_files(folder)]
    # Spark and Arrow split a table into patient=3/part-0.parquet and so on.
    files = files or [*folder.iterdir(), *folder.glob("*=*/**/*")]
    lengths = {str(f.relative_to(folder)): f.stat().st_size for f in files if f.is_file()}
    return _read_several(lengths, lambda name: (folder / name).open("rb"), options, depth=0)


def _laid_out(found: Table | Tree, options: Options) -> Table:
    may_recognise = options.file.layout != "none"
    if isinstance(found, Tree):
        known = (unpack(found, options) for unpack in _TREE_LAYOUTS if may_recognise)
        table = next(filter(None, known), None) or tree_table(found.node, options)
        if len(table) == len(found.lines) and table.parts is None:
            table.row_word = "line"
            table.row_numbers = np.array(found.lines)
        table.notes += found.notes
    else:
        table = found
    known = (recognise(table) for recognise in _TABLE_LAYOUTS if may_recognise and not table.roles)
    return next(filter(None, known), table)


def _load(file: IO[bytes], options: Options, depth: int = 0) -> Table:
    with refusing_damage():
        return _read(file if file.seekable() else _in_memory(file), options, depth).loaded()


def _read(file: IO[bytes], options: Options, depth: int) -> Table:
    """A table whose stored arrays are not read yet."""
    if depth > _DEEPEST_WRAPPING:
        raise InputError("It is an archive of archives. Unpack it first.")
    form = format_of(file)
    if form == "pickle":
        raise InputError(_PICKLE)
    if form == "zip":
        return _read_zip(file, options, depth)
    if form in _DECOMPRESSORS:
        return _read(_in_memory(_DECOMPRESSORS[form](file)), options, depth + 1)
    if form in _READERS:
        return _laid_out(_READERS[form](file, options), options)
    check_size(n_bytes=file.seek(0, io.SEEK_END))
    file.seek(0)
    content, encoding, notes = as_utf8(file.read(), options.file.encoding)
    return _read_text(content, encoding, notes, options)


def _size(file: IO[bytes], options: Options, depth: int) -> Size:
    """What a file will hold, found without keeping any of it."""
    with refusing_damage():
        form = format_of(file)
        if form in _SIZES:
            return _SIZES[form](file)
        if form in _DECOMPRESSORS:
            return _text_size(_DECOMPRESSORS[form](file))
        if form == "text":
            return _text_size(file)
        if form == "zip":
            members = zipfile.ZipFile(file).infolist()
            if not any(member.filename.endswith(".npy") for member in members):
                return Size(n_bytes=sum(member.file_size for member in members))
            file.seek(0)
        return _read(file, options, depth).size


def _text_size(stream: IO[bytes]) -> Size:
    total = Size()
    block = stream.read(_BYTES_PER_READ)
    is_json = json_text.looks_like_json(block)
    while block:
        if is_json:
            total += json_text.json_size(block)
        else:
            total += Size(block.count(b"\n"), block.count(b","), len(block))
        total.check()
        block = stream.read(_BYTES_PER_READ)
    return total


def _read_text(content: bytes, encoding: str, notes: list[str], options: Options) -> Table:
    if content[:200].lstrip().lower().startswith((b"<?xml", b"<!doctype", b"<html")):
        raise InputError("It is XML or a web page, not a table. Export the data as CSV.")
    if content.startswith(b"version https://git-lfs"):
        raise InputError("It is only a Git LFS pointer. Fetch the data with: git lfs pull")
    form = text_format(content, options)
    found: Table | Tree
    if form == "json":
        found = json_text.read_json(content)
    elif form == "pairs":
        found = pairs.read_pairs(content, options.file)
    else:
        found = delimited.read_delimited(content, options.file)
    table = _laid_out(found, options)
    table.notes[:0] = notes
    table.dialect |= {"format": form, "encoding": encoding}
    return table


def _in_memory(stream: IO[bytes]) -> io.BytesIO:
    buffer = io.BytesIO()
    for block in iter(lambda: stream.read(_BYTES_PER_READ), b""):
        check_size(n_bytes=buffer.tell() + len(block))
        buffer.write(block)
    buffer.seek(0)
    return buffer


def _read_zip(file: IO[bytes], options: Options, depth: int) -> Table:
    archive = zipfile.ZipFile(file)  # it stays open for the arrays that are read later
    lengths = {entry.filename: entry.file_size for entry in archive.infolist()}
    if any(entry.flag_bits & 1 for entry in archive.infolist()):
        raise InputError("It is protected by a password. Unpack it first.")
    if any(member.endswith(".npy") for member in lengths):
        return _laid_out(array_files.read_npz(archive, options), options)
    if any(member.endswith((".pkl", ".pth")) for member in lengths):
        raise InputError(_PICKLE)
    if zarr_stores.lists_arrays(lengths):
        raise InputError("It is a zipped zarr store, which is opened by its path. Pass the path.")
    check_size(n_bytes=sum(lengths.values()))
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & lengths.keys():
        file.seek(0)
        return _laid_out(excel.read_workbook(file, options, "xl/workbook.xml" in lengths), options)
    return _read_several(lengths, lambda name: io.BytesIO(archive.read(name)), options, depth + 1)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name!r}: {error}") from error


def _read_several(
    lengths: dict[str, int], open_file: Callable[[str], IO[bytes]], options: Options, depth: int
) -> Table:
    """Files with the same columns, such as one for each episode. ``lengths`` are in bytes."""
    choice = choose_files(lengths, options.file.files)
    chosen = choice.names
    if len(chosen) > 1:
        total = Size()
        for name in chosen:
            with _naming(name), open_file(name) as file:
                total += _size(file, options, depth)
            total.check()
    tables: list[Table] = []
    for name in chosen:
        with _naming(name), open_file(name) as file:
            tables.append(_load(file, options, depth))
        _check_like_the_first(tables, chosen)
    table = stacked(tables, "the files", chosen)
    table.parts_are_episodes |= choice.are_episodes
    table.notes.insert(0, choice.note)
    table.dialect["files"] = choice.pattern
    return table


def _check_like_the_first(tables: list[Table], names: list[str]) -> None:
    """Refuse the latest of ``tables`` if its columns differ. ``names`` are those of their files."""
    if tables[-1].columns.keys() != tables[0].columns.keys():
        raise InputError(
            f"{names[0]!r} and {names[len(tables) - 1]!r} have different columns. Name one file, "
            f"or join them into a table with an id for {option('episode')}; "
            "markov_gym.bin_events lines up separate streams."
        )
