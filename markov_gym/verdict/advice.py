"""What to do after a verdict."""

from markov_gym.verdict.records import USUAL_STACK, SelectionRecord, TestRecord, last_rejected

# Memory that removes this share of a target's one-step change is strong.
STRONG_SHARE = 0.2
# A useless frame costs a forecast a little, so even this gain from one is worth a trial.
NOTABLE_SHARE = 0.01


def could_hide_strong_memory(test: TestRecord) -> bool:
    return (test.hidden_change or 0) >= STRONG_SHARE


def advice(selection: SelectionRecord) -> tuple[str, str]:
    """What to do next, in words and as code."""
    data, rejected = selection.data, last_rejected(selection)
    rewards = ", include_rewards=True" * data.include_rewards
    options = _output(selection) + rewards
    if selection.cause:
        return _advice_on_time(selection)
    if selection.order == 1 and (doubt := _doubt(selection)):
        return (
            f"{doubt} Test more steps, or train with and without history and compare.",
            "mg.compare(env, orders=[1, 2])" if data.policy else "mg.select_order(more_data)",
        )
    if selection.order == 1:
        return "Train on the observations as they are.", "env = mg.HistoryStackWrapper(env, k=1)"
    if selection.order is not None:
        text = "Stack that window."
        code = f"env = mg.HistoryStackWrapper(env, k={selection.order}{options})"
        if not data.pictures:
            text += " Agents tend to learn faster from its compact state than from the flat window."
            code += f"  # flat: HistoryStackWrapper(env, k={selection.order}{rewards})"
        if could_hide_strong_memory(selection.tests[-1]):
            text += " Strong memory beyond it could hide, so try a longer one too."
        return text, code
    if not selection.conclusive:
        verb = "Collect" if data.policy else "Log"
        text = f"{verb} more steps, in episodes longer than the window."
        if rejected and rejected.order >= USUAL_STACK:
            text += (
                f" Or act on what is known: no window up to {rejected.order} is enough, so observe "
                "more of the state, or use a recurrent policy."
            )
        more = f"mg.collect(env, steps={max(10 * data.steps, 10_000):_})"
        return text, f"mg.select_order({more if data.policy else 'more_data'})"
    worst = rejected.findings[0] if rejected and rejected.findings else None
    if worst and worst.role == "reward" and not data.include_rewards:
        text = "Past rewards carry the memory. Test a window that holds them too."
        return text, "mg.select_order(data, include_rewards=True)"
    if (
        worst
        and worst.form == "value"
        and worst.lag == worst.last_lag
        and worst.lag > selection.max_order
        and data.policy
    ):
        text = f"The memory shows {worst.lag} steps back. Test a window that reaches it."
        return text, f"mg.select_order(data, max_order={worst.lag + 1})"
    if data.policy:
        stand_in = "A long window" if data.pictures else "The compact state's fading sums"
        text = f"Observe more of the state, or use a recurrent policy. {stand_in} may do as well."
        return text, f"env = mg.HistoryStackWrapper(env, k={selection.max_order}{options})"
    culprit = worst.target if worst else "a variable"
    text = (
        f"Something that drives {culprit} is missing from the state. In logs this is often a daily "
        "or seasonal rhythm: add the hour of day, or the season, as context "
        "(--context hour, or month, when the log has dates). Or leave that variable "
        "out with targets=, raise max_order, or use a recurrent policy."
    )
    return text, 'mg.select_order(mg.load(log, context="hour"))'


def _doubt(selection: SelectionRecord) -> str | None:
    """Why a pass at order 1 is not enough to train on."""
    if could_hide_strong_memory(selection.tests[-1]):
        return "No memory was found, but strong memory could hide in dynamics this hard to learn."
    if selection.gains.get(2, 0) >= NOTABLE_SHARE:
        return "A second frame helps the forecast, though too little to prove memory."
    return None


def _output(selection: SelectionRecord) -> str:
    """For pictures, frames alone will do unless other parts, actions or rewards count too."""
    if not (data := selection.data).pictures:
        return ', output="state"'
    roles = {
        f.role for test in selection.tests for f in test.findings if f.pvalue <= selection.alpha
    }
    is_plain = data.only_frames and not data.include_rewards and "action" not in roles
    return ', output="image"' if is_plain else ', output="dict"'


def _advice_on_time(selection: SelectionRecord) -> tuple[str, str]:
    if not selection.data.policy:
        time = "the step within the episode" if selection.cause == "clock" else "the date"
        text = f"Add {time} to the state, or test it as context."
        if selection.cause == "clock":
            text += " In an environment, Gymnasium's TimeAwareObservation does that."
        return text, 'mg.select_order(data.with_context({"time": times}))'
    if selection.cause == "clock":
        text = "Put the step count in the observation, with Gymnasium's TimeAwareObservation."
        return text, "env = gym.wrappers.TimeAwareObservation(env)"
    text = "Hold still what changes, such as a running normaliser or a curriculum, and test again."
    return text, "mg.select_order(mg.collect(env))"
