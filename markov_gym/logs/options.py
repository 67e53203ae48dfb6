"""What the user said about a log, and how it overrides a schema."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

from markov_gym.logs.cells.pictures import FrameStore
from markov_gym.logs.names import plain, words
from markov_gym.logs.schema import ColumnSchema, Dialect, Rows, Schema
from markov_gym.logs.wording import listed, option
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

STATED = "you said so"
# The keywords that name columns, and the roles that each settles. It gives the first.
ROLE_KEYWORDS = {
    "episode": ("episode",),
    "time": ("time",),
    "actions": ("action",),
    "reward": ("reward",),
    "terminated": ("terminated", "done", "continues"),
    "truncated": ("truncated",),
    "observations": ("observation",),
}
FILE_KEYWORDS = ("sheet", "header", "separator", "encoding", "axes")
COLUMN_KEYWORDS = (*ROLE_KEYWORDS, "context", "categories", "lagged")
_LISTS = (*COLUMN_KEYWORDS, "missing")
_KEYWORDS = (*_LISTS, *FILE_KEYWORDS, "where", "max_gap", "decimal", "date_format", "encode")


@dataclass(frozen=True)
class Options:
    """One request to read a log.

    Attributes:
        stated: The keywords of ``load`` that were passed. An empty list says "there is none".
        file: The dialect, as far as it is stated.
        frames: Takes the pictures as they are read.
    """

    stated: dict[str, Any]
    file: Dialect
    encode: Callable[[Any], Any] | None
    frames: FrameStore = field(default_factory=FrameStore)

    @classmethod
    def of(cls, keywords: Mapping[str, Any], file: Dialect) -> "Options":
        unknown = keywords.keys() - set(_KEYWORDS)
        if unknown:
            raise InputTypeError(f"There is no option {listed(unknown)}. See markov_gym.load.")
        given = {name: value for name, value in keywords.items() if value is not None}
        if given.get("decimal", ".") not in (".", ","):
            raise InputError(f"{option('decimal')} is {given['decimal']!r}. Pass '.' or ','.")
        encode = given.pop("encode", None)
        if encode is not None and not callable(encode):
            raise InputTypeError(f"encode is {encode!r}. Pass a function of one observation.")
        stated = {name: _in_one_form(name, value) for name, value in given.items()}
        if stated.get("header", file.header) != file.header:
            file = replace(file, skip=None, group_names=None)
        file = replace(file, **{name: stated[name] for name in FILE_KEYWORDS if name in stated})
        Schema(file).check()
        return cls(stated, file, encode)

    def named(self, keyword: str, available: Collection[str]) -> list[str]:
        return look_up(self.stated.get(keyword, ()), available, keyword)

    def wanted(self, available: Collection[str], *keywords: str) -> list[str]:
        """The columns that these options name, whole or by an entry. Other names are ignored."""
        given = [name for keyword in keywords for name in self.stated.get(keyword) or ()]
        return [
            column
            for name in split(given, available)
            for column in matching(name, available) or matching(vector_of(name), available)
        ]


def _in_one_form(keyword: str, value: Any) -> Any:
    if keyword == "where":
        if not isinstance(value, Mapping):
            raise InputTypeError(f"where is {value!r}. Pass a dict, such as {{'type': 'EGV'}}.")
        return {str(column): texts(wanted) for column, wanted in value.items()}
    if keyword == "header":
        return whole_number(value, keyword, 0)
    if keyword == "missing" and isinstance(value, str):
        value = value.split(",")
    if keyword in _LISTS:
        return [text for text in texts(value) if text]
    return str(value)


def vector_of(name: str) -> str:
    """The column that an entry such as ``obs[3]`` belongs to."""
    return re.sub(r"\[[\d, ]+\]$", "", name)


def texts(given: Any) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(entry) for entry in (given if several else [given])]


def state_cells(schema: Schema, options: Options) -> None:
    stated = options.stated
    for name in options.named("categories", schema.columns):
        schema.columns[name].type = "category"
    for spec in schema.columns.values():
        spec.decimal = stated.get("decimal", spec.decimal)
        spec.missing = stated.get("missing", spec.missing)
        if spec.type == "date":
            spec.format = stated.get("date_format", spec.format)


def state_roles(schema: Schema, options: Options) -> None:
    """The columns that had a stated role lose it, and the named ones get it."""
    roles: dict[str, list[str]] = {}
    timed = schema.having("time")
    for keyword, settled_roles in ROLE_KEYWORDS.items():
        if keyword not in options.stated:
            continue
        for name in schema.having(*settled_roles):
            _set_roles(schema, name, set(schema.columns[name].roles) - set(settled_roles))
        for name in options.named(keyword, schema.columns):
            roles[name] = [*roles.pop(name, []), settled_roles[0]]
    for name, given in roles.items():
        compatible = {"time", "reward"} if given == ["observation"] else {"context"}
        kept = compatible.intersection(schema.columns[name].roles)
        _set_roles(schema, name, kept.union(given))
    if timed and timed != schema.having("time"):
        schema.rows = Rows(where=schema.rows.where, time_limit=schema.rows.time_limit)
    if "max_gap" in options.stated:
        schema.rows.max_gap = options.stated["max_gap"]
        schema.rows.working_days = False


def state_context(schema: Schema, options: Options) -> None:
    """Context may also be a time or an id. The hour and its like can be computed from a date."""
    if "context" not in options.stated:
        return
    for name in schema.having("context"):
        _set_roles(schema, name, set(schema.columns[name].roles) - {"context"})
    for entry in split(options.stated["context"], schema.columns):
        if entry in ("hour", "weekday", "month") and not matching(entry, schema.columns):
            source = _date_column(schema, ("date", "clock") if entry == "hour" else ("date",))
            if source is not None:
                schema.columns[entry] = ColumnSchema(of=source)
        for name in look_up([entry], schema.columns, "context"):
            others = set(schema.columns[name].roles) - {"", "unused", "observation"}
            _set_roles(schema, name, others | {"context"})


def _date_column(schema: Schema, types: tuple[str, ...]) -> str | None:
    """The time, if it is a date; or else the first column of one of these types."""
    timed = schema.having("time")
    if len(timed) > 1 or (timed and schema.columns[timed[0]].format):
        return timed[0]
    candidates = (*timed, *schema.columns)
    return next((name for name in candidates if schema.columns[name].type in types), None)


def state_alignment(schema: Schema, options: Options) -> None:
    if "lagged" in options.stated:
        for name in schema.having("action", "reward"):
            schema.columns[name].alignment = "same row"
        for name in options.named("lagged", schema.columns):
            schema.columns[name].alignment = "previous step"


def _set_roles(schema: Schema, name: str, roles: set[str]) -> None:
    spec = schema.columns[name]
    if roles.isdisjoint(spec.roles):
        spec.alignment = "same row"
    schema.assign(name, "+".join(sorted(roles)) or "unused", STATED if roles else "not named")


def split(wanted: Sequence[str], available: Collection[str]) -> list[str]:
    """Names that were joined by commas, one by one. The comma in ``obs[0,1]`` joins none."""
    found = []
    for text in wanted:
        parts = [text] if text in available else re.split(r",(?![\d, ]*\])", text)
        found += [part.strip() for part in parts]
    return found


def look_up(wanted: Sequence[str], available: Collection[str], argument: str) -> list[str]:
    """A name matches itself in any case, a pattern such as ``obs_*``, or a family (``obs``)."""
    found: list[str] = []
    for name in split(wanted, available):
        matched = matching(name, available)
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
