"""How to read a log: all that a guess decided, in a form that can be edited and handed back."""

import json
import os
import tomllib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from markov_gym.logs.formats.text.decoding import as_utf8
from markov_gym.logs.wording import listed
from markov_gym.support.atomic import atomic_write
from markov_gym.support.errors import InputError

FORMAT_VERSION = 1
FLAG_ROLES = ("terminated", "done", "continues", "truncated", "first", "last")
STEP_ROLES = ("observation", "context", "next", "action", "reward")
USED_ROLES = (*STEP_ROLES, "time", "episode", *FLAG_ROLES)
ROLES = (*USED_ROLES, "unused")
_CONTROL_CHARACTERS = {code: rf"\u{code:04x}" for code in range(0x7F, 0xA0)}
_ALIGNED_ROLES = {
    "same row": ROLES,
    "previous step": ("action", "reward"),
    "first row": ("episode",),
    "last action": FLAG_ROLES,
    "episode end": FLAG_ROLES,
    "stays set": ("terminated", "done", "continues", "truncated"),
}


@dataclass(slots=True)
class Dialect:
    """How a file becomes a table. An entry that is None is found from each file."""

    layout: str | None = None
    files: str | None = None
    format: Literal["delimited", "json", "pairs"] | None = None
    encoding: str | None = None
    sheet: str | list | None = None
    separator: str | None = None
    unquoted_arrays: bool | None = None
    header: int | None = None
    group_names: bool | None = None
    skip: int | None = None
    comments: Literal["marked", "marked and short"] | None = None
    footer: bool | None = None
    other_lines: Literal["skip", "cut"] | None = None
    axes: Literal["step", "step,episode", "episode,step"] | None = None


@dataclass(slots=True)
class Rows:
    """Which rows count, their order, and where they are cut."""

    where: dict = field(default_factory=dict)
    interleaved: bool = True
    order: Literal["time", "newest first", "countdown"] = "time"
    restarts: Literal["never", "at the start", "at every fall"] = "never"
    max_gap: int | float | str | None = None
    working_days: bool = False
    first_step: int | None = None
    time_limit: int | None = None


@dataclass(slots=True)
class ColumnSchema:
    """What one column is for, and how its cells are read. Join two roles with ``+``."""

    role: str = "unused"
    type: Literal[
        "number", "discrete", "category", "array", "picture", "date", "clock", "unreadable"
    ] = "number"
    alignment: str = "same row"
    of: str | None = None
    format: str | None = None
    decimal: Literal[".", ","] = "."
    missing: list = field(default_factory=list)
    reason: str = field(default="", compare=False)

    @property
    def roles(self) -> list[str]:
        return self.role.replace(" ", "").split("+")

    def has_role(self, *roles: str) -> bool:
        """Whether it has any of these roles."""
        return not set(roles).isdisjoint(self.roles)


