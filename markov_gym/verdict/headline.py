"""The verdict in a sentence or two. Its words follow the size of the memory, not the p-value."""

from markov_gym.verdict.phrases import listed, percent, printable
from markov_gym.verdict.records import SelectionRecord, last_rejected

MOST = 0.5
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
        return f"Not Markov, and no window up to order {selection.max_order} is enough."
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
        "actions do not move and on which nothing else depends."
    )
