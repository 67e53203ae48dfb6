"""Tell a file's format from its content, and a damaged file from the errors of its reader."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from json import JSONDecodeError
from typing import IO
from xml.etree.ElementTree import ParseError

import pyarrow as pa

from markov_gym.logs.formats import matlab
from markov_gym.logs.formats.text import json_text, pairs
from markov_gym.logs.options import Options
from markov_gym.support.errors import InputError

# The bytes with which the files of each format begin.
_SIGNATURES = {
    "pickle": (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
    "zip": (b"PK\x03\x04",),
    "gzip": (b"\x1f\x8b",),
    "bzip2": tuple(b"BZh%d1AY" % level for level in range(1, 10)),
    "xz": (b"\xfd7zXZ",),
    "parquet": (b"PAR1",),
    "arrow": (b"ARROW1", b"\xff\xff\xff\xff"),
    "hdf5": (b"\x89HDF",),
    "npy": (b"\x93NUMPY",),
    "xls": (b"\xd0\xcf\x11\xe0",),
}
_SIGNS_OF_DAMAGE = (
    EOFError,
    JSONDecodeError,
    KeyError,
    NotImplementedError,
    OSError,
    ParseError,
    RecursionError,
    UnicodeError,
    lzma.LZMAError,
    pa.ArrowException,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def refusing_damage() -> Iterator[None]:
    try:
        yield
    except MemoryError:  # Arrow's is one of its own exceptions too, and is no sign of damage
        raise
    except _SIGNS_OF_DAMAGE as error:
        raise InputError(f"It is damaged or incomplete ({error}). Save it again.") from error


def format_of(file: IO[bytes]) -> str:
    start = file.read(matlab.HEADER_LENGTH)
    file.seek(0)
    for name, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return name
    return "matlab" if matlab.version_of(start) else "text"


def text_format(content: bytes, options: Options) -> str:
    if options.file.separator is not None or options.file.header is not None:
        return "delimited"
    if options.file.format:
        return options.file.format
    if json_text.looks_like_json(content):
        return "json"
    return "pairs" if pairs.looks_like_pairs(content) else "delimited"
