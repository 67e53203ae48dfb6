"""Choose the observations when the user names none."""

import re
from collections.abc import Container, Sequence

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
    draft.give(draft.free(), "unused", "not part of the observation")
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
    family = [column for column in columns if _is_in_family(column, paired)]
    # Beside what was observed, "state" is what was hidden.
    seen = [column for column in family if not column.name.lower().startswith("state")]
    hides_state = any(_is_member(column) and (column.is_array or has_agent) for column in seen)
    chosen = seen if hides_state else family

    is_sure = _is_surely_whole(chosen, paired, has_agent)
    has_array = any(column.is_array for column in chosen)
    has_telling_names = len(seen) > 1 or any(map(_is_called_observation, chosen))
    if not (is_sure or has_array or (has_agent and has_telling_names)):
        return False

    if _are_numbered(chosen):
        chosen = sorted(chosen, key=lambda column: names.natural_key(column.name))
    else:
        others_with_next = [c for c in columns if c.name in paired and c not in family]
        chosen = [column for column in columns if column in chosen or column in others_with_next]
    draft.give(chosen, "observation", USUAL_NAME)
    doubtful = [column for column in draft.free() if column in family or not is_sure]
    _warn_of_measurements_left_out(draft, chosen, doubtful)
    return True


def _is_in_family(column: Column, paired: Container[str]) -> bool:
    """``paired`` names the columns whose next value is logged too."""
    is_paired = column.name in paired and "obs" in names.successor_key(column.name)[1]
    is_named = names.in_family(column.name, names.OBSERVATION)
    return column.kind not in ("date", "clock") and (is_named or is_paired)


def _is_surely_whole(family: list[Column], paired: Container[str], has_agent: bool) -> bool:
    if _are_numbered(family) or any(column.name in paired for column in family):
        return True
    members = list(filter(_is_member, family))
    if any(column.is_array for column in members):
        return True
    return has_agent and len(members) == len(family) > 1


def _are_numbered(columns: list[Column]) -> bool:
    is_numbered = [re.fullmatch(r"\D+\d+", names.plain(column.name)) for column in columns]
    return len(columns) > 1 and all(is_numbered)


def _is_called_observation(column: Column) -> bool:
    return column.kind != "text" and names.plain(column.name) in names.OBSERVATION


def _warn_of_measurements_left_out(
    draft: Draft, chosen: list[Column], others: list[Column]
) -> None:
    numbers = [column for column in others if column.kind == "number"]
    left_out = [c for c in numbers if not _reason_to_leave_out(c, has_agent=True, is_alone=False)]
    if left_out:
        draft.warn(
            f"{listed(c.name for c in chosen)} was read as the whole observation, without "
            f"{listed(c.name for c in left_out)}. If that is wrong, pass {option('observations')}."
        )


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
    most_labels = MAX_CATEGORIES if is_alone or is_state else _MOST_UNNAMED_CATEGORIES
    return _reason_to_leave_out_text(column, most_labels)


def _reason_to_leave_out_text(column: Column, most_labels: int) -> str:
    has_digits = any(map(str.isdigit, "".join(column.labels[:1])))
    if has_digits and names.TIME.intersection(names.words(column.name)):
        return "a time in an unknown form"
    is_varied = len(column.labels) > min(most_labels, column.known.sum() / 2)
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
