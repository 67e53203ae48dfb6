"""Decide what each column is for."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from markov_gym.logs.tables import calendar, identifiers, names, successors
from markov_gym.logs.tables.clocks import Clock, check_unused_times, find_clocks, named_clock
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.lookup import look_up, matching
from markov_gym.logs.tables.observations import choose_observations
from markov_gym.logs.tables.options import Options, listed, option
from markov_gym.logs.tables.spacing import steps_within
from markov_gym.logs.tables.table import Table
from markov_gym.support.errors import InputError

_EXCLUSIVE = ("episode", "time", "observations", "actions", "reward", "terminated", "truncated")


@dataclass
class Roles:
    """The columns in each role. ``groups`` numbers the rows by their part and their ids."""

    groups: np.ndarray
    episode: list[Column] = field(default_factory=list)
    clock: Clock | None = None
    observations: list[Column] = field(default_factory=list)
    context: list[Column] = field(default_factory=list)
    successors: dict[str, Column] = field(default_factory=dict)
    actions: list[Column] = field(default_factory=list)
    reward: list[Column] = field(default_factory=list)
    terminated: list[Column] = field(default_factory=list)
    truncated: list[Column] = field(default_factory=list)
    first: list[Column] = field(default_factory=list)
    last: list[Column] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)


def assign_roles(table: Table, columns: dict[str, Column], options: Options) -> Roles:
    return _Assignment(table, columns, options).roles


class _Assignment:
    """Hands out the columns: first those the user named, then by name, then by their values."""

    def __init__(self, table: Table, columns: dict[str, Column], options: Options) -> None:
        self.table, self.columns, self.options = table, columns, options
        self.roles = Roles(np.zeros(len(table), np.int64) if table.parts is None else table.parts)
        self.named = self._named_columns()
        taken = {column.name for chosen in self.named.values() for column in chosen}
        self.free = [column for column in columns.values() if column.name not in taken]
        self._leave_out(lambda column: not column.known.any(), "empty")
        self._assign_signals()
        self._assign_successors()
        self._assign_episode_and_time()
        self._assign_observations()

    def _named_columns(self) -> dict[str, list[Column]]:
        named: dict[str, list[Column]] = {}
        roles: dict[str, str] = {}
        for role in _EXCLUSIVE:
            if (wanted := getattr(self.options, role)) is not None:
                named[role] = [self.columns[n] for n in look_up(wanted, self.columns, role)]
                for column in named[role]:
                    _check_readable(column)
                    other = roles.setdefault(column.name, role)
                    if other != role and {other, role} != {"time", "observations"}:
                        raise InputError(
                            f"{column.name!r} is named in both {option(other)} and "
                            f"{option(role)}. Give each column one role."
                        )
        return named

    def _take(self, fits: Callable[[Column], object]) -> list[Column]:
        taken = [column for column in self.free if fits(column)]
        self.free = [column for column in self.free if column not in taken]
        return taken

    def _leave_out(self, fits: Callable[[Column], object], reason: str) -> None:
        self.roles.unused.update((column.name, reason) for column in self._take(fits))

    def _role(self, role: str, *tests: Callable[[Column], object]) -> list[Column]:
        """The named columns, or else those that pass the first test that any column passes."""
        if role in self.named:
            return self.named[role]
        return next((taken for test in tests if (taken := self._take(test))), [])

    def _assign_signals(self) -> None:
        def flag(spellings: frozenset[str]) -> Callable[[Column], bool]:
            return lambda c: (
                names.plain(c.name, names.FLAG_QUALIFIERS) in spellings and c.flags is not None
            )

        # Single letters are a convention only in company: a, b, c are just three columns.
        initials = {re.sub(r"t$|\d+$", "", names.plain(name)) for name in self.columns}
        has_state = bool(initials & {"s", "o", *names.OBSERVATION})
        terse = "b" not in initials and ({"a", "r"} <= initials or has_state)

        def letter(initial: str) -> Callable[[Column], object]:
            return lambda c: terse and re.fullmatch(rf"{initial}(t|\d*)", names.plain(c.name))

        roles = self.roles
        roles.terminated = self._role(
            "terminated", flag(names.TERMINATED), flag(names.DONE - {"end"}), flag(names.DONE)
        ) or self._role("terminated", lambda c: letter("d")(c) and c.flags is not None)
        roles.truncated = self._role("truncated", flag(names.TRUNCATED))
        if roles.terminated:  # beside "terminated", "done" adds the ends of other kinds
            roles.truncated = roles.truncated + self._role("truncated", flag(names.DONE))
        elif continues := self._role("terminated", flag(names.CONTINUES)):
            roles.terminated = [
                replace(c, kind="number", values=1.0 - np.asarray(c.flags)) for c in continues
            ]
        # A flag such as "start" or "reset" may be an action, unless the first row has it too.
        roles.first = self._take(
            lambda c: (
                flag(names.FIRST)(c)
                and (len(names.words(c.name)) > 1 or _marks_starts(np.asarray(c.flags)))
            )
        )
        roles.last = self._take(lambda c: names.plain(c.name) == "islast" and c.flags is not None)
        # Passing over a damaged flag would join the episodes, and test the flag as state.
        ends = roles.terminated or self._role(
            "terminated", lambda c: names.plain(c.name) in ("done", "dones", "terminated")
        )
        for column in ends + roles.truncated:
            if column.flags is None:
                raise InputError(
                    f"The column {column.name!r} cannot mark the ends of episodes: it holds more "
                    f"than true and false, or 1 and 0. Correct it, name another with "
                    f"{option('terminated')}, or pass {option('terminated', '')}."
                )
        roles.actions = self._role(
            "actions",
            lambda c: names.plain(c.name) in names.ACTION,
            lambda c: names.in_family(c.name, names.ACTION) and c.kind != "date",
            lambda c: names.words(c.name)[-1:] == ("action",) and _is_current(c.name),
            letter("a"),
            lambda c: names.is_previous(c.name, names.ACTION),
        )
        self._leave_out(
            lambda c: names.plain(c.name) in names.REWARD and _is_sparse(c), "mostly empty"
        )
        roles.reward = self._role(
            "reward",
            lambda c: names.plain(c.name) in names.REWARD - {"nextreward"},
            lambda c: names.plain(c.name, frozenset("t")) in names.REWARD,
            lambda c: letter("r")(c) and names.plain(c.name) in ("r", "rt"),
            lambda c: names.is_previous(c.name, names.REWARD) and c.is_scalar_number,
        )
        for column in roles.actions + roles.reward:
            _check_readable(column)
        if len(roles.reward) > 1 or not all(c.is_scalar_number for c in roles.reward):
            raise InputError(
                f"The reward must be one number a row, which {listed(c.name for c in roles.reward)}"
                f" is not. Name a column with {option('reward')}, or pass {option('reward', '')}."
            )

    def _assign_successors(self) -> None:
        found = successors.by_name(self.columns, self.free, self.named.get("observations", []))
        if not found and not self.table.has_header:
            found = successors.by_values(self.free)
        self.roles.successors = found
        self._take(lambda column: column in found.values())
        spare = successors.later_names(self.columns)
        self._leave_out(lambda column: column.name in spare, "the next row's value")

    def _assign_episode_and_time(self) -> None:
        roles = self.roles
        acts = bool(roles.actions or roles.reward)
        # Whatever their values, obs_3 and a column with a next_ counterpart are state.
        pool = [
            column
            for column in self.free
            if column.name not in roles.successors
            and not (
                acts and re.fullmatch(r"(obs|observation|state)s?\d*", names.plain(column.name))
            )
        ]

        def identify(found: list[Column]) -> None:
            roles.episode += found
            roles.groups = identifiers.refined(roles.groups, *found)
            used = {column.name for column in found}
            pool[:] = [column for column in pool if column.name not in used]
            self._take(lambda column: column.name in used)

        search = "episode" not in self.named
        if search:
            identify(identifiers.named_identifiers(pool, roles.groups))
        elif any(column.values.ndim > 1 for column in self.named["episode"]):
            raise InputError(f"{option('episode')} names a column of arrays. Name an id column.")
        else:
            identify([identifiers.filled_down(column) for column in self.named["episode"]])
        clocks = find_clocks(pool, roles.groups)
        roles.clock = self._best_clock(clocks)
        if search:
            timed = {name for clock in clocks for name in clock.sources}
            others = [column for column in pool if column.name not in timed]
            found = []
            if roles.clock is not None and not roles.clock.is_index:
                found = identifiers.panel_identifiers(others, roles.groups, roles.clock.time)
            marked = roles.terminated or roles.truncated or roles.first or roles.successors
            is_alone = sum(column.name not in timed for column in self.free) < 2
            if not (found or marked or is_alone or roles.groups.any()):
                found = identifiers.block_identifiers(others, self.table.has_header)
            if found:
                identify(found)
                clocks = find_clocks(pool, roles.groups)
                roles.clock = self._best_clock(clocks)
        if "time" not in self.named and (roles.clock is None or roles.clock.is_index):
            timed = {name for clock in clocks for name in clock.sources}
            check_unused_times([column for column in pool if column.name not in timed])
            for column in pool:
                if "date_format" in column.remark:
                    _check_readable(column)
        self._take(lambda column: roles.clock is not None and column.name in roles.clock.sources)
        timed = {name for clock in clocks for name in clock.sources}
        self._leave_out(lambda c: c.name in timed and not _is_cycle(c), "an index or a time")

    def _best_clock(self, clocks: list[Clock]) -> Clock | None:
        if "time" in self.named:
            return named_clock(self.named["time"]) if self.named["time"] else None
        roles = self.roles
        for clock in clocks:
            steps = steps_within(clock.time.values, roles.groups)
            # A row number says nothing within interleaved episodes, and a simulator outruns a
            # coarse wall clock.
            if clock.is_index and np.count_nonzero(np.diff(roles.groups)) > roles.groups.max():
                continue
            if roles.successors and clock.time.kind != "number" and np.mean(steps == 0) > 0.05:
                continue
            if steps.any():
                return clock
        return None

    def _assign_observations(self) -> None:
        roles = self.roles
        if self.options.context is not None:
            roles.context = [c for name in self.options.context for c in self._context(name)]
            given = {column.name for column in roles.context}
            self._take(lambda column: column.name in given)
        if "observations" in self.named:
            roles.observations = self.named["observations"]
            self._leave_out(lambda column: True, "not named")
        else:
            cycles = self._take(lambda c: _is_cycle(c) and c.name not in roles.successors)
            roles.observations, reasons = choose_observations(
                self.free, acts=bool(roles.actions or roles.reward), paired=roles.successors.keys()
            )
            roles.unused.update(reasons)
            if self.options.context is None and not _is_family(roles.observations):
                roles.context = cycles
            else:
                roles.unused.update((column.name, "an index or a time") for column in cycles)
        in_context = {column.name for column in roles.context}
        roles.observations = [c for c in roles.observations if c.name not in in_context]
        if not roles.observations:
            raise InputError(
                f"No column is left to be an observation among {listed(self.columns)}. Name them "
                f"with {option('observations')}, or check {option('separator')}."
            )
        state = {column.name for column in roles.observations + roles.context}
        for name in [name for name in roles.successors if name not in state]:
            roles.unused[roles.successors.pop(name).name] = "the next row's value"
        for column in (*roles.observations, *roles.context, *roles.successors.values()):
            _check_readable(column)
        roles.unused = {name: why for name, why in roles.unused.items() if name not in state}

    def _context(self, entry: str) -> list[Column]:
        if entry not in self.columns and "," in entry:
            return [column for name in entry.split(",") for column in self._context(name.strip())]
        if entry in calendar.DERIVED_CONTEXT and not matching(entry, self.columns):
            best = [self.roles.clock.time] if self.roles.clock else []
            for time in (*best, *self.columns.values()):
                if time.kind == "date" or (time.kind == "clock" and entry == "hour"):
                    return [calendar.derived(entry, time)]
        found = [self.columns[name] for name in look_up([entry], self.columns, "context")]
        return [replace(c, kind="number") if c.kind in ("date", "clock") else c for c in found]


def _check_readable(column: Column) -> None:
    if column.kind == "unreadable":
        raise InputError(f"Cannot read the column {column.name!r}: {column.remark}.")


def _is_current(name: str) -> bool:
    return not {"next", "prev", "previous", "last", "best", "optimal"} & set(names.words(name))


def _marks_starts(flags: np.ndarray) -> bool:
    return bool(flags[0] and not np.any(flags[1:] & flags[:-1]))


def _is_sparse(column: Column) -> bool:
    return bool(column.known.mean() < 0.3)


def _is_cycle(column: Column) -> bool:
    is_short = column.kind == "text" or (column.is_scalar_number and np.nanmax(column.values) <= 24)
    return names.plain(column.name) in names.CYCLES and bool(is_short) and column.n_distinct > 1


def _is_family(columns: list[Column]) -> bool:
    return all(names.in_family(column.name, names.OBSERVATION) for column in columns)
