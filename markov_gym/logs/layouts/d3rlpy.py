"""d3rlpy's dumps: flat arrays in version 1, and numbered arrays for each episode in version 2."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from markov_gym.logs.formats.named_arrays import steps_table
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree, stacked

_ROLES = {"observations*": "observation", "actions": "action", "rewards": "reward"}


def recognise(table: Table) -> Table | None:
    if not table.columns.keys() >= {"observations", "terminals", "episode_terminals"}:
        return None
    # d3rlpy cuts at episode_terminals alone, and reads terminals only in an episode's last row.
    # An end that is not terminal was cut short.
    roles = {
        "terminals": "terminated, episode end",
        "episode_terminals": "truncated",
        "timeouts": "truncated",
    }
    return table.laid_out("d3rlpy", _ROLES | roles)


def unpack(tree: Tree, options: Options) -> Table | None:
    """Episode 3 is ``actions_3`` and so on, with ``observations_3_0`` for part of a tuple."""
    node = tree.node
    if not (isinstance(node, Mapping) and node.keys() >= {"num_episodes", "columns"}):
        return None
    episodes: dict[int, dict[str, Any]] = defaultdict(dict)
    for key in node:
        found = re.fullmatch(r"(\D+)_(\d+)(_\d+)?", key)
        if found:
            stem, number, part = found.groups(default="")
            episodes[int(number)][stem + part] = node[key]
    tables = [steps_table(episodes[number], options) for number in sorted(episodes)]
    roles = _ROLES | {"terminated": "terminated"}
    return stacked(tables, "the stored episodes").laid_out("d3rlpy", roles) if tables else None
