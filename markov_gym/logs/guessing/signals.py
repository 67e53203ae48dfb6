"""Find the actions, the reward, and the flags that start and end episodes."""

import re
from collections.abc import Callable, Container

import numpy as np

from markov_gym.logs import names
from markov_gym.logs.cells.column import Column
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.names import plain, words
from markov_gym.logs.wording import counted, listed, option

_USUAL = "a usual name"


def _first_found(draft: Draft, keyword: str, role: str, *tests: Callable[[Column], object]) -> bool:
    """Give the role to the columns that pass the first test that any column passes."""
    return keyword not in draft.settled and any(draft.take(test, role, _USUAL) for test in tests)


def _is_terse(draft: Draft) -> bool:
    """Single letters are a convention only in company: a, b, c are just three columns."""
    initials = {re.sub(r"t$|\d+$", "", plain(name)) for name in draft.columns}
    has_state = bool(initials & {"s", "o", *names.OBSERVATION})
    return "b" not in initials and ({"a", "r"} <= initials or has_state)


def guess_actions_and_reward(draft: Draft) -> None:
    terse = _is_terse(draft)
    is_guessed = _first_found(
        draft,
        "actions",
        "action",
        lambda c: plain(c.name) in names.ACTION,
        lambda c: names.in_family(c.name, names.ACTION) and c.kind != "date",
        lambda c: words(c.name)[-1:] == ("action",) and _is_current(c.name),
        lambda c: terse and re.fullmatch(r"a(t|\d*)", plain(c.name)),
        lambda c: names.is_previous(c.name, names.ACTION),
    )
    sparse = [c for c in draft.free() if plain(c.name) in names.REWARD and c.known.mean() < 0.3]
    draft.give(sparse, "unused", "mostly empty")
    _first_found(
        draft,
        "reward",
        "reward",
        lambda c: plain(c.name) in names.REWARD - {"nextreward"},
        lambda c: plain(c.name, frozenset("t")) in names.REWARD,
        lambda c: terse and plain(c.name) in ("r", "rt"),
        lambda c: names.is_previous(c.name, names.REWARD) and c.is_scalar_number,
    )
    # Such as "action_potential", or "act_temp" beside "set_temp".
    amounts = [c.name for c in draft.having("action") if c.is_scalar_number and not c.is_whole]
    usual = r"((prev|previous|last)?act(ion)?s?|at?)\d*"
    loose = [name for name in amounts if not re.fullmatch(usual, plain(name))]
    if loose and is_guessed and not draft.having("reward"):
        draft.warn(
            f"By name alone, {listed(loose)} was read as the action. If it is a measurement, pass "
            f"{option('actions', '')}."
        )


def guess_flags(draft: Draft) -> None:
    def called(column: Column) -> str:
        return plain(column.name, names.FLAG_QUALIFIERS)

    def flag(spellings: Container[str]) -> Callable[[Column], bool]:
        return lambda column: called(column) in spellings and _may_cut(draft, column)

    def goes_on(column: Column) -> bool:
        return called(column) in names.CONTINUES and _may_cut(draft, column)

    def is_damaged(column: Column) -> bool:
        """Passing over it would join the episodes, and test the flag as state."""
        return plain(column.name) in ("done", "dones", "terminated") and column.flags is None

    done = [flag(names.DONE - {"end"}), flag({"end"}), flag({"d"} if _is_terse(draft) else ())]
    if not _first_found(draft, "terminated", "terminated", flag(names.TERMINATED)):
        _first_found(draft, "terminated", "done", *done)
    _first_found(draft, "truncated", "truncated", flag(names.TRUNCATED))
    if draft.having("terminated", "done"):  # beside "terminated", "done" adds the other ends
        _first_found(draft, "truncated", "truncated", flag(names.DONE))
    elif not _first_found(draft, "terminated", "continues", goes_on):
        _first_found(draft, "terminated", "done", is_damaged)
    if draft.having("truncated"):
        terminal = [c for c in draft.having("done") if called(c) in ("terminal", "terminals")]
        draft.give(terminal, "terminated", _USUAL)
    draft.take(flag(names.FIRST), "first", _USUAL)
    draft.take(lambda c: plain(c.name) == "islast" and _may_cut(draft, c), "last", _USUAL)


def _is_current(name: str) -> bool:
    return not {"next", "prev", "previous", "last", "best", "optimal"} & set(words(name))


def _may_cut(draft: Draft, column: Column) -> bool:
    """Whether a column with a flag's name behaves as one. It warns if it may be a measurement."""
    if (flags := column.flags) is None:
        return False
    name = plain(column.name, names.FLAG_QUALIFIERS)
    flags, is_start = flags != (name in names.CONTINUES), name in names.FIRST
    n_repeats = np.sum(flags[1:] & flags[:-1])
    is_frequent = n_repeats > 0.3 * flags.sum()
    # "start" or "reset" may be an action, unless the first row has it too.
    if is_start and len(words(column.name)) == 1 and (n_repeats or not flags[0]):
        return False
    is_usual = plain(column.name, frozenset({"is"})) not in names.LOOSE_FLAGS
    is_usual |= plain(column.name) == "isfirst" and bool(flags[0])
    edges = flags[1:] & ~flags[:-1] if is_start else flags[:-1] & ~flags[1:]
    is_trusted = is_usual and draft.acts
    if flags.all() or (is_trusted and not is_frequent):
        return is_trusted
    if draft.jumps_at(edges, column):
        return True
    if is_frequent and not is_trusted:
        return False
    cuts = is_usual or (not n_repeats and (flags[0] or not is_start))
    other = f"name it among {option('observations')}" if cuts else "set its role in the schema"
    draft.warn(
        f"{column.name!r} was read as {'a flag between episodes' if cuts else 'a measurement'}, "
        f"but nothing else changes at its {counted(edges.sum(), 'mark')}. If it is not, {other}."
    )
    return bool(cuts)
