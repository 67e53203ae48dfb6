"""Choose a file's reader by what the file holds, since names often mislead."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import IO, Any, BinaryIO
from xml.etree.ElementTree import ParseError

import pyarrow as pa

from markov_gym.logs.formats import delimited, excel, hdf5, json_text, npz, pairs, parquet
from markov_gym.logs.formats.decoding import as_utf8
from markov_gym.logs.formats.suffixes import DATA_SUFFIXES
from markov_gym.logs.tables import limits
from markov_gym.logs.tables.names import natural_key
from markov_gym.logs.tables.options import Options, listed, option
from markov_gym.logs.tables.table import Table, stacked
from markov_gym.support.errors import InputError

_READERS: dict[bytes, Callable[[BinaryIO, Options], Table]] = {
    b"PAR1": parquet.read_parquet,
    b"ARROW1": parquet.read_arrow,
    b"\xff\xff\xff\xff": parquet.read_arrow,
    b"\x89HDF": hdf5.read_hdf5,
    b"\x93NUMPY": npz.read_npy,
    b"\xd0\xcf\x11\xe0": excel.read_workbook,
}
_DECOMPRESSORS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_PICKLE = (
    "It is a pickle, which can run code and is never loaded. If you trust it, open it yourself "
    "and pass the DataFrame or the arrays to markov_gym.load."
)
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, pa.ArrowException, ParseError),
    *(EOFError, OSError, KeyError, RecursionError, NotImplementedError),
)
_DEEPEST_WRAPPING = 2


def read_path(path: Path, options: Options) -> Table:
    if not path.is_dir():
        with path.open("rb") as file:
            return read_stream(file, options)
    partitions = path.glob("*=*/**/*")  # as Spark and Arrow split a table: patient=3/part-0.parquet
    files = {str(f.relative_to(path)): f for f in (*path.iterdir(), *partitions) if f.is_file()}
    return _read_several(list(files), lambda name: read_path(files[name], options))


def read_stream(file: BinaryIO, options: Options, depth: int = 0) -> Table:
    try:
        return _read(file if file.seekable() else _in_memory(file), options, depth)
    except _DAMAGE as error:
        raise InputError(f"It is damaged or incomplete ({error}). Save it again.") from error


def _read(file: BinaryIO, options: Options, depth: int) -> Table:
    start = file.read(8)
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if depth > _DEEPEST_WRAPPING:
        raise InputError("It is an archive of archives. Unpack it first.")
    if start.startswith(_PICKLE_STARTS):
        raise InputError(_PICKLE)
    if start.startswith(b"PK\x03\x04"):
        return _read_zip(file, options, depth)
    for magic, decompress in _DECOMPRESSORS.items():
        if start.startswith(magic):
            return _read(_in_memory(decompress(file)), options, depth + 1)
    for magic, reader in _READERS.items():
        if start.startswith(magic):
            return reader(file, options)
    limits.check_bytes(size)
    content, notes = as_utf8(file.read(), options.encoding)
    if content[:200].lstrip().lower().startswith((b"<?xml", b"<!doctype", b"<html")):
        raise InputError("It is XML or a web page, not a table. Export the data as CSV.")
    if content.startswith(b"version https://git-lfs"):
        raise InputError("It is only a Git LFS pointer. Fetch the data with: git lfs pull")
    may_guess = options.separator is None and options.header is None
    if may_guess and json_text.looks_like_json(content):
        table = json_text.read_json(content, options)
    elif may_guess and pairs.looks_like_pairs(content):
        table = pairs.read_pairs(content)
    else:
        table = delimited.read_delimited(content, options)
    table.notes[:0] = notes
    return table


def _in_memory(stream: IO[bytes]) -> io.BytesIO:
    buffer = io.BytesIO()
    while block := stream.read(1 << 24):
        limits.check_bytes(buffer.tell() + len(block))
        buffer.write(block)
    buffer.seek(0)
    return buffer


def _read_zip(file: BinaryIO, options: Options, depth: int) -> Table:
    with zipfile.ZipFile(file) as archive:
        members = archive.namelist()
        if any(member.endswith(".npy") for member in members):
            return npz.read_npz(archive, options)
        if any(member.endswith((".pkl", ".pth")) for member in members):
            raise InputError(_PICKLE)
        if any(entry.flag_bits & 1 for entry in archive.infolist()):
            raise InputError("It is protected by a password. Unpack it first.")
        limits.check_bytes(sum(entry.file_size for entry in archive.infolist()))
        if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.intersection(members):
            return _read_several(
                members, lambda name: _read(io.BytesIO(archive.read(name)), options, depth + 1)
            )
    file.seek(0)
    return excel.read_workbook(file, options, is_xlsx="xl/workbook.xml" in members)


def _read_several(names: list[str], read: Callable[[str], Table]) -> Table:
    """Files with the same columns, such as one for each episode."""
    visible = [name for name in names if not PurePath(name).name.startswith((".", "~$"))]
    by_suffix: dict[str, list[str]] = {}
    for name in sorted(visible, key=natural_key):
        if (suffix := PurePath(name).suffix.lower()) in DATA_SUFFIXES:
            by_suffix.setdefault(suffix, []).append(name)
    if not by_suffix:
        raise InputError("It holds no data files and no Minari data set. Name a file.")
    # A README.txt or a config.json may lie beside the data.
    chosen = max(by_suffix.items(), key=lambda i: (len(i[1]), i[0] not in (".txt", ".json")))[1]
    tables: list[Table] = []
    for name in chosen:
        try:
            tables.append(read(name))
        except ValueError as error:
            raise InputError(f"{name!r}: {error}") from error
        if tables[-1].columns.keys() != tables[0].columns.keys():
            raise InputError(
                f"{chosen[0]!r} and {name!r} have different columns. Name one file, or join them "
                f"into a table with an id for {option('episode')}; markov_gym.bin_events lines up "
                "separate streams."
            )
    table = stacked(tables, "the files", chosen)
    others = [name for name in visible if name not in set(chosen) and not name.endswith("/")]
    skipped = f", and not {listed(others, 3)}" if others else ""
    table.notes.insert(0, f"Read {listed(chosen, 3)}{skipped}.")
    return table
