"""Pair the variables that something was fitted on with those of new data, or an environment.

Every fitted state, agent and window goes through :func:`match_names`.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError

MOST_NAMES_SHOWN = 12

# Words that say what role a variable has, and nothing of which one it is.
_ROLE = r"(?:observations?|obs|states?|actions?|act|column)"
_ROLE_PREFIX = re.compile(rf"^(?:{_ROLE}[./])+", re.IGNORECASE)
# Such as obs[2], column_3 or 0; in a window also with a category and a lag: action=1[t-2].
_PLACEHOLDER = re.compile(
    rf"(?:{_ROLE}[./]?)*[\d\[\],_. ]*(?:=.*)?(?:\[t(?:-\d+)?\])*", re.IGNORECASE
)
_LABEL = re.compile(r"=.*?(?=\[t(?:-\d+)?\]|$)")
_NUMBERED = re.compile(r"(?P<stem>\D*)(?P<number>\d+)\]?")


def match_names(
    fitted: Sequence[str], *given: Sequence[str], kind: str = "observation"
) -> list[int]:
    """For each fitted variable, its position among the given ones.

    A variable is found by its name. If the other side does not have that name, it keeps its
    position, provided that one of the two is only numbered, as ``obs[2]`` is. Where both sides
    are only numbered, they are paired in the order of their numbers.

    Args:
        fitted: The names that were fitted on.
        *given: The new names. Several lists are alternative names for the same variables, of which
            the first decides whether they have names at all.
        kind: "observation" or "action", for the message.

    Raises:
        InputError: The counts differ, or the names conflict.

    >>> match_names(["speed", "level"], ["level", "speed"])
    [1, 0]
    >>> match_names(["speed", "level"], ["obs[0]", "obs[1]"])
    [0, 1]
    >>> match_names(["obs_2", "obs_1"], ["obs[0]", "obs[1]"])
    [1, 0]
    """
    names = given[0]
    if len(fitted) != len(names):
        raise InputError(
            f"It was fitted with {len(fitted)} {kind} variable(s), not {len(names)}: "
            f"{listed(fitted)}, but here they are {listed(names)}. Give it the same variables, or "
            "fit it again on these."
        )
    found = [_found_by_name(fitted, alternative) for alternative in given]
    for positions in found:
        if len(positions) == len(fitted):
            return [positions[name] for name in fitted]
    positions = found[0] or _found_by_number(fitted, names)
    taken = set(positions.values())
    for position, name in enumerate(fitted):
        if name in positions:
            continue
        are_both_named = not (is_placeholder(name) or is_placeholder(names[position]))
        if are_both_named or position in taken:
            raise InputError(
                f"It was fitted on the {kind} variables {listed(fitted)}, but here they are "
                f"{listed(names)}, and {name!r} is not among them. Use the same names on both "
                "sides: rename the log's columns, or set the environment's observation_names."
            )
    return [positions.get(name, position) for position, name in enumerate(fitted)]


def match_variables(
    fitted: Sequence[Variable], *given: Sequence[Variable], kind: str = "observation"
) -> list[int]:
    """:func:`match_names`, where each pair must also be two numbers or two equal categories."""
    given_names = [names_of(alternative) for alternative in given]
    order = match_names(names_of(fitted), *given_names, kind=kind)
    for own, position in zip(fitted, order, strict=True):
        other = given[0][position]
        is_relabelled = own.labels and other.labels and own.labels != other.labels
        if own.n_categories != other.n_categories or is_relabelled:
            raise InputError(
                f"It was fitted with the {kind} {own.name!r} as {_described(own)}, not "
                f"{_described(other)}. Fit it again, on matching data."
            )
    return order


def match_entries(fitted: Sequence[str], given: Sequence[str]) -> list[int]:
    """:func:`match_names` for the entries of two windows, whose categories keep their order.

    A log may have a label for a category where an environment has a number.

    >>> match_entries(["valve=open[t]", "valve=shut[t]", "flow[t]"], ["flow", "valve=0", "valve=1"])
    [1, 2, 0]
    """
    if list(fitted) == list(given):
        return list(range(len(fitted)))
    return match_names(_with_numbered_categories(fitted), _with_numbered_categories(given))


def _with_numbered_categories(names: Sequence[str]) -> list[str]:
    n_seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        unlabelled = _LABEL.sub("=", name)
        numbered.append(_LABEL.sub(f"={n_seen[unlabelled]}", name))
        n_seen[unlabelled] += 1
    return numbered


def is_placeholder(name: str) -> bool:
    """Whether ``name`` only numbers a variable.

    >>> is_placeholder("obs[2]"), is_placeholder("observation.state[0]"), is_placeholder("joint_1")
    (True, True, False)
    """
    return _PLACEHOLDER.fullmatch(name) is not None


def names_of(variables: Sequence[Variable]) -> list[str]:
    return [variable.name for variable in variables]


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    shown = [name if name.isprintable() else repr(name) for name in names[:MOST_NAMES_SHOWN]]
    if len(names) > MOST_NAMES_SHOWN:
        shown.append("...")
    return f"[{', '.join(shown)}]"


def _found_by_name(fitted: Sequence[str], given: Sequence[str]) -> dict[str, int]:
    """The position of each fitted name that is among the given ones, however it is spelled."""
    exact = {name: position for position, name in enumerate(given)}
    found = {name: exact[name] for name in fitted if name in exact}
    missing = _by_spelling([name for name in fitted if name not in found])
    unused = _by_spelling([name for name in given if name not in found])
    for spelling in missing.keys() & unused.keys():
        if len(missing[spelling]) == len(unused[spelling]) == 1:
            found[missing[spelling][0]] = exact[unused[spelling][0]]
    return found


def _found_by_number(fitted: Sequence[str], given: Sequence[str]) -> dict[str, int]:
    """Pair lowest with lowest, as a table sorted by name has ``obs_10`` before ``obs_2``."""
    fitted_numbers = _numbers(fitted)
    given_numbers = _numbers(given)
    if not (fitted_numbers and given_numbers):
        return {}
    pairs = zip(np.argsort(fitted_numbers), np.argsort(given_numbers), strict=True)
    return {fitted[own]: int(other) for own, other in pairs}


def _numbers(names: Sequence[str]) -> list[int]:
    """The number in each name, if they are all placeholders with one stem; otherwise empty."""
    stems = set()
    numbers = []
    for name in names:
        parts = _NUMBERED.fullmatch(name)
        if parts is None or not is_placeholder(name):
            return []
        stems.add(parts["stem"])
        numbers.append(int(parts["number"]))
    return numbers if len(stems) == 1 else []


def _by_spelling(names: Sequence[str]) -> dict[str, list[str]]:
    """Group names that differ only in capitals, punctuation, a leading ``obs.`` or ``[t]``."""
    groups: dict[str, list[str]] = {}
    for name in names:
        # Placeholders count from 0 or from 1, so obs_1 need not be obs[1].
        if not is_placeholder(name):
            bare = _ROLE_PREFIX.sub("", name).removesuffix("[t]")
            words = re.findall(r"[^\W_]+", bare.casefold())
            groups.setdefault(" ".join(words), []).append(name)
    return groups


def _described(variable: Variable) -> str:
    if not variable.n_categories:
        return "a number"
    if variable.labels:
        return f"one of {list(variable.labels)}"
    return f"one of {variable.n_categories} categories"
