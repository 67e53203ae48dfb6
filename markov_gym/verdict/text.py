"""Results in plain words. The terminal, warnings and the HTML page all use these sentences."""

import textwrap
from collections.abc import Sequence

from markov_gym.verdict.advice import advice
from markov_gym.verdict.phrases import count, percent, printable, pvalue_text
from markov_gym.verdict.records import SelectionRecord, TestRecord, last_rejected

MAX_FINDINGS_SHOWN = 3
MAX_NAMES_SHOWN = 8
CAUSE_SUMMARIES = {
    "drift": "Not Markov, because the environment is changing: the time since collection began "
    "explains what looks like memory. No stack cures this drift.",
    "clock": "Not Markov, because of a hidden clock: the step within the episode explains what "
    "looks like memory. No stack cures that.",
}


def outcome(test: TestRecord, alpha: float) -> str:
    if test.pvalue <= alpha:
        return "too short"
    return "enough" if test.enough_data else "cannot tell"


def reasons(test: TestRecord, alpha: float) -> list[str]:
    return [str(f) for f in test.findings if f.pvalue <= alpha][:MAX_FINDINGS_SHOWN]


def summary(selection: SelectionRecord) -> str:
    order = selection.order
    if order == 1:
        return "Markov: the current observation is enough (order 1)."
    if order is not None:
        window = f"the last {order} observations and any actions between them"
        return f"Not Markov, but order {order} is enough: {window}."
    if selection.cause:
        return CAUSE_SUMMARIES[selection.cause]
    if selection.conclusive:
        return f"Not Markov, and no window up to order {selection.max_order} is enough."
    if rejected := last_rejected(selection):
        return (
            f"Not Markov: order {rejected.order} is too short. Cannot tell whether order "
            f"{rejected.order + 1} is enough: there is too little data."
        )
    return "Cannot tell whether this is Markov: there is too little data."


def gain_text(selection: SelectionRecord, order: int) -> str:
    """What the step that makes ``order`` removes; empty where that was not measured."""
    if order not in (gains := selection.gains_by_target):
        return ""
    target, gain = gains[order]
    return printable(f"{percent(gain)} of the change in {target}")


def history_lines(selection: SelectionRecord) -> list[str]:
    if selection.cause or not (names := selection.needs_history):
        return []
    return [f"Variables whose history matters: {_listed(names)}."]


def pass_limits(test: TestRecord) -> list[str]:
    """What a pass does not rule out."""
    if test.hidden_share is None:
        return ["The forest method does not measure how much memory could have gone unseen."]
    amount = f"{percent(test.hidden_share)} of the prediction error"
    if test.hidden_target and test.hidden_change is not None:
        amount = (
            f"{percent(test.hidden_change)} of the one-step change in {test.hidden_target} "
            f"({percent(test.hidden_share)} of its prediction error)"
        )
    lines = [f"A pass is not proof: memory that explains up to about {amount} could hide."]
    if test.rare_targets:
        lines.append(f"Too few events to rule out memory in: {_listed(test.rare_targets)}.")
    if test.learner_limited:
        lines.append(
            "The verdict is limited by the learner: history helped it, but no more than its own "
            "errors could explain. More steps sharpen the verdict."
        )
    else:
        lines.append("The verdict was not limited by the learner.")
    return lines


def limits(selection: SelectionRecord) -> list[str]:
    last, data = selection.tests[-1], selection.data
    lines = pass_limits(last) if last.pvalue > selection.alpha else []
    if further := gain_text(selection, last.order + 1):
        lines.append(f"One more frame would remove {further}.")
    if last.method == "forest":
        lines.append(
            "The forest method often rejects a true order on simulators with little noise; the "
            "default method is built for those."
        )
    lines.append(f"The test looked {count(last.lookback, 'step')} back.")
    if data.policy:
        lines.append(f"The verdict holds only for the states that {data.policy} visits.")
    else:
        lines.append("The verdict holds only for the states and actions in this data.")
    return lines


def data_lines(selection: SelectionRecord) -> list[str]:
    data = selection.data
    origin = f" of {data.source}" if data.source else ""
    policy = f", under {data.policy}" if data.policy else ""
    lines = [f"{count(data.steps, 'step')} in {count(data.episodes, 'episode')}{origin}{policy}."]
    if data.context:
        lines.append(f"Context, conditioned on but not tested: {', '.join(data.context)}.")
    return [*lines, *data.notes]


def test_text(test: TestRecord, alpha: float = 0.01) -> str:
    head = (
        f"Order {test.order}: {outcome(test, alpha)} at level {alpha:g} (p-value "
        f"{pvalue_text(test.pvalue)}, {count(test.n_steps, 'step')}, looking "
        f"{count(test.lookback, 'step')} back)."
    )
    details = reasons(test, alpha) if test.pvalue <= alpha else pass_limits(test)
    return "\n".join([head, *_indented(details)])


def selection_text(selection: SelectionRecord) -> str:
    alpha = selection.alpha
    heads = f"result at level {alpha:g}", "its extra step removes" * bool(selection.gains)
    lines = [summary(selection), "", "  ".join(["  order  p-value", *heads]).rstrip()]
    for test in selection.tests:
        cells = outcome(test, alpha).ljust(len(heads[0])), gain_text(selection, test.order)
        start = f"  {test.order:>5}  {pvalue_text(test.pvalue):>7}"
        lines.append("  ".join([start, *cells]).rstrip())
    if (rejected := last_rejected(selection)) and (why := reasons(rejected, alpha)):
        why += history_lines(selection)
        lines += ["", f"Why order {rejected.order} is too short", *_indented(why)]
    text, code = advice(selection)
    lines += ["", "Data", *_indented(data_lines(selection))]
    lines += ["", "Limits", *_indented(limits(selection))]
    lines += ["", "Next", *_indented([text]), f"    {code}"]
    return "\n".join(lines)


def _listed(names: Sequence[str]) -> str:
    more = len(names) - MAX_NAMES_SHOWN
    return ", ".join(names[:MAX_NAMES_SHOWN]) + f" and {more:,} more" * (more > 0)


def _indented(sentences: list[str]) -> list[str]:
    return [
        textwrap.fill(
            printable(sentence),
            100,
            initial_indent="  ",
            subsequent_indent="    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        for sentence in sentences
    ]
