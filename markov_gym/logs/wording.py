"""How messages refer to options, names and counts."""

from collections.abc import Iterable
from typing import Any


def option(name: str, value: object = None) -> str:
    """An option as Python and the command line spell it.

    >>> option("date_format"), option("decimal", ",")
    ('date_format= (--date-format)', "decimal=',' (--decimal ',')")
    """
    flag = "--" + name.replace("_", "-")
    return f"{name}= ({flag})" if value is None else f"{name}={value!r} ({flag} {value!r})"


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names or values, quoted, and shortened so that a wide file cannot flood a message."""
    texts = [str(name) for name in names]
    shown = ", ".join(repr(text if len(text) < 60 else text[:56] + "...") for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(count: Any, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
