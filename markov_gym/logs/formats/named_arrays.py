"""Arrays with names, one entry for each step: the layouts of D4RL, imitation and their like."""

from collections import Counter
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from markov_gym.data.validation import MAX_OBSERVATION_VARIABLES, check_width
from markov_gym.logs.tables import names
from markov_gym.logs.tables.limits import check_size
from markov_gym.logs.tables.options import Options, listed, option
from markov_gym.logs.tables.table import Table, object_array, stacked
from markov_gym.support.errors import InputError

_FLAGS = names.TERMINATED | names.DONE | names.TRUNCATED


def flattened(node: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    entries = {}
    for key, value in node.items():
        if isinstance(value, Mapping):
            entries.update(flattened(value, f"{prefix}{key}."))
        else:
            entries[f"{prefix}{key}"] = value
    return entries


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape, without reading a stored array; nested lists are judged by their first item."""
    holds_objects = getattr(value, "dtype", None) == np.dtype(object) and value.shape
    if isinstance(value, list | tuple) or holds_objects:
        return (len(value), *(shape_of(value[0]) if len(value) else ()))
    return tuple(getattr(value, "shape", None) or ())


def arrays_table(node: Mapping[Any, Any], options: Options) -> Table:
    """Entries need only ``shape`` and ``__array__``, so that unused ones are never read."""
    entries = flattened(node)
    shapes = {name: shape for name, value in entries.items() if (shape := shape_of(value))}
    if not shapes:
        raise InputError(f"It holds no arrays of steps, only {listed(entries) or 'nothing'}.")
    observed = [name for name in shapes if names.in_family(name, names.OBSERVATION)]
    signals = [name for name in shapes if names.plain(name) in names.REWARD | names.ACTION]
    if observed and "indices" in shapes and "acts" in shapes:
        return _imitation_table(entries, options)
    if observed and _has_two_leading_axes(shapes, observed[0], signals, entries):
        return _batched_table(entries, shapes, observed[0], options)

    usual = Counter(shape[0] for shape in shapes.values() if shape[0] > 1).most_common(1)
    n_rows = shapes[observed[0]][0] if observed else usual[0][0] if usual else 1
    n_steps = shapes[signals[0]][0] if signals else n_rows
    n_rows += not observed and any(shape[0] == n_rows + 1 for shape in shapes.values())
    for name in observed + signals:
        if shapes[name][0] not in (n_rows, n_rows - 1):
            raise InputError(
                f"{name!r} has {shapes[name][0]:,} rows, but the observations have {n_rows:,}. "
                "Save one of each for every step."
            )
    notes = []
    fitting = [name for name in shapes if shapes[name][0] in (n_rows, n_rows - 1)]
    wide = [name for name in fitting if prod(shapes[name][1:]) > MAX_OBSERVATION_VARIABLES]
    if wide and options.encode is None:
        if options.observations is None and set(wide) & set(observed or wide):
            check_width(max(prod(shapes[name][1:]) for name in wide))
        notes.append(f"Not read (too wide without encode=): {listed(wide)}.")
        fitting = [name for name in fitting if name not in wide]
    check_size(n_rows, len(fitting), sum(prod(shapes[name]) for name in fitting))
    columns = {name: _padded(_array(entries[name]), n_rows) for name in fitting}
    for name, value in entries.items():
        if name not in shapes and names.plain(name, names.FLAG_QUALIFIERS) in _FLAGS:
            columns[name] = (np.arange(n_rows) == n_steps - 1) & bool(np.asarray(value))
    table = Table(columns, notes)
    others = [name for name in entries if name not in columns and name not in wide]
    for name in others:
        if (parts := _stored_parts(name, entries[name], n_rows)) is not None:
            table.parts, table.parts_are = parts, f"the array {name!r}"
            others.remove(name)
            break
    if others:
        notes.append(f"Not used (not one value for each step): {listed(others)}.")
    return table


def _stored_parts(name: str, value: Any, n_rows: int) -> np.ndarray | None:
    """Each row's episode, if the array lists the episodes' lengths, starts or ends."""
    spelling = names.plain(name.rpartition(".")[2])
    if spelling not in names.EPISODE_LENGTHS | names.EPISODE_BOUNDS or not shape_of(value):
        return None
    lengths = np.asarray(value, np.int64).ravel()
    if spelling in names.EPISODE_BOUNDS:
        is_last_row = lengths.max(initial=0) == n_rows - 1 and spelling.endswith("ends")
        lengths = np.diff(np.r_[0, lengths + is_last_row, n_rows])
    if lengths.sum() != n_rows or np.any(lengths < 0):
        raise InputError(f"{name!r} does not divide the {n_rows:,} rows into episodes. Correct it.")
    return np.repeat(np.arange(len(lengths)), lengths) - (lengths[0] == 0)


def _array(value: Any) -> np.ndarray:
    return object_array(value) if isinstance(value, list | tuple) else np.asarray(value)


def _padded(array: np.ndarray, n_rows: int) -> np.ndarray:
    """The row of an episode's final observation has no action, reward or flag."""
    if len(array) == n_rows:
        return array
    if array.dtype.kind in "biuf":
        return np.concatenate([array, np.full((1, *array.shape[1:]), np.nan)])
    return object_array([*array, None])


def _imitation_table(entries: dict[str, Any], options: Options) -> Table:
    """``indices`` split the steps; each episode has one more observation than it has steps."""
    check_size(n_values=prod(shape_of(entries["obs"])))
    splits = np.asarray(entries["indices"]).astype(np.int64)
    observations, actions = np.asarray(entries["obs"]), np.asarray(entries["acts"])
    bounds = np.r_[0, splits, len(actions)]
    if len(observations) != len(actions) + len(splits) + 1 or np.any(np.diff(bounds) <= 0):
        raise InputError(
            f"'obs' has {len(observations):,} rows, 'acts' {len(actions):,} and 'indices' "
            f"{len(splits):,}, which is not one extra observation an episode. Save it again."
        )
    parts = {
        "obs": np.split(observations, splits + np.arange(len(splits)) + 1),
        "acts": np.split(actions, splits),
    }
    if "rews" in entries:
        parts["rews"] = np.split(np.asarray(entries["rews"]), splits)
    if shape_of(entries.get("terminal")) == (len(splits) + 1,):
        parts["terminal"] = list(np.asarray(entries["terminal"]))
    return _stacked_episodes(parts, options, "the split indices")


def _stacked_episodes(parts: Mapping[str, Any], options: Options, parts_are: str) -> Table:
    episodes = (dict(zip(parts, e, strict=True)) for e in zip(*parts.values(), strict=True))
    return stacked([arrays_table(episode, options) for episode in episodes], parts_are)


def _has_two_leading_axes(
    shapes: dict[str, tuple[int, ...]], observed: str, signals: list[str], entries: dict[str, Any]
) -> bool:
    """Whether arrays are (episode, step, ...) or (step, environment, ...), not (step, ...)."""
    shape = shapes[observed]
    if not signals:
        is_image = getattr(entries[observed], "dtype", None) == np.dtype(np.uint8)
        return len(shape) == 3 and not is_image and all(len(s) > 1 for s in shapes.values())
    has_reward = any(names.plain(name) in names.REWARD for name in signals)
    return len(shape) > (1 if has_reward else 2) and all(
        len(shapes[name]) > 1
        and shape[1] - shapes[name][1] in (0, 1)
        and (shapes[name][1] > 1 or len(shape) == 3 or isinstance(entries[name], list))
        and (shapes[name][1] > 1 or shape[1] == 1 or len(shape) == 3)
        for name in signals
    )


def _batched_table(
    entries: dict[str, Any], shapes: dict[str, tuple[int, ...]], observed: str, options: Options
) -> Table:
    check_size(n_values=sum(map(prod, shapes.values())))
    arrays = {name: _array(entries[name]) for name in shapes}
    axis = 0 if _time_runs_down(arrays, observed) else 1
    count = arrays[observed].shape[1 - axis] if axis == 0 else len(arrays[observed])
    if axis == 0:
        arrays = {name: a.swapaxes(0, 1) if a.ndim > 1 else a for name, a in arrays.items()}
    parts = {name: array for name, array in arrays.items() if len(array) == count}
    for name in [name for name in parts if names.plain(name) in names.EPISODE_LENGTHS]:
        parts = _unpadded(parts, name, observed)
    table = _stacked_episodes(parts, options, f"the arrays' {('second', 'first')[axis]} axis")
    table.notes.append(f"Time runs along the arrays' {('first', 'second')[axis]} axis.")
    return table


def _unpadded(parts: dict[str, Any], lengths_name: str, observed: str) -> dict[str, Any]:
    """Episodes that were padded to one length, cut back to their own numbers of steps."""
    if parts[observed].dtype == object or parts[lengths_name].ndim > 1:
        return parts
    lengths = parts.pop(lengths_name).astype(np.int64)
    padded = {name: array for name, array in parts.items() if array.ndim > 1}
    n_steps = min(array.shape[1] for array in padded.values())
    return parts | {
        name: [row[: n + (len(row) > n_steps)] for row, n in zip(array, lengths, strict=True)]
        for name, array in padded.items()
    }


def _time_runs_down(arrays: dict[str, np.ndarray], observed: str) -> bool:
    """Time is the axis with an extra observation, or else the one along which values move least."""
    values = arrays[observed]
    if values.dtype == object or len(values) == 1:
        return False
    if values.shape[1] == 1:
        return True
    for array in arrays.values():
        extra = np.subtract(values.shape[:2], array.shape[:2]) if array.ndim > 1 else (0, 0)
        if sorted(extra) == [0, 1]:
            return bool(extra[0])
    sample = values[:500, :500].astype(np.float64)
    down, across = (np.nanmean(np.abs(np.diff(sample, axis=axis))) for axis in (0, 1))
    if min(down, across) < 0.9 * max(down, across):
        return bool(down < across)
    raise InputError(
        f"{observed!r} has shape {values.shape}, and either of its first two axes may be time. "
        "Pass a list of episodes to Trajectories.from_episodes, or save one row for each step "
        f"with an id for {option('episode')}."
    )
