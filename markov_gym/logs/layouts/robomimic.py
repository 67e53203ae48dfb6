"""robomimic, and Isaac Lab after it: a group ``data/demo_N`` for each episode."""

import re
from collections.abc import Mapping
from typing import Any

from markov_gym.logs.formats.named_arrays import shape_of, steps_table
from markov_gym.logs.names import natural_key
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree, Unread, stacked


def unpack(tree: Tree, options: Options) -> Table | None:
    groups = tree.node.get("data", tree.node) if isinstance(tree.node, Mapping) else None
    if not isinstance(groups, Mapping):
        return None
    # A count or a description may stand beside the demonstrations.
    groups = {
        key: part for key, part in groups.items() if isinstance(part, Mapping) or shape_of(part)
    }
    if not groups or not all(_is_demonstration(key, group) for key, group in groups.items()):
        return None
    demos = [_without_dummy_states(groups[key]) for key in sorted(groups, key=natural_key)]
    table = stacked([steps_table(demo, options) for demo in demos], "the demonstrations")
    # "states" is the simulator's, and some recorders take it after the action.
    seen = "obs" if "obs" in demos[0] else "states"
    roles = {seen: "observation", f"{seen}.*": "observation", "states*": "unused"}
    # "dones" may be true on every step at which the task is solved.
    signals = {"actions": "action", "rewards": "reward", "dones": "done, episode end"}
    return table.laid_out("robomimic", roles | signals)


def _is_demonstration(key: Any, group: Any) -> bool:
    is_named = bool(re.fullmatch(r"demo_\d+", str(key)))
    return is_named and isinstance(group, Mapping) and ("obs" in group or "states" in group)


def _without_dummy_states(demo: Mapping[str, Any]) -> dict[str, Any]:
    """Outside robosuite, ``states`` is only a placeholder, and before extraction ``obs`` is."""
    kept = {key: part for key, part in demo.items() if not isinstance(part, Mapping) or part}
    shape = shape_of(kept.get("states"))
    steps = shape_of(kept.get("actions"))
    is_dummy = 0 in shape or (shape and steps and shape[0] - steps[0] not in (0, 1))
    if is_dummy and "obs" in kept:
        kept["states"] = Unread("a placeholder, with no value for each step")
    return kept
