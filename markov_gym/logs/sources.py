"""Choose a source's reader by what it holds, since names often mislead."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Mapping
from json import JSONDecodeError
from pathlib import Path, PurePath
from typing import IO, Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import pyarrow as pa

from markov_gym.logs.formats import array_files, delimited, excel, frames, json_text, pairs
from markov_gym.logs.formats.decoding import as_utf8
from markov_gym.logs.formats.nested import tree_table
from markov_gym.logs.layouts import d3rlpy, d4rl, imitation, lerobot, monitor, rllib, robomimic
from markov_gym.logs.limits import check_size
from markov_gym.logs.names import DATA_SUFFIXES, natural_key
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree, stacked
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError, InputTypeError

_FOLDER_LAYOUTS = (lerobot.data_files, imitation.data_files)
_TREE_LAYOUTS = (d3rlpy.unpack, imitation.unpack, rllib.unpack, robomimic.unpack)
_TABLE_LAYOUTS = (d3rlpy.recognise, d4rl.recognise, lerobot.recognise, monitor.recognise)
_READERS: dict[bytes, Callable[[Any, Options], Table | Tree]] = {
    b"PAR1": frames.read_parquet,
    b"ARROW1": frames.read_arrow,
    b"\xff\xff\xff\xff": frames.read_arrow,
    b"\x89HDF": array_files.read_hdf5,
    b"\x93NUMPY": array_files.read_npy,
    b"\xd0\xcf\x11\xe0": excel.read_workbook,
}
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_PICKLE = (
    "It is a pickle, which can run code and is never loaded. If you trust it, open it yourself "
    "and pass the DataFrame or the arrays to markov_gym.load."
)
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, pa.ArrowException, ParseError),
    *(
        EOFError,
        OSError,
        KeyError,
        RecursionError,
        NotImplementedError,
        UnicodeError,
        JSONDecodeError,
    ),
)
_DEEPEST_WRAPPING = 2


def read_object(source: object, options: Options) -> Table:
    if isinstance(source, io.IOBase):
        content = source.read()
        return _read(io.BytesIO(content.encode() if isinstance(content, str) else content), options)
    if isinstance(source, pd.DataFrame | pd.Series):
        return _laid_out(frames.read_frame(source), options)
    if isinstance(source, np.ndarray):
        return _laid_out(array_files.lone_array(source, options), options)
    if isinstance(source[0] if isinstance(source, list) and source else source, Mapping):
        return _laid_out(Tree(source), options)
    raise InputTypeError(
        f"Cannot load a {type(source).__name__}. Pass a path, a pandas DataFrame or a dict of "
        "arrays; for a list of episodes, use Trajectories.from_episodes."
    )


def read_path(path: Path, options: Options) -> Table:
    if not path.is_dir():
        with path.open("rb") as file:
            return _read(file, options)
    # Spark and Arrow split a table into patient=3/part-0.parquet and so on.
    found = [file for files in _FOLDER_LAYOUTS for file in files(path)]
    found = found or [*path.iterdir(), *path.glob("*=*/**/*")]
    sizes = {str(file.relative_to(path)): file.stat().st_size for file in found if file.is_file()}
    return _read_several(sizes, lambda name: read_path(path / name, options), options)


def _laid_out(found: Table | Tree, options: Options) -> Table:
    may_recognise = options.file.layout != "none"
    if isinstance(found, Tree):
        known = (unpack(found.node, options) for unpack in _TREE_LAYOUTS if may_recognise)
        table = next(filter(None, known), None) or tree_table(found.node, options)
        if len(table) == len(found.lines) and table.parts is None:
            table.row_word, table.row_numbers = "line", np.array(found.lines)
        table.notes += found.notes
        found = table
    known = (recognise(found) for recognise in _TABLE_LAYOUTS if may_recognise and not found.roles)
    return next(filter(None, known), found)


def _read(file: IO[bytes], options: Options, depth: int = 0) -> Table:
    if depth > _DEEPEST_WRAPPING:
        raise InputError("It is an archive of archives. Unpack it first.")
    try:
        file = file if file.seekable() else _in_memory(file)
        start, size, _ = file.read(8), file.seek(0, io.SEEK_END), file.seek(0)
        if start.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
            raise InputError(_PICKLE)
        if start.startswith(b"PK\x03\x04"):
            return _read_zip(file, options, depth)
        for magic, decompress in _DECOMPRESSORS.items():
            if start.startswith(magic):
                return _read(_in_memory(decompress(file)), options, depth + 1)
        for magic, reader in _READERS.items():
            if start.startswith(magic):
                return _laid_out(reader(file, options), options)
    except _DAMAGE as error:
        raise InputError(f"It is damaged or incomplete ({error}). Save it again.") from error
    check_size(n_bytes=size)
    return _read_text(*as_utf8(file.read(), options.file.encoding), options)


def _read_text(content: bytes, encoding: str, notes: list[str], options: Options) -> Table:
    if content[:200].lstrip().lower().startswith((b"<?xml", b"<!doctype", b"<html")):
        raise InputError("It is XML or a web page, not a table. Export the data as CSV.")
    if content.startswith(b"version https://git-lfs"):
        raise InputError("It is only a Git LFS pointer. Fetch the data with: git lfs pull")
    form = options.file.format
    if options.file.separator is not None or options.file.header is not None:
        form = "delimited"
    if form == "json" or (not form and json_text.looks_like_json(content)):
        form, table = "json", _laid_out(json_text.read_json(content), options)
    elif form == "pairs" or (not form and pairs.looks_like_pairs(content)):
        form, table = "pairs", _laid_out(pairs.read_pairs(content, options.file), options)
    else:
        form, table = (
            "delimited",
            _laid_out(delimited.read_delimited(content, options.file), options),
        )
    table.notes[:0] = notes
    table.dialect |= {"format": form, "encoding": encoding}
    return table


def _in_memory(stream: IO[bytes]) -> io.BytesIO:
    buffer = io.BytesIO()
    while block := stream.read(1 << 24):
        check_size(n_bytes=buffer.tell() + len(block))
        buffer.write(block)
    buffer.seek(0)
    return buffer


def _read_zip(file: IO[bytes], options: Options, depth: int) -> Table:
    with zipfile.ZipFile(file) as archive:
        sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        if any(entry.flag_bits & 1 for entry in archive.infolist()):
            raise InputError("It is protected by a password. Unpack it first.")
        if any(member.endswith(".npy") for member in sizes):
            return _laid_out(array_files.read_npz(archive, options), options)
        if any(member.endswith((".pkl", ".pth")) for member in sizes):
            raise InputError(_PICKLE)
        check_size(n_bytes=sum(sizes.values()))
        if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & sizes.keys():
            return _read_several(
                sizes, lambda m: _read(io.BytesIO(archive.read(m)), options, depth + 1), options
            )
    file.seek(0)
    return _laid_out(excel.read_workbook(file, options, "xl/workbook.xml" in sizes), options)


def _read_several(sizes: dict[str, int], read: Callable[[str], Table], options: Options) -> Table:
    """Files with the same columns, such as one for each episode."""
    hidden = [name for name in sizes if PurePath(name).name.startswith((".", "~$"))]
    names = sorted((n for n in sizes.keys() - hidden if not n.endswith("/")), key=natural_key)

    def matching(pattern: str) -> list[str]:
        return [name for name in names if PurePath(name.lower()).match(pattern.lower())]

    def merit(pattern: str) -> tuple[bool, int, bool]:
        """A README.txt, or a few JSON files of settings, may lie beside the data."""
        found, is_text = matching(pattern), pattern in ("*.txt", "*.json")
        is_aside = is_text and len(found) <= 3 and max(names, key=sizes.__getitem__) not in found
        return not is_aside, len(found), not is_text

    patterns = [
        f"*{suffix}"
        for suffix in sorted({PurePath(n).suffix.lower() for n in names} & DATA_SUFFIXES)
    ]
    pattern = options.file.files or max(patterns, key=merit, default="")
    if not (pattern and (chosen := matching(pattern))):
        raise InputError(
            f"It holds no {pattern or 'data'} files and no Minari data set. Name a file."
        )
    tables: list[Table] = []
    for name in chosen:
        try:
            tables.append(read(name))
        except InputError as error:
            raise InputError(f"{name!r}: {error}") from error
        if tables[-1].columns.keys() != tables[0].columns.keys():
            raise InputError(
                f"{chosen[0]!r} and {name!r} have different columns. Name one file, or join them "
                f"into a table with an id for {option('episode')}; markov_gym.bin_events lines up "
                "separate streams."
            )
    table, others = stacked(tables, "the files", chosen), sorted({*names} - {*chosen})
    skipped = f", and not {listed(others, 3)}" if others else ""
    table.notes.insert(0, f"Read {listed(chosen, 3)}{skipped}.")
    table.dialect["files"] = pattern
    return table
