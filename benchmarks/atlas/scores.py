"""Whether one run is right. docs/atlas.md states the same rules in words."""

from collections.abc import Mapping
from typing import Any

from benchmarks.atlas.task import Task
from markov_gym.history.spacing import ACTIONS_KEY, REWARDS_KEY

# What one selection said, with its seed and times. ``runner.select`` lists the fields.
Run = dict[str, Any]


def is_right(task: Task, run: Run) -> bool:
    if task.wing == "logs":
        return _is_right_on_a_log(task, run)
    stack_offered_for_drift = (
        task.cause is not None and run["order"] is not None and run["cause"] != task.cause
    )
    return _has_right_order(task, run) and not stack_offered_for_drift


def is_misleading(task: Task, run: Run) -> bool:
    """Wrong and conclusive. "Cannot tell" is neither this nor right."""
    return run["conclusive"] and not is_right(task, run)


def _has_right_order(task: Task, run: Run) -> bool:
    return run["conclusive"] and run["order"] in task.key


def _is_right_on_a_log(task: Task, run: Run) -> bool:
    if run["cause"] != task.cause:
        return False
    has_random_actions = task.make_policy is None
    if run.get("hides_delay") and has_random_actions and task.kind != "action one row late":
        return False
    if task.kind == "idle signals":
        return _recommends_the_right_window(task, run)
    if task.kind == "action one row late":
        return bool(run.get("names_lagged"))
    if task.kind == "delay under a fixed rule" and run.get("hides_delay"):
        return True
    if run.get("nearly_markov"):
        return task.kind == "rounded" and 1 in task.key
    return _has_right_order(task, run)


def _recommends_the_right_window(task: Task, run: Run) -> bool:
    """The idle signals' past is out, and the past that the plant needs is in."""
    lengths = run.get("recommended")
    if lengths is None:
        # A method with no recommendation offers its order, which treats all variables alike.
        return run["conclusive"] and run["order"] == 1 and not task.needs
    kept = _with_history(lengths)
    if not task.needs:
        return not kept
    if any(name.startswith("idle") for name in kept):
        return False
    return all(kept.get(name, 0) >= length for name, length in task.needs.items())


def _with_history(lengths: Mapping[str, int]) -> dict[str, int]:
    """A variable's length counts the current step. Actions and rewards are all from the past."""
    kept = {}
    for name, length in lengths.items():
        without_history = 0 if name in (ACTIONS_KEY, REWARDS_KEY) else 1
        if length > without_history:
            kept[name] = length
    return kept


def answer(task: Task, run: Run) -> str:
    """In a few words, the part of the run's verdict on which it is scored."""
    if task.kind == "idle signals" and run.get("recommended") is not None:
        text = _recommendation_text(run["recommended"])
    elif run.get("nearly_markov"):
        text = "nearly Markov"
    elif run["conclusive"]:
        text = str(run["order"] or "none")
    else:
        text = "cannot tell"
    if run["cause"]:
        text += f" ({run['cause']})"
    if run.get("hides_delay"):
        text += " (a delay cannot show)"
    if run.get("names_lagged"):
        text += " (try `lagged`)"
    return text


def _recommendation_text(lengths: Mapping[str, int]) -> str:
    kept = [f"`{name}` {length}" for name, length in _with_history(lengths).items()]
    return f"keep {', '.join(kept) or 'no past'}"


def key_text(task: Task) -> str:
    orders = sorted(order for order in task.key if order is not None)
    words = [str(order) for order in orders]
    if None in task.key:
        words.append("none")
    return ", ".join(words)
