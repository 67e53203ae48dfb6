"""LeRobot: Parquet files under ``data/``, described by ``meta/info.json``. Videos are not read."""

import json
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from markov_gym.logs.table import Table, Unread, distinct_names

_NAME = "LeRobot"
_INFO = "meta/info.json"
# The entries of these columns take their names with no prefix. openpi writes the second.
_STATES = ("observation.state", "state")
_VIDEO = Unread("a video, which markov_gym does not read", is_picture=True)
# A column takes the role of the first pattern that it matches.
_ROLES = {
    "*[._]is_pad": "unused",
    "observation.*": "observation",
    "action": "action",
    "action.*": "action",
    "episode_index": "episode",
    "frame_index": "time",
    "next.reward": "reward",
    "next.done": "done, episode end",
}


def data_files(folder: Path) -> list[Path]:
    return list(folder.glob("data/**/*.parquet")) if (folder / _INFO).is_file() else []


def recognise(table: Table) -> Table | None:
    is_observed = any(name.startswith("observation.") for name in [*table.columns, *table.unread])
    has_bookkeeping = table.columns.keys() >= {"frame_index", "task_index"}
    if not ("episode_index" in table.columns and (is_observed or has_bookkeeping)):
        return None
    # Version 1 gives each row the path of its video and a time within it.
    videos = [name.removesuffix(".path") for name in table.columns if name.endswith(".path")]
    parts = {f"{video}.{part}" for video in videos for part in ("path", "timestamp", "bytes")}
    columns = {name: cells for name, cells in table.columns.items() if name not in parts}
    unread = table.unread | dict.fromkeys(videos, _VIDEO)
    roles = {"*.timestamp": "unused"} | _ROLES
    return replace(table, columns=columns, unread=unread).laid_out(_NAME, roles)


def with_features(table: Table, path: Path) -> Table:
    """The table with the videos and the names of entries that its data set lists.

    ``path`` is the data set's root, or a file or folder within it.
    """
    if "episode_index" not in table.columns:
        return table
    # A data file is data/chunk-000/file-000.parquet, three levels below the root.
    folders = [path, *path.resolve().parents[:3]]
    info = next((folder / _INFO for folder in folders if (folder / _INFO).is_file()), None)
    if info is None:
        return table
    try:
        features = json.loads(info.read_bytes()).get("features", {})
        for column, feature in features.items():
            _add_feature(table, column, feature)
    except (AttributeError, KeyError, RecursionError, ValueError) as error:
        table.warnings.append(f"{_INFO} cannot be read ({error}), so entries may have no names.")
    return table


def _add_feature(table: Table, column: str, feature: dict[str, Any]) -> None:
    names = _listed_names(feature.get("names"))
    if feature.get("dtype") == "video":
        table.unread[column] = _VIDEO
    elif column in table.columns and len(names) > 1 and feature["shape"] == [len(names)]:
        taken = {*table.columns, *chain.from_iterable(table.entry_names.values())}
        is_bare = column in _STATES and taken.isdisjoint(names)
        prefix = "" if is_bare else f"{column}."
        table.entry_names[column] = tuple(prefix + name for name in names)


def _listed_names(names: Any) -> list[str]:
    """They are a list, or lists within a list or under keys such as "motors"."""

    def flattened(part: Any) -> list[str]:
        if isinstance(part, dict):
            is_numbered = all(isinstance(position, int) for position in part.values())
            part = sorted(part, key=part.__getitem__) if is_numbered else list(part.values())
        if isinstance(part, list):
            return [name for inner in part for name in flattened(inner)]
        return [part] if isinstance(part, str) else []

    return distinct_names(flattened(names))
