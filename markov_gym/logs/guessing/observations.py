"""Choose the observations when the user names none."""

import re
from collections.abc import Sequence

from markov_gym.logs import names
from markov_gym.logs.cells.column import Column
from markov_gym.logs.guessing.clocks import is_cycle
from markov_gym.logs.guessing.draft import USUAL_NAME, Draft
from markov_gym.logs.limits import MAX_CATEGORIES
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

_MOST_UNNAMED_CATEGORIES = 32


def guess_observations(draft: Draft) -> None:
    if "observations" not in draft.settled:
        state = [*draft.successors(), *draft.categories]
        cycles = draft.take(lambda c: is_cycle(c) and c.name not in state, "unused", "a time")
        _check_one_row_a_step(draft.free())
        if not _take_family(draft):
            _take_measurements(draft)
        draft.take(lambda c: c.name in draft.categories, "observation", "you called it a category")
        observed = draft.schema.having("observation")
        is_family = all(names.in_family(name, names.OBSERVATION) for name in observed)
        if "context" not in draft.settled and not is_family:
            draft.give(cycles, "context", "a part of the calendar that comes round")
    draft.give(draft.free(), "unused", "beside the observation")
    for column in set(draft.having("next")) - set(draft.successors().values()):
        column.spec.role = "unused"
        column.spec.of = None
        column.spec.reason = "a next value"


def _take_measurements(draft: Draft) -> None:
    has_agent = draft.has_actions_or_rewards
    is_alone = len(draft.free()) == 1
    doubtful = [column for column in draft.free() if column.name not in draft.categories]
    for column in doubtful:
        reason = _reason_to_leave_out(column, has_agent, is_alone)
        if reason:
            draft.give([column], "unused", reason)
    fullest = max((column.known.sum() for column in draft.free()), default=0)
    draft.take(lambda c: c.known.sum() < fullest / 2 and c in doubtful, "unused", "mostly empty")
    kept = draft.give(draft.free(), "observation", "a measurement")
    outcomes = [c.name for c in kept if {"reward", "action"}.intersection(names.words(c.name))]
    if has_agent and outcomes:
        draft.warn(
            f"{listed(outcomes)} was read as observed. If it follows from the row's action, leave "
            f"it out of {option('observations')}."
        )


def _take_family(draft: Draft) -> bool:
    """Take the columns whose names say that they are the whole observation, if there are any."""
    columns = draft.free()
    paired = draft.successors()
    has_agent = draft.has_actions_or_rewards

    def is_related(column: Column) -> bool:
        is_paired = column.name in paired and "obs" in names.successor_key(column.name)[1]
        is_named = names.in_family(column.name, names.OBSERVATION)
        return column.kind not in ("date", "clock") and (is_named or is_paired)

    family = [column for column in columns if is_related(column)]
    # Beside what was observed, "state" is what was hidden.
    seen = [column for column in family if not column.name.lower().startswith("state")]
    chosen = seen if any(_is_member(c) and (c.is_array or has_agent) for c in seen) else family

    numbered = [column for column in chosen if re.fullmatch(r"\D+\d+", names.plain(column.name))]
    is_numbered = len(numbered) == len(chosen) > 1
    is_sure = (
        is_numbered
        or any(c.name in paired or (c.is_array and _is_member(c)) for c in chosen)
        or (has_agent and len(chosen) > 1 and all(map(_is_member, chosen)))
    )
    has_plain_name = any(
        column.kind != "text" and names.plain(column.name) in names.OBSERVATION for column in chosen
    )
    has_array = any(column.is_array for column in chosen)
    is_likely = has_array or (has_agent and (has_plain_name or len(seen) > 1))
    if not (is_sure or is_likely):
        return False

    if is_numbered:
        chosen.sort(key=lambda column: names.natural_key(column.name))
    else:
        chosen = [c for c in columns if c in chosen or (c.name in paired and not is_related(c))]
    draft.give(chosen, "observation", USUAL_NAME)
    others = [c for c in draft.free() if c.kind == "number" and (is_related(c) or not is_sure)]
    left_out = [c for c in others if not _reason_to_leave_out(c, has_agent=True, is_alone=False)]
    if left_out:
        draft.warn(
            f"{listed(c.name for c in chosen)} was read as the whole observation, without "
            f"{listed(c.name for c in left_out)}. If that is wrong, pass {option('observations')}."
        )
    return True


def _is_member(column: Column) -> bool:
    """``obs_3`` and ``state.x`` are parts of a whole; "state_of_charge" may stand alone."""
    return names.is_observation(column.name) or bool(re.match(r"[A-Za-z]+[./\[]", column.name))


def _reason_to_leave_out(column: Column, has_agent: bool, is_alone: bool) -> str:
    words = names.words(column.name)
    is_state = names.in_family(column.name, names.OBSERVATION)
    if column.kind in ("date", "clock") or "date_format" in column.remark:
        return "an index or a time"
    if names.is_identifier(column.name) and column.can_identify and not is_state:
        return "an identifier"
    if has_agent and names.is_bookkeeping(column.name):
        return "about the agent, not the state"
    is_label = bool(words) and words[-1] in ("type", "kind", "code", "version")
    if is_label and column.can_identify and column.n_distinct == 1:
        return "the same label on every row"
    if column.kind == "unreadable" and names.FREE_TEXT.intersection(words):
        return "free text"
    if column.kind != "text":
        return ""
    if names.TIME.intersection(words) and any(map(str.isdigit, "".join(column.labels[:1]))):
        return "a time in an unknown form"
    most = MAX_CATEGORIES if is_alone or is_state else _MOST_UNNAMED_CATEGORIES
    is_varied = len(column.labels) > min(most, column.known.sum() / 2)
    if is_varied or names.plain(column.name) in names.FREE_TEXT:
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
