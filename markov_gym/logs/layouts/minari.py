"""Minari data sets, read by Minari itself."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.observations import ObservationReader
from markov_gym.data.trajectories import Trajectories
from markov_gym.logs.applying.narrowing import only, part_names
from markov_gym.logs.limits import check_size
from markov_gym.logs.options import Options, look_up, split
from markov_gym.logs.wording import listed
from markov_gym.support.errors import InputError

VERSIONED_ID = re.compile(r"[\w.:-]+(/[\w.-]+)*-v\d+")


def find_dataset(target: str, path: Path) -> Path | None:
    """The ``data`` folder of a data set given by its folder or its id. Nothing is downloaded."""
    folders = [path]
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
    metadata = (folder / "metadata.json").read_text("utf-8")
    if not {"observation_space", "action_space"} <= json.loads(metadata).keys():
        raise InputError(
            "It does not record its spaces, so Minari would run the environment code that it "
            "names. If you trust it, pass minari.load_dataset(...) to markov_gym.load."
        )
    return minari.MinariDataset(folder)


def read_dataset(dataset: Any, options: Options) -> Trajectories:
    space = _wanted_part(dataset.observation_space, options)
    notes = []
    _check_size(dataset.total_steps, space, dataset.action_space, options)
    actions = []
    rewards = []
    terminated = []

    def observations() -> Iterator[Any]:
        """One episode at a time, so that raw frames are never all held."""
        for episode in dataset.iterate_episodes():
            if np.logical_or(episode.terminations, episode.truncations)[:-1].any():
                notes.append("Some episodes go on after an end flag; each was kept whole.")
            actions.append(episode.actions)
            rewards.append(episode.rewards)
            terminated.append(bool(np.any(episode.terminations[-1:])))
            yield (
                _steps(episode.observations)
                if options.encode
                else _part(episode.observations, space)
            )

    data = Trajectories.from_episodes(
        observations(),
        actions,
        rewards,
        terminated,
        observation_space=space,
        action_space=dataset.action_space,
        encode=options.encode,
    )
    n_open = sum(not episode.has_final_observation for episode in data)
    if n_open:
        notes.append(f"{n_open:,} episode(s) lack their final observation.")
    notes.append("Episodes, rewards and spaces come from the Minari data set. Set aside 0 rows.")
    acted = f"Actions: {listed(variable.name for variable in data.action_variables)}."
    data = replace(data, source=dataset.id, notes=(acted, *data.notes, *dict.fromkeys(notes)))
    data = _without_constant_text(data)
    return replace(data, notes=(f"Observations: {listed(part_names(data))}.", *data.notes))


def _wanted_part(space: spaces.Space, options: Options) -> spaces.Space:
    """The keys of a Dict that the options name, since the others may be too large to read."""
    wanted = options.stated["observations"]
    if not (wanted and isinstance(space, spaces.Dict) and options.encode is None):
        return space
    wanted = split([*wanted, *options.stated.get("context", ())], space.spaces)
    parts = [name if name in space.spaces else re.split(r"[.\[]", name)[0] for name in wanted]
    keys = sorted(look_up(parts, space.spaces, "observations"))
    return spaces.Dict({key: space[key] for key in keys})


def _without_constant_text(data: Trajectories) -> Trajectories:
    """A mission that never changes tells nothing."""
    labels = {variable.name: variable.labels for variable in data.observation_variables}
    constant = [name for name, seen in labels.items() if len(seen) == 1 and not seen[0].isdigit()]
    return only(data, [name for name in part_names(data) if name not in constant])


def _check_size(
    n_steps: int, observation_space: spaces.Space, action_space: spaces.Space, options: Options
) -> None:
    n_variables = prod(action_space.shape or ())
    if options.encode is None:
        reader = ObservationReader(observation_space)
        reader.check_room(n_steps)
        n_variables += reader.n_variables
    check_size(n_steps, n_values=n_steps * n_variables)


def _part(batch: Any, space: spaces.Space) -> Any:
    return {key: batch[key] for key in space.spaces} if isinstance(space, spaces.Dict) else batch


def _steps(batch: Any) -> Any:
    """Containers of arrays, at any depth, as one container for each step."""
    if isinstance(batch, dict):
        return [dict(zip(batch, step, strict=True)) for step in _steps(tuple(batch.values()))]
    return list(zip(*map(_steps, batch), strict=True)) if isinstance(batch, tuple) else batch
