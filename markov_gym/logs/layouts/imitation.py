"""imitation's demonstrations: an NPZ with split indices, or from 1.0 a folder of Arrow files."""

from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from markov_gym.logs.formats.named_arrays import episodes_table, shape_of
from markov_gym.logs.limits import check_size
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree
from markov_gym.support.errors import InputError

_ROLES = {"obs": "observation", "acts": "action", "rews": "reward", "terminal": "done"}


def data_files(folder: Path) -> list[Path]:
    return [*folder.glob("data-*.arrow")] if (folder / "state.json").is_file() else []


def unpack(tree: Tree, options: Options) -> Table | None:
    node = tree.node
    first = node[0] if isinstance(node, list) and node else node
    if not (
        isinstance(first, Mapping) and shape_of(first.get("obs")) and shape_of(first.get("acts"))
    ):
        return None
    if first is node and "indices" in node:
        parts = _split(node)
    elif first is not node and {"terminal", "infos"} <= first.keys() <= {*_ROLES, "infos"}:
        parts = {key: [episode.get(key) for episode in node] for key in _ROLES if key in first}
    else:
        return None
    return episodes_table(parts, options, "the stored episodes").laid_out("imitation", _ROLES)


def _split(node: Mapping[str, Any]) -> dict[str, Any]:
    """``indices`` split the steps; each episode has one more observation than it has steps."""
    check_size(n_values=sum(prod(shape_of(value)) for value in node.values()))
    arrays = {key: np.asarray(node[key]) for key in _ROLES if key in node}
    splits = np.asarray(node["indices"], np.int64).ravel()
    n_steps = len(arrays["acts"])
    if len(arrays["obs"]) != n_steps + len(splits) + 1 or min(np.diff([0, *splits, n_steps])) <= 0:
        raise InputError(
            f"'obs' has {len(arrays['obs']):,} rows, 'acts' {n_steps:,} and 'indices' "
            f"{len(splits):,}, which is not one extra observation an episode. Save it again."
        )
    cuts = {"obs": splits + np.arange(len(splits)) + 1, "acts": splits, "rews": splits}
    parts = {key: np.split(arrays[key], at) for key, at in cuts.items() if key in arrays}
    has_ends = shape_of(arrays.get("terminal")) == (len(splits) + 1,)
    return parts | ({"terminal": list(arrays["terminal"])} if has_ends else {})
