"""What the user said about a log, and how messages refer to it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

Names = tuple[str, ...]


@dataclass(frozen=True)
class Options:
    """The keywords of ``load``. For columns, None means "recognise them" and () means "none"."""

    episode: Names | None = None
    time: Names | None = None
    observations: Names | None = None
    actions: Names | None = None
    reward: Names | None = None
    terminated: Names | None = None
    truncated: Names | None = None
    context: Names | None = None
    encode: Callable[[Any], Any] | None = None
    max_gap: float | str | None = None
    missing: Names | None = None
    sheet: str | None = None
    header: int | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    encoding: str | None = None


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
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
