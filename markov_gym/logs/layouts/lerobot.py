"""LeRobot: Parquet files under ``data/``, beside videos that are not read."""

from dataclasses import replace
from pathlib import Path

from markov_gym.logs.table import Table

_ROLES = {
    **{"observation.*": "observation", "action": "action", "action.*": "action"},
    **{"episode_index": "episode", "frame_index": "time", "next.reward": "reward"},
    "next.done": "done, episode end",
}


def data_files(folder: Path) -> list[Path]:
    return [*folder.glob("data/**/*.parquet")] if (folder / "meta/info.json").is_file() else []


def recognise(table: Table) -> Table | None:
    is_observed = any(name.startswith("observation.") for name in table.columns)
    if not (is_observed and table.columns.keys() >= {"episode_index", "frame_index"}):
        return None
    encoded = (".bytes", ".path", ".timestamp")
    kept = {name: cells for name, cells in table.columns.items() if not name.endswith(encoded)}
    notes = [*table.notes, "LeRobot's videos and encoded images, if it has any, are not read."]
    return replace(table, columns=kept, notes=notes).laid_out("LeRobot", _ROLES)
