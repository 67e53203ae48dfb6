"""Results in plain words. The terminal, warnings and the HTML page all use these sentences."""

import textwrap
from collections.abc import Collection, Sequence

from markov_gym.verdict.advice import advice
from markov_gym.verdict.headline import HIDDEN_DELAY, summary
from markov_gym.verdict.phrases import count, listed, percent, printable, pvalue_text
from markov_gym.verdict.records import (
    FAINT_SHARE,
    HistoryLength,
    SelectionRecord,
    TestRecord,
    last_rejected,
)

MAX_FINDINGS_SHOWN = 3
MAX_ROWS_SHOWN = 40
WINDOW_HEADS = ("variable", "length", "its history removes")


def outcome(test: TestRecord, alpha: float) -> str:
    if test.pvalue <= alpha:
        return "too short"
    return "enough" if test.enough_data else "cannot tell"


def reasons(test: TestRecord, alpha: float, idle: Collection[str] = ()) -> list[str]:
    """The clearest findings. Those on ``idle`` variables come last."""
    findings = [finding for finding in test.findings if finding.pvalue <= alpha]
    findings.sort(key=lambda finding: finding.target in idle)
    return [str(finding) for finding in findings[:MAX_FINDINGS_SHOWN]]


def rejection_lines(selection: SelectionRecord) -> list[str]:
    """Why the last rejected order is too short; empty if nothing says why."""
    rejected = last_rejected(selection)
    idle = [row.name for row in selection.recommendation.lengths if not row.matters]
    lines = reasons(rejected, selection.alpha, idle) if rejected else []
    names = [name for name in selection.needs_history if name not in idle]
    if lines and names and not selection.cause:
        lines.append(f"Variables whose past predicts the error: {listed(names)}.")
    return lines


def window_rows(selection: SelectionRecord) -> list[tuple[str, str, str]]:
    """The cells under ``WINDOW_HEADS``; none where the search of orders found no memory."""
    if last_rejected(selection) is None or selection.cause:
        return []
    rows = selection.recommendation.lengths
    cells = [(printable(row.name), str(row.length), _worth_text(row)) for row in rows]
    n_hidden = len(cells) - MAX_ROWS_SHOWN
    if n_hidden > 2:
        # The last two rows may be those of the actions and rewards.
        cells[MAX_ROWS_SHOWN - 2 : -2] = [(f"{n_hidden:,} more", "", "see the JSON")]
    return cells


def _worth_text(row: HistoryLength) -> str:
    if not row.matters:
        return "idle: no sign that it matters to the agent"
    if not row.has_history:
        return "too little to keep"
    if row.worth is None:
        return "not measured"
    if row.worth < FAINT_SHARE:
        return "little on its own"
    return printable(f"{percent(row.worth)} of the change in {row.target}")


def gain_text(selection: SelectionRecord, order: int) -> str:
    """What the step that makes ``order`` removes; empty where that was not measured."""
    gains = selection.gains_by_target
    if order not in gains:
        return ""
    target, gain = gains[order]
    return printable(f"{percent(gain)} of the change in {target}")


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
        lines.append(f"Too few events to rule out memory in: {listed(test.rare_targets)}.")
    if test.learner_limited:
        lines.append(
            "The verdict is limited by the learner: history helped it, but no more than its own "
            "errors could explain. More steps sharpen the verdict."
        )
    else:
        lines.append("The verdict was not limited by the learner.")
    return lines


def limits(selection: SelectionRecord) -> list[str]:
    last = selection.tests[-1]
    data = selection.data
    lines = pass_limits(last) if last.pvalue > selection.alpha else []
    if selection.hides_delay and HIDDEN_DELAY not in summary(selection):
        lines.append(HIDDEN_DELAY)
    further = gain_text(selection, last.order + 1)
    if further:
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


def selection_text(selection: SelectionRecord, preamble: Sequence[str] = ()) -> str:
    """The whole verdict. ``preamble`` is code that makes the names which the advice uses."""
    lines = [summary(selection), "", *_order_table(selection)]
    rejected = last_rejected(selection)
    why = rejection_lines(selection)
    if rejected and why:
        lines += ["", f"Why order {rejected.order} is too short", *_indented(why)]
    rows = window_rows(selection)
    if rows:
        lines += ["", "Recommended window", *_table([WINDOW_HEADS, *rows], "<><")]
    lines += ["", "Data", *_indented(data_lines(selection))]
    lines += ["", "Limits", *_indented(limits(selection))]
    text, code = advice(selection)
    lines += ["", "Next", *_indented([text])]
    if code:
        lines += [f"    {line}" for line in (*preamble, *code)]
    return "\n".join(lines)


def _order_table(selection: SelectionRecord) -> list[str]:
    alpha = selection.alpha
    gain_head = "its extra step removes" if selection.gains else ""
    rows = [("order", "p-value", f"result at level {alpha:g}", gain_head)]
    for test in selection.tests:
        gain = gain_text(selection, test.order)
        rows.append((str(test.order), pvalue_text(test.pvalue), outcome(test, alpha), gain))
    return _table(rows, ">><<")


def _table(rows: Sequence[Sequence[str]], alignments: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        layout = zip(row, alignments, widths, strict=True)
        cells = [f"{cell:{alignment}{width}}" for cell, alignment, width in layout]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    return lines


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
