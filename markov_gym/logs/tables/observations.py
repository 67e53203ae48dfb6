"""Choose the observations when the user names none."""

import re
from collections.abc import Collection, Sequence

from markov_gym.logs.tables import names
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.limits import MAX_CATEGORIES
from markov_gym.logs.tables.options import listed
from markov_gym.support.errors import InputError

_MOST_UNNAMED_CATEGORIES = 32


def choose_observations(
    columns: Sequence[Column], *, acts: bool, paired: Collection[str]
) -> tuple[list[Column], dict[str, str]]:
    """The observations, and the reason for leaving out each other column.

    Args:
        acts: The log has actions or rewards, so it comes from a decision process.
        paired: The columns that have a ``next_`` counterpart.
    """
    _check_one_row_a_step(columns)
    if usual := _usual_observations(columns, acts, paired):
        return usual, {c.name: "beside the observation" for c in columns if c not in usual}
    reasons = {c.name: why for c in columns if (why := _objection(c, acts, len(columns) == 1))}
    kept = [column for column in columns if column.name not in reasons]
    fullest = max((column.known.sum() for column in kept), default=0)
    reasons.update((c.name, "mostly empty") for c in kept if c.known.sum() < fullest / 2)
    return [column for column in kept if column.name not in reasons], reasons


def _usual_observations(
    columns: Sequence[Column], acts: bool, paired: Collection[str]
) -> list[Column]:
    """Columns whose names say that they are the whole observation."""
    family = [
        column
        for column in columns
        if column.kind not in ("date", "clock")
        and (
            names.in_family(column.name, names.OBSERVATION)
            or (column.name in paired and "obs" in names.successor_key(column.name)[1])
        )
    ]
    numbered = [c for c in family if re.fullmatch(r"\D+\d+", names.plain(c.name))]
    if len(numbered) == len(family) > 1:
        return sorted(family, key=lambda column: names.natural_key(column.name))
    # A lone "state" or "state_of_charge" may be one measurement among others.
    whole = any(
        c.width > 1
        or c.name in paired
        or (acts and c.kind != "text" and names.plain(c.name) in names.OBSERVATION)
        for c in family
    )
    if whole or (acts and len(family) > 1):
        return [c for c in columns if c in family or c.name in paired]
    return []


def _objection(column: Column, acts: bool, alone: bool) -> str:
    words = names.words(column.name)
    is_state = names.in_family(column.name, names.OBSERVATION)
    if column.kind in ("date", "clock") or "date_format" in column.remark:
        return "an index or a time"
    if names.is_identifier(column.name) and not is_state:
        return "an identifier"
    if acts and names.BOOKKEEPING.intersection((*words, names.plain(column.name))):
        return "about the agent, not the state"
    if column.kind == "unreadable" and names.FREE_TEXT.intersection(words):
        return "free text"
    if column.kind != "text":
        return ""
    if names.TIME.intersection(words) and any(map(str.isdigit, "".join(column.labels[:1]))):
        return "a time in an unknown form"
    most = MAX_CATEGORIES if alone or is_state else _MOST_UNNAMED_CATEGORIES
    if names.FREE_TEXT.intersection(words) or len(column.labels) > min(
        most, column.known.sum() / 2
    ):
        return "free text"
    return "the same text on every row" if len(column.labels) == 1 else ""


def _check_one_row_a_step(columns: Sequence[Column]) -> None:
    dated = [c.name for c in columns if re.fullmatch(r"(19|20)\d\d([-/]\d\d){0,2}", c.name)]
    months = [c.name for c in columns if c.name[:3].lower() in ("jan", "feb", "nov", "dec")]
    if len(dated) > max(3, len(columns) / 2) or (len(months) == 4 and len(columns) >= 12):
        raise InputError(
            f"Time runs along the columns ({listed(dated or months, 3)}). Reshape the table to "
            "one row for each time, for example with pandas.melt."
        )
