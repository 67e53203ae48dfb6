"""Match the names that a user typed with those that a log has."""

from collections.abc import Collection, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase

from markov_gym.logs.tables.names import plain, words
from markov_gym.logs.tables.options import listed, option
from markov_gym.support.errors import InputError


def look_up(wanted: Sequence[str], available: Collection[str], argument: str) -> list[str]:
    """A name matches itself in any case, a pattern such as ``obs_*``, or a family (``obs``)."""
    found: list[str] = []
    for entry in wanted:
        for name in [entry] if entry in available else entry.split(","):
            matched = matching(name.strip(), available)
            if not matched:
                close = get_close_matches(name, available, n=1)
                hint = f"Did you mean {close[0]!r}? " if close else ""
                raise InputError(
                    f"{option(argument)} names {name!r}, which is not in the data. {hint}"
                    f"Choose from {listed(available, 30)}."
                )
            found += matched
    return list(dict.fromkeys(found))


def matching(name: str, available: Collection[str]) -> list[str]:
    if name in available:
        return [name]
    if "*" in name:
        return [other for other in available if fnmatchcase(other.lower(), name.lower())]
    start = words(name)
    same = [other for other in available if start and plain(other) == plain(name)]
    return same or [other for other in available if start and words(other)[: len(start)] == start]
