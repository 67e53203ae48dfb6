"""Bytes to text."""

import codecs
import io
import re

from charset_normalizer import from_bytes

from markov_gym.logs.wording import counted, option
from markov_gym.support.errors import InputError

_MIXED = "utf-8 with latin-1"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str, list[str]]:
    """The text in UTF-8 with no byte-order mark, its encoding, and notes on what was doubtful."""
    notes = []
    encoding = encoding or _evident_encoding(content)
    if not encoding:
        encoding = _likely_encoding(content)
        notes.append(
            f"The file is not UTF-8, and was read as {encoding}. If names look wrong, pass "
            f"{option('encoding')}."
        )
    try:
        if encoding == _MIXED:
            text = content.decode("utf-8-sig", "surrogateescape")
            content = text.translate({0xDC00 + byte: byte for byte in range(128, 256)}).encode()
        elif encoding != "utf-8" or not content.isascii():
            content = content.decode(encoding).replace("\ufeff", "").encode()
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"It cannot be decoded as {encoding} ({error}). Pass {option('encoding')}."
        ) from error
    content = content.rstrip(b"\0\x1a")
    if b"\0" in content and not notes and not re.search(rb"[\1-\6\x0e-\x19]", content[:100_000]):
        # Fixed-width exports pad with them, and a logger that loses power leaves a run.
        notes.append(f"Ignored {counted(content.count(0), 'NUL character')}.")
        content = content.replace(b"\0", b"")
    if b"\0" in content[:100_000]:
        raise InputError(
            "It is neither text nor a format that markov_gym reads (Parquet, Arrow, Excel, NPZ, "
            "NPY, HDF5, MATLAB, zarr). Save it as one of those or as CSV, or load it into a "
            "DataFrame."
        )
    return content, encoding, notes


def lines_of(content: bytes) -> io.TextIOWrapper:
    """The lines, whatever ends them, decoded as they are needed."""
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even = content[0:400:2]
    odd = content[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.8 * len(high) and not low.count(0):
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _likely_encoding(content: bytes) -> str:
    text = content.decode("utf-8", "surrogateescape")
    if len(re.findall(r"[^\0-\x7f]", text)) > 3 * len(re.findall("[\udc80-\udcff]", text)):
        return _MIXED  # another program wrote a few bytes into it
    # Western text has lone accents, too few for a detector; other scripts have runs of them.
    lines = [line for line in content[:1_000_000].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    if re.search(rb"[\x80-\xff]{3}", sample):
        best = from_bytes(sample).best()
        if best:
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
