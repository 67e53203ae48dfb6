"""Lines of code that run on what was tested: ``env`` for an environment, ``data`` for a log."""

import json
from collections import Counter, defaultdict
from math import prod

from markov_gym.verdict.records import DataSummary, SelectionRecord, last_rejected

# FQI's grid for a continuous action, and the most combinations of actions that it takes.
GRID_POINTS = 5
MAX_FQI_ACTIONS = 256


def feeding_code(selection: SelectionRecord) -> list[str]:
    """Give an agent the recommended window, or the compact state."""
    if selection.data.policy:
        return _wrapping_code(selection)
    return _offline_code(selection)


def collecting_code(data: DataSummary, steps: int | None = None) -> str:
    """Test new rollouts of ``env``."""
    arguments = ["env"]
    if steps is not None:
        arguments.append(f"steps={steps:_}")
    if data.encoded:
        arguments.append("encode=encode")
    return f"mg.select_order(mg.collect({', '.join(arguments)}){_rewards_option(data)})"


def retest_code(data: DataSummary, option: str) -> str:
    return f"mg.select_order({_tested_data(data)}, {option})"


def time_as_context_code(data: DataSummary, cause: str) -> list[str]:
    if cause == "clock":
        lines = ["steps = [range(len(episode.observations)) for episode in data]"]
    else:
        lines = [
            "import itertools",
            "counter = itertools.count()",
            "steps = [[next(counter) for _ in episode.observations] for episode in data]",
        ]
    return [*lines, f'mg.select_order({_tested_data(data)}.with_context({{"elapsed": steps}}))']


def window_literal(selection: SelectionRecord) -> str:
    """``recommended`` as code. A vector's name stands for the length that most entries have."""
    if not selection.recommended:
        return "1"
    by_vector: dict[str, dict[str, int]] = defaultdict(dict)
    for row in selection.recommendation.lengths:
        by_vector[row.name.partition("[")[0]][row.name] = row.length
    lengths = {}
    for vector, entries in by_vector.items():
        (usual, count), *_ = Counter(entries.values()).most_common()
        if count > 1 and usual > 1:
            lengths[vector] = usual
            lengths |= {name: length for name, length in entries.items() if length != usual}
        else:
            lengths |= {name: n for name, n in entries.items() if name in selection.recommended}
    return json.dumps(lengths)


def _wrapping_code(selection: SelectionRecord) -> list[str]:
    data = selection.data
    rewards = _rewards_option(data)
    if not _has_memory_to_keep(selection):
        return ["env = mg.HistoryStackWrapper(env, k=1)"]
    order = _longest_order(selection)
    if data.encoded:
        # The recommended lengths name the encoder's outputs, which the environment does not have.
        return [
            "# To stack the encoded vector, and not the raw observation, apply the same encode=:",
            "# env = gym.wrappers.TransformObservation(env, encode, data.observation_space)",
            f"env = mg.HistoryStackWrapper(env, k={order}{rewards})",
        ]
    if data.pictures:
        output = _picture_output(selection)
        return [f'env = mg.HistoryStackWrapper(env, k={order}, output="{output}"{rewards})']
    window = f"mg.HistoryStackWrapper(env, k={window_literal(selection)}{rewards})"
    if not _fits_a_state(selection):
        return [f"env = {window}"]
    state = f'env = mg.HistoryStackWrapper(env, k={order}, output="state"{rewards})'
    return [f"windowed = {window}", state] if selection.recommended else [state]


def _offline_code(selection: SelectionRecord) -> list[str]:
    data = selection.data
    if data.pictures:
        # Frames are stacked live, and the user may have no environment at hand.
        return [f"# On the system itself: {line}" for line in _wrapping_code(selection)[-1:]]
    tested = _tested_data(data)
    window = window_literal(selection)
    rewards = _rewards_option(data)
    lines = [f"stacked = mg.stack_history({tested}, {window}{rewards})"]
    if _has_memory_to_keep(selection) and _fits_a_state(selection):
        lines.append(f"state = mg.fit_state({tested}, k={_longest_order(selection)}{rewards})")
    n_actions = prod(count or GRID_POINTS for count in data.action_values)
    if data.has_rewards and 1 < n_actions <= MAX_FQI_ACTIONS:
        grid = "" if all(data.action_values) else f", action_grid={GRID_POINTS}"
        lines.append(f"agent = mg.FQI({window}{grid}{rewards}).fit({tested})")
    return lines


def _has_memory_to_keep(selection: SelectionRecord) -> bool:
    is_negligible = selection.nearly_markov or selection.only_idle_memory
    return last_rejected(selection) is not None and not is_negligible


def _fits_a_state(selection: SelectionRecord) -> bool:
    """A window too wide for its lengths to be weighed may be too wide for a state."""
    return selection.recommendation.memory_share is not None


def _longest_order(selection: SelectionRecord) -> int:
    rejected = last_rejected(selection)
    return min(rejected.order + 1, selection.max_order) if rejected else 1


def _picture_output(selection: SelectionRecord) -> str:
    """Frames alone will do, unless other parts, actions or rewards count too."""
    data = selection.data
    findings = [finding for test in selection.tests for finding in test.findings]
    needs_actions = any(f.role == "action" and f.pvalue <= selection.alpha for f in findings)
    is_plain = data.only_frames and not data.include_rewards and not needs_actions
    return "image" if is_plain else "dict"


def _tested_data(data: DataSummary) -> str:
    return "data.encoded(encode)" if data.encoded == "testing" else "data"


def _rewards_option(data: DataSummary) -> str:
    return ", include_rewards=True" if data.include_rewards else ""
