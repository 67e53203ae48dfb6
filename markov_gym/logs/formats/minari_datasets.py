"""Minari data sets, read by Minari itself."""

import json
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.trajectories import Trajectories
from markov_gym.data.validation import check_width
from markov_gym.logs.tables.limits import check_size
from markov_gym.logs.tables.lookup import look_up
from markov_gym.logs.tables.options import Options, listed
from markov_gym.support.errors import InputError

VERSIONED_ID = re.compile(r"[\w.:-]+(/[\w.-]+)*-v\d+")


def find_dataset(target: str) -> Path | None:
    """The ``data`` folder of a data set given by its folder or its id. Nothing is downloaded."""
    folders = [Path(target).expanduser()]
    if VERSIONED_ID.fullmatch(target):
        root = os.environ.get("MINARI_DATASETS_PATH") or "~/.minari/datasets"
        folders.append(Path(root).expanduser() / target)
    for folder in folders:
        for data in (folder / "data", folder):
            metadata = data / "metadata.json"
            if metadata.is_file() and b'"minari_version"' in metadata.read_bytes():
                return data
    return None


def open_dataset(folder: Path) -> Any:
    try:
        import minari
    except ImportError as error:
        raise InputError(
            "It is a Minari data set. Install the reader with: pip install 'markov-gym[minari]'"
        ) from error
    metadata = json.loads((folder / "metadata.json").read_bytes())
    if not {"observation_space", "action_space"} <= metadata.keys():
        raise InputError(
            "It does not record its spaces, so Minari would run the environment code that it "
            "names. If you trust it, pass minari.load_dataset(...) to markov_gym.load."
        )
    return minari.MinariDataset(folder)


def read_minari(dataset: Any, options: Options) -> Trajectories:
    check_size(n_rows=dataset.total_steps)
    space, notes = dataset.observation_space, []
    if options.encode is None:
        if isinstance(space, spaces.Dict):
            space = _chosen_parts(space, options)
            if others := [key for key in dataset.observation_space if key not in space.spaces]:
                notes.append(f"Not used: the observation's {listed(others)}.")
        if isinstance(space, spaces.Box):
            check_width(int(np.prod(space.shape)))
    observations, actions, rewards, terminated = [], [], [], []
    for episode in dataset.iterate_episodes():
        ends = np.logical_or(episode.terminations, episode.truncations)
        if ends[:-1].any():
            notes.append("Some episodes go on after an end flag; each was kept whole.")
        observed = episode.observations
        if options.encode is not None and isinstance(observed, tuple):
            observed = list(zip(*observed, strict=True))
        elif options.encode is None and isinstance(space, spaces.Dict):
            observed = {key: observed[key] for key in space.spaces}
        observations.append(observed)
        actions.append(episode.actions)
        rewards.append(episode.rewards)
        terminated.append(bool(np.any(episode.terminations[-1:])))
    data = Trajectories.from_episodes(
        observations,
        actions,
        rewards,
        terminated,
        observation_space=space,
        action_space=dataset.action_space,
        encode=options.encode,
    )
    if n_open := sum(not episode.has_final_observation for episode in data):
        notes.append(f"{n_open:,} episode(s) lack their final observation.")
    summary = (
        f"Observations: {listed(variable.name for variable in data.observation_variables)}.",
        f"Actions: {listed(variable.name for variable in data.action_variables)}.",
        "Episodes, rewards and spaces come from the Minari data set. Set aside 0 rows.",
    )
    return replace(data, source=dataset.id, notes=(*summary, *dict.fromkeys(notes)))


def _chosen_parts(space: spaces.Dict, options: Options) -> spaces.Dict:
    """Leave out text, and parts that the user did not ask for, before the width is checked."""
    keys = [key for key, part in space.spaces.items() if not isinstance(part, spaces.Text)]
    if options.observations:
        wanted = ",".join((*options.observations, *(options.context or ()))).split(",")
        parts = [name if name in keys else re.split(r"[.\[]", name)[0] for name in wanted]
        keys = look_up(parts, keys, "observations")
    return spaces.Dict({key: space[key] for key in keys})
