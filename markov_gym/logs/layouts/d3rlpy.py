"""d3rlpy's dumps: flat arrays in version 1, and numbered arrays for each episode in version 2."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from markov_gym.logs.formats.named_arrays import steps_table
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, stacked

_ROLES = {"observations*": "observation", "actions": "action", "rewards": "reward"}


def recognise(table: Table) -> Table | None:
    if not table.columns.keys() >= {"observations", "terminals", "episode_terminals"}:
        return None
    # episode_terminals flags every end, so those that are not terminal were cut short.
    roles = {"terminals": "terminated", "episode_terminals": "truncated", "timeouts": "truncated"}
    return table.laid_out("d3rlpy", _ROLES | roles)


def unpack(node: Any, options: Options) -> Table | None:
    """Episode 3 is ``actions_3`` and so on, with ``observations_3_0`` for part of a tuple."""
    episodes: dict[int, dict[str, Any]] = defaultdict(dict)
    is_dump = isinstance(node, Mapping) and node.keys() >= {"num_episodes", "columns"}
    for key in node if is_dump else ():
        if found := re.fullmatch(r"(\D+)_(\d+)(_\d+)?", key):
            episodes[int(found[2])][found[1] + (found[3] or "")] = node[key]
    tables = [steps_table(episodes[number], options) for number in sorted(episodes)]
    roles = _ROLES | {"terminated": "terminated"}
    return stacked(tables, "the stored episodes").laid_out("d3rlpy", roles) if tables else None
