"""The saved form of Trajectories."""

from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from typing import Any

import numpy as np

from markov_gym.data.episode import Episode
from markov_gym.data.frames import Picture
from markov_gym.history.serialization import (
    space_from_json,
    space_to_json,
    variables_from_json,
    variables_to_json,
)
from markov_gym.support.archive import read_archive, refusing_damage, write_archive
from markov_gym.support.errors import InputError

KIND = "trajectories"
FORMAT_VERSION = 2


def write(path: str | PathLike[str], fields: Mapping[str, Any]) -> None:
    """Save the fields of a Trajectories."""
    episodes = fields["episodes"]
    header = {name: fields[name] for name in ("context", "source", "policy", "notes")}
    for part in ("observation", "action"):
        header[f"{part}_variables"] = variables_to_json(fields[f"{part}_variables"])
        header[f"{part}_space"] = space_to_json(fields[f"{part}_space"])
    arrays = {
        "observations": np.concatenate([episode.observations for episode in episodes]),
        "actions": np.concatenate([episode.actions for episode in episodes]),
        "observation_counts": np.array([len(episode.observations) for episode in episodes]),
        "step_counts": np.array([episode.n_steps for episode in episodes]),
        "terminated": np.array([episode.terminated for episode in episodes]),
        "starts_at_reset": np.array([episode.starts_at_reset for episode in episodes]),
    }
    if episodes[0].rewards is not None:
        arrays["rewards"] = np.concatenate([episode.rewards for episode in episodes])
    pictures = fields["pictures"]
    if pictures:
        header["pictures"] = [asdict(picture) for picture in pictures]
    for number, picture in enumerate(pictures):
        for kind in ("frames", "fingerprints"):
            parts = [getattr(episode, kind)[picture.name] for episode in episodes]
            arrays[f"{kind}_{number}"] = np.concatenate(parts)
    # Version 2 only adds pictures. Without them, older releases can go on reading the file.
    write_archive(path, KIND, FORMAT_VERSION if pictures else 1, header, arrays)


def read(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of a saved Trajectories."""
    header, arrays = read_archive(path, KIND, FORMAT_VERSION)
    with refusing_damage(path, KIND):
        pictures = tuple(map(_picture, header.get("pictures", ())))
        fields = {
            "episodes": _episodes(arrays, pictures),
            "pictures": pictures,
            "context": tuple(header["context"]),
            "source": header["source"],
            "policy": header["policy"],
            "notes": tuple(header["notes"]),
        }
        for part in ("observation", "action"):
            fields[f"{part}_variables"] = variables_from_json(header[f"{part}_variables"])
            fields[f"{part}_space"] = space_from_json(header[f"{part}_space"])
    return fields


def _picture(entry: Mapping[str, Any]) -> Picture:
    offsets = tuple(entry["offsets"])
    scales = tuple(entry["scales"])
    picture = Picture(entry["name"], tuple(entry["shape"]), entry["shrunk_by"], offsets, scales)
    if picture.shrunk_by < 1 or not len(offsets) == len(scales) == picture.kept_shape[0]:
        raise InputError(f"the description of {picture.name!r} does not fit its shape")
    return picture


def _episodes(
    arrays: Mapping[str, np.ndarray], pictures: tuple[Picture, ...]
) -> tuple[Episode, ...]:
    def split(name: str, counts: np.ndarray) -> list[Any]:
        if arrays[name].dtype.kind not in "biuf":
            raise InputError(f"the {name} are of type {arrays[name].dtype}")
        if counts.min() < 0 or counts.sum() != len(arrays[name]):
            raise InputError(f"the episode lengths do not add up to the {name}")
        return np.split(arrays[name], np.cumsum(counts)[:-1])

    def by_picture(kind: str) -> list[dict[str, np.ndarray]]:
        counts = arrays["observation_counts"]
        parts = {p.name: split(f"{kind}_{number}", counts) for number, p in enumerate(pictures)}
        return [{name: part[i] for name, part in parts.items()} for i in range(len(counts))]

    steps = arrays["step_counts"]
    if not len(steps) == len(arrays["observation_counts"]) <= len(arrays["observations"]):
        raise InputError("the number of episodes does not fit the observations")
    columns = (
        split("observations", arrays["observation_counts"]),
        split("actions", steps),
        split("rewards", steps) if "rewards" in arrays else [None] * len(steps),
        arrays["terminated"].tolist(),
        arrays["starts_at_reset"].tolist(),
    )
    return tuple(
        Episode(*parts, frames=frames, fingerprints=fingerprints)
        for frames, fingerprints, *parts in zip(
            by_picture("frames"), by_picture("fingerprints"), *columns, strict=True
        )
    )
