"""The verdict in a sentence or two. Its words follow the size of the memory, not the p-value."""

from markov_gym.verdict.phrases import listed, percent, printable
from markov_gym.verdict.records import MOST, NEGLIGIBLE_SHARE, SelectionRecord, last_rejected

CAUSE_SUMMARIES = {
    "drift": "Not Markov, because the environment is changing: the time since collection began "
    "explains what looks like memory. No stack cures this drift.",
    "clock": "Not Markov, because of a hidden clock: the step within the episode explains what "
    "looks like memory. No stack cures that.",
}
HIDDEN_DELAY = "The observation nearly determines the action, so this data cannot show a delay."


def summary(selection: SelectionRecord) -> str:
    if selection.cause:
        return CAUSE_SUMMARIES[selection.cause]
    if selection.order == 1:
        return printable(_no_memory(selection))
    if selection.nearly_markov:
        return printable(_negligible_memory(selection))
    if selection.only_idle_memory:
        return printable(_idle_memory(selection))
    if selection.order is not None:
        window = f"the last {selection.order} observations and any actions between them"
        return f"Not Markov, but order {selection.order} is enough: {window}."
    if selection.conclusive:
        return printable(_long_memory(selection))
    rejected = last_rejected(selection)
    if rejected:
        return (
            f"Not Markov: order {rejected.order} is too short. Cannot tell whether order "
            f"{rejected.order + 1} is enough: there is too little data."
        )
    return "Cannot tell whether this is Markov: there is too little data."


def _no_memory(selection: SelectionRecord) -> str:
    test = selection.tests[-1]
    hidden_change = test.hidden_change or 0.0
    if hidden_change > MOST:
        text = (
            f"No memory was found (order 1), but up to {percent(hidden_change)} of the change in "
            f"{test.hidden_target} could be memory that this data is too little to show."
        )
    else:
        text = "Markov: the current observation is enough (order 1)."
    return f"{text} {HIDDEN_DELAY}" if selection.hides_delay else text


def _long_memory(selection: SelectionRecord) -> str:
    text = f"Not Markov, and no window up to order {selection.max_order} is enough."
    remainder = small_remainder(selection)
    if remainder is None:
        return text
    target, share = remainder
    return (
        f"{text} But the memory that was found beyond it is small: {percent(share)} of the change "
        f"in {target}."
    )


def small_remainder(selection: SelectionRecord) -> tuple[str, float] | None:
    """The largest memory found past the longest window, if it is negligible: target and share.

    That holds only where the window has gained far more than is left, as when memory fades.
    """
    test = selection.tests[-1]
    findings = [finding for finding in test.findings if finding.pvalue <= selection.alpha]
    shares = {f.target: f.share * test.errors.get(f.target, 1.0) for f in findings}
    if not shares or not selection.recommended:
        return None
    target = max(shares, key=shares.__getitem__)
    gained = selection.recommendation.memory_share or 0.0
    is_small = shares[target] < min(NEGLIGIBLE_SHARE, gained / 10)
    return (target, shares[target]) if is_small else None


def _negligible_memory(selection: SelectionRecord) -> str:
    memory = selection.recommendation
    text = (
        f"Nearly Markov: history explains {percent(memory.memory_share or 0.0)} of the change in "
        f"{memory.memory_target}, and no more of any other."
    )
    if memory.rounding is not None:
        text += f" Its values lie on a grid of {memory.rounding:g}, and rounding looks like memory."
    return f"{text} {HIDDEN_DELAY}" if selection.hides_delay else text


def _idle_memory(selection: SelectionRecord) -> str:
    idle = [row.name for row in selection.recommendation.lengths if not row.matters]
    return (
        f"Not Markov, but the agent needs no history. The memory lies in {listed(idle)}, which the "
        "actions do not seem to move and on which nothing else seems to depend."
    )
