"""robomimic, and Isaac Lab after it: a group ``data/demo_N`` for each episode."""

import re
from collections.abc import Mapping
from typing import Any

from markov_gym.logs.formats.named_arrays import steps_table
from markov_gym.logs.names import natural_key
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, stacked


def unpack(node: Any, options: Options) -> Table | None:
    demos = node.get("data", node) if isinstance(node, Mapping) else None
    if not (isinstance(demos, Mapping) and demos) or not all(
        re.fullmatch(r"demo_\d+", str(key))
        and isinstance(demo, Mapping)
        and {*demo} & {"obs", "states"}
        for key, demo in demos.items()
    ):
        return None
    order = sorted(demos, key=natural_key)
    table = stacked([steps_table(demos[key], options) for key in order], "the demonstrations")
    # "states" is the simulator's, and some recorders take it after the action.
    seen = "obs" if "obs" in demos[order[0]] else "states"
    roles = {seen: "observation", f"{seen}.*": "observation", "states*": "unused"}
    # "dones" may be true on every step at which the task is solved.
    signals = {"actions": "action", "rewards": "reward", "dones": "done, episode end"}
    return table.laid_out("robomimic", roles | signals)
