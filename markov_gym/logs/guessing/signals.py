"""Find the actions and the reward."""

import re

from markov_gym.logs import names
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.names import plain, words
from markov_gym.logs.wording import listed, option

_PLAINLY_AN_ACTION = r"((prev|previous|last)?act(ion)?s?|at?)\d*"
_OTHER_ACTIONS = {"next", "prev", "previous", "last", "best", "optimal"}


def uses_initials(draft: Draft) -> bool:
    """Whether the columns are called s, a, r. In contrast a, b, c are just three columns."""
    initials = {re.sub(r"t$|\d+$", "", plain(name)) for name in draft.columns}
    has_state = bool(initials & {"s", "o", *names.OBSERVATION})
    return "b" not in initials and ({"a", "r"} <= initials or has_state)


def guess_actions_and_reward(draft: Draft) -> None:
    has_initials = uses_initials(draft)
    found_actions = draft.take_first(
        "actions",
        "action",
        lambda c: plain(c.name) in names.ACTION,
        lambda c: names.in_family(c.name, names.ACTION) and c.kind != "date",
        lambda c: words(c.name)[-1:] == ("action",) and _OTHER_ACTIONS.isdisjoint(words(c.name)),
        lambda c: has_initials and re.fullmatch(r"a(t|\d*)", plain(c.name)),
        lambda c: names.is_previous(c.name, names.ACTION),
    )
    sparse = [c for c in draft.free() if plain(c.name) in names.REWARD and c.known.mean() < 0.3]
    draft.give(sparse, "unused", "mostly empty")
    draft.take_first(
        "reward",
        "reward",
        lambda c: plain(c.name) in names.REWARD - {"nextreward"},
        lambda c: plain(c.name, frozenset("t")) in names.REWARD,
        lambda c: has_initials and plain(c.name) in ("r", "rt"),
        lambda c: names.is_previous(c.name, names.REWARD) and c.is_scalar_number,
    )
    # Such as "action_potential", or "act_temp" beside "set_temp".
    amounts = [c.name for c in draft.having("action") if c.is_scalar_number and not c.is_whole]
    doubtful = [name for name in amounts if not re.fullmatch(_PLAINLY_AN_ACTION, plain(name))]
    if doubtful and found_actions and not draft.having("reward"):
        draft.warn(
            f"By name alone, {listed(doubtful)} was read as the action. If it is a measurement, "
            f"pass {option('actions', '')}."
        )
