"""What to do after a verdict."""

from typing import NamedTuple

from markov_gym.verdict import snippets
from markov_gym.verdict.headline import small_remainder
from markov_gym.verdict.records import (
    NEGLIGIBLE_SHARE,
    USUAL_STACK,
    SelectionRecord,
    TestRecord,
    last_rejected,
)

# Memory that removes this share of a target's one-step change is strong.
STRONG_SHARE = 0.2


class Advice(NamedTuple):
    """What to do next, in words and as lines of code."""

    text: str
    code: list[str]


def could_hide_strong_memory(test: TestRecord) -> bool:
    return (test.hidden_change or 0) >= STRONG_SHARE


def advice(selection: SelectionRecord) -> Advice:
    if selection.cause:
        return _on_time(selection, selection.cause)
    if selection.order == 1:
        return _on_markov(selection)
    if selection.nearly_markov or selection.only_idle_memory:
        text = "Train on the observations as they are. No history is worth keeping."
        return Advice(text, snippets.feeding_code(selection))
    if selection.order is not None:
        return _on_order(selection)
    if not selection.conclusive:
        return _on_too_little_data(selection)
    return _on_long_memory(selection)


def _on_markov(selection: SelectionRecord) -> Advice:
    code = snippets.feeding_code(selection)
    if could_hide_strong_memory(selection.tests[-1]):
        doubt = "No memory was found, but strong memory could hide in dynamics this hard to learn."
    elif selection.gains.get(2, 0) >= NEGLIGIBLE_SHARE:
        doubt = "A second frame helps the forecast, though too little to prove memory."
    else:
        return Advice(f"Train on the observations as they are.{_on_delay(selection)}", code)
    if selection.data.policy:
        code = ["mg.compare(env, orders=[1, 2])"]
    remedy = "Test more steps, or train with and without history and compare."
    return Advice(f"{doubt} {remedy}{_on_delay(selection)}", code)


def _on_delay(selection: SelectionRecord) -> str:
    if not selection.hides_delay:
        return ""
    return (
        " To find a delay, record some steps with random actions, or with noise added to the "
        "controller's, and test those."
    )


def _on_order(selection: SelectionRecord) -> Advice:
    text = _what_to_feed(selection)
    if could_hide_strong_memory(selection.tests[-1]):
        text += " Strong memory beyond that window could hide, so try a longer one too."
    return Advice(text + _on_delay(selection), snippets.feeding_code(selection))


def _what_to_feed(selection: SelectionRecord) -> str:
    data = selection.data
    if data.pictures or (data.encoded and data.policy):
        return "Stack that window."
    if not selection.recommended:
        return "No short window forecasts much better than none, so try the compact state."
    return (
        "Feed the agent the recommended window, or the compact state. Agents tend to learn faster "
        "from the state."
    )


def _on_too_little_data(selection: SelectionRecord) -> Advice:
    data = selection.data
    rejected = last_rejected(selection)
    verb = "Collect" if data.policy else "Log"
    text = f"{verb} more steps, in episodes longer than the window."
    if rejected and rejected.order >= USUAL_STACK:
        text += (
            f" Or act on what is known: no window up to {rejected.order} is enough, so observe "
            "more of the state, or use a recurrent policy."
        )
    if data.policy:
        return Advice(text, [snippets.collecting_code(data, max(10 * data.steps, 10_000))])
    if selection.recommended:
        text += " Until then, use the recommended window."
    return Advice(text, snippets.feeding_code(selection))


def _on_long_memory(selection: SelectionRecord) -> Advice:
    data = selection.data
    rejected = last_rejected(selection)
    finding = rejected.findings[0] if rejected and rejected.findings else None
    if finding and finding.role == "reward" and not data.include_rewards:
        text = "Past rewards carry the memory. Test a window that holds them too."
        return Advice(text, [snippets.retest_code(data, "include_rewards=True")])
    if finding and data.policy and finding.is_one_lag and finding.lag > selection.max_order:
        text = f"The memory shows {finding.lag} steps back. Test a window that reaches it."
        return Advice(text, [snippets.retest_code(data, f"max_order={finding.lag + 1}")])

    if data.policy:
        stand_in = "A long window" if data.pictures else "The compact state"
        text = f"Observe more of the state, or use a recurrent policy. {stand_in} may do as well."
    elif small_remainder(selection):
        text = _what_to_feed(selection)
    else:
        culprit = finding.target if finding else "a variable"
        text = (
            f"{_what_to_feed(selection)} Something that drives {culprit} is still missing: measure "
            "it if you can. If it is a daily or seasonal rhythm and the log has dates, add the "
            "hour of day or the month as context."
        )
    return Advice(text, snippets.feeding_code(selection))


def _on_time(selection: SelectionRecord, cause: str) -> Advice:
    data = selection.data
    if not data.policy:
        time = "the step within the episode" if cause == "clock" else "the date"
        text = f"Add {time} to the state, or test it as context."
        if cause == "clock":
            text += " In an environment, Gymnasium's TimeAwareObservation does that."
        return Advice(text, snippets.time_as_context_code(data, cause))
    if cause == "clock":
        text = "Put the step count in the observation, with Gymnasium's TimeAwareObservation."
        return Advice(text, ["env = gym.wrappers.TimeAwareObservation(env)"])
    text = "Hold still what changes, such as a running normaliser or a curriculum, and test again."
    return Advice(text, [snippets.collecting_code(data)])