@dataclass(slots=True)
class Schema:
    """How to read a log. Get one from :func:`guess_schema`, edit it, and pass it to ``load``.

    Attributes:
        columns: Each column's role, type and alignment. Variables come in this order.
        reasons: Why each entry of ``file`` and ``rows`` was guessed.

    >>> import markov_gym as mg
    >>> log = {"level": [5.1, 4.2, 6.3], "dose": [0, 2, 1]}
    >>> schema = mg.guess_schema(log)
    >>> schema.columns["dose"].role = "action"
    >>> mg.load(log, schema=schema)
    Trajectories(1 episode(s), 3 step(s), 1 observation and 1 action variables)
    """

    file: Dialect = field(default_factory=Dialect)
    rows: Rows = field(default_factory=Rows)
    columns: dict[str, ColumnSchema] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict, compare=False)

    def having(self, *roles: str) -> list[str]:
        """The names of the columns that have one of these roles."""
        return [name for name, spec in self.columns.items() if spec.has_role(*roles)]

    def assign(self, name: str, role: str, reason: str) -> None:
        """Give a column a role, and the last place among the columns that have it."""
        spec = self.columns.pop(name)
        spec.role = role
        spec.reason = reason
        self.columns[name] = spec

    def check(self) -> None:
        """Raise InputError for an entry that has no meaning."""
        _check_entries("[file]", Dialect, asdict(self.file))
        _check_entries("[rows]", Rows, asdict(self.rows))
        for name, spec in self.columns.items():
            _check_entries(f"The column {name!r}", ColumnSchema, asdict(spec))
            problem = self._problem_with(spec)
            if problem:
                raise InputError(f"The column {name!r} has {problem}.")

    def _problem_with(self, spec: ColumnSchema) -> str:
        roles = set(spec.roles) - {"context"}
        may_be_joined = "observation" in roles and roles <= {"observation", "time", "reward"}
        if not roles <= set(ROLES) or (len(roles) > 1 and not may_be_joined):
            return f"the role {spec.role!r}. Give each column one role of {listed(ROLES, 20)}"
        if not spec.has_role("unused", *_ALIGNED_ROLES.get(spec.alignment, ())):
            fitting = [name for name, own in _ALIGNED_ROLES.items() if spec.has_role(*own)]
            return f"the alignment {spec.alignment!r}. Its role takes {listed(fitting)}"
        if (spec.of or "next" in roles) and spec.of not in self.columns:
            return f"of = {spec.of!r}. Name the column that it derives from"
        return ""

    def to_toml(self) -> str:
        """The text that :meth:`save` writes, with the reasons as comments."""
        lines = [f"format_version = {FORMAT_VERSION}"]
        for section, part in (("file", self.file), ("rows", self.rows)):
            lines += ["", f"[{section}]"]
            for key, value in _changed(part).items():
                lines.append(_toml_line(key, value, self.reasons.get(key, "")))
        lines += ["", "[columns]"]
        for name, spec in self.columns.items():
            entry = {"role": spec.role, "type": spec.type}
            if spec.has_role("action", "reward"):
                entry["alignment"] = spec.alignment
            lines.append(_toml_line(_toml(name), entry | _changed(spec), spec.reason))
        return "\n".join(lines) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned TOML file. A failed write leaves ``path`` as it was."""
        with atomic_write(path) as file:
            file.write(self.to_toml().encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Schema":
        """Open a saved schema. Raises InputError if it is not one, or is of a newer version."""
        try:
            content, _, _ = as_utf8(Path(path).expanduser().read_bytes(), None)
            saved = tomllib.loads(content.decode())
            version = saved.pop("format_version", None)
            if version != FORMAT_VERSION:
                raise InputError(
                    f"Its format_version is {version!r}, and markov_gym reads {FORMAT_VERSION}. "
                    "Upgrade markov_gym, or write the schema again with 'markov-gym inspect'."
                )
            _check_entries("It", dict, saved)
            columns = saved.get("columns", {})
            return cls(
                Dialect(**_check_entries("[file]", Dialect, saved.get("file", {}))),
                Rows(**_check_entries("[rows]", Rows, saved.get("rows", {}))),
                {
                    name: ColumnSchema(**_check_entries(f"The column {name!r}", ColumnSchema, spec))
                    for name, spec in columns.items()
                },
            )
        except (InputError, RecursionError, tomllib.TOMLDecodeError) as error:
            raise InputError(f"The schema {path} cannot be used. {error}") from error

    def __str__(self) -> str:
        entries = (_changed(self.file) | _changed(self.rows)).items()
        settings = [[key, _toml(value), self.reasons.get(key, "")] for key, value in entries]
        columns = [["column", "role", "type", "alignment", "reason"]]
        for name, spec in self.columns.items():
            more = {
                k: v for k, v in _changed(spec).items() if k in ("format", "decimal", "missing")
            }
            kind = " ".join([spec.type, *(f"{k}={_toml(v)}" for k, v in more.items())])
            role = f"{spec.role} of {spec.of}" if spec.of else spec.role
            columns.append([name, role, kind, spec.alignment, spec.reason])
        return "\n\n".join(_aligned(rows) for rows in (columns, settings) if rows)


_ENTRIES: dict[type, dict] = {kind: get_type_hints(kind) for kind in (Dialect, Rows, ColumnSchema)}
_ENTRIES[dict] = dict.fromkeys(("file", "rows", "columns"), dict)


def _check_entries(place: str, kind: type, entries: Any) -> dict[str, Any]:
    if not isinstance(entries, dict):
        raise InputError(f'{place} is {entries!r}. Write a table, such as {{ role = "action" }}.')
    for key, value in entries.items():
        hint = _ENTRIES[kind].get(key)
        if hint is None:
            raise InputError(f"{place} has {key!r}. Choose from {listed(_ENTRIES[kind], 20)}.")
        forms = (hint,) if get_origin(hint) is Literal else get_args(hint) or (hint,)
        words = [word for form in forms for word in get_args(form)]
        types = tuple(form for form in forms if isinstance(form, type))
        is_allowed = value in words or isinstance(value, types)
        is_negative = isinstance(value, int) and value < 0
        if is_negative or not is_allowed:
            wanted = listed(words, 20) or f"a value of type {types[0].__name__}, not negative"
            raise InputError(f"{place} has {key} = {value!r}. It takes {wanted}.")
    return entries


def _changed(part: Any) -> dict[str, Any]:
    usual = asdict(type(part)())
    return {k: value for k, value in asdict(part).items() if value != usual[k] and k != "reason"}


def _toml_line(key: str, value: Any, reason: str) -> str:
    line = f"{key} = {_toml(value)}"
    comment = " ".join(reason.split())
    return f"{line}  # {comment}" if comment else line


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{k if k in _ENTRIES[ColumnSchema] else _toml(k)} = {_toml(v)}"
            for k, v in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    text = json.dumps(value, ensure_ascii=False).translate(_CONTROL_CHARACTERS)
    return repr(float(value)) if isinstance(value, float) else text


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
