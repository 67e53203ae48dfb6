"""Arrays with names: one entry for each step, or a batch with axes for steps and episodes."""

from collections import Counter
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from markov_gym.data.observations import MAX_VARIABLES_WITH_PIXELS
from markov_gym.logs import names
from markov_gym.logs.cells.pictures import holds_frames
from markov_gym.logs.limits import check_size
from markov_gym.logs.options import Options, matching, split
from markov_gym.logs.table import Table, object_array, stacked
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

_FLAGS = names.TERMINATED | names.DONE | names.TRUNCATED
Shapes = dict[str, tuple[int, ...]]


def flattened(node: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in node.items():
        name = f"{prefix}{key}"
        entries |= flattened(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return entries


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape, without reading a stored array; nested lists are judged by their first item."""
    holds_objects = getattr(value, "dtype", None) == np.dtype(object) and value.shape
    if isinstance(value, list | tuple) or holds_objects:
        return (len(value), *(shape_of(next(iter(value))) if len(value) else ()))
    return tuple(getattr(value, "shape", None) or ())


def _survey(entries: dict[str, Any]) -> tuple[Shapes, list[str], list[str]]:
    """The arrays' shapes, the names of observations, and those of actions and rewards."""
    shapes = {name: shape for name, value in entries.items() if (shape := shape_of(value))}
    if not shapes:
        raise InputError(f"It holds no arrays of steps, only {listed(entries) or 'nothing'}.")
    observed = [name for name in shapes if names.in_family(name, names.OBSERVATION)]
    return shapes, observed, [n for n in shapes if names.plain(n) in names.REWARD | names.ACTION]


def arrays_table(node: Mapping[Any, Any], options: Options) -> Table:
    entries, axes, warnings = flattened(node), options.file.axes, list[str]()
    shapes, observed, signals = _survey(entries)
    main = (observed or [max(shapes, key=lambda name: len(shapes[name]))])[0]
    if axes == "step" or not (axes or (observed and _is_batch(entries, shapes, main, signals))):
        table = steps_table(entries, options)
        table.dialect["axes"] = "step"
        return table
    if len(shapes[main]) < 2:
        raise InputError(f"{option('axes')} is {axes!r}, but {main!r} has one axis. Pass 'step'.")
    check_size(n_values=sum(map(prod, shapes.values())))
    arrays = {name: _array(entries[name]) for name in shapes}
    if not axes:
        runs_down, is_sure = _time_runs_down(arrays, main)
        axes = "step,episode" if runs_down else "episode,step"
        # One row for each vehicle or agent looks like one for each environment.
        if not is_sure or (runs_down and not {*map(names.plain, signals)} & names.REWARD):
            warnings.append(
                f"The leading axes of {main!r}, of shape {shapes[main]}, were read as {axes!r}. "
                f"If they are not, pass {option('axes')}: 'step', 'step,episode' or 'episode,step'."
            )
    if axes == "step,episode":
        arrays = {name: a.swapaxes(0, 1) if a.ndim > 1 else a for name, a in arrays.items()}
    parts: Any = {name: a for name, a in arrays.items() if len(a) == len(arrays[main])}
    parts |= {name: [entries[name]] * len(arrays[main]) for name in entries if name not in shapes}
    for name in [name for name in parts if names.plain(name) in names.EPISODE_LENGTHS]:
        parts = _unpadded(parts, name, main)
    table = episodes_table(parts, options, f"the arrays' axes ({axes})")
    table.dialect["axes"], table.warnings = axes, warnings
    return table


def episodes_table(parts: Mapping[str, Any], options: Options, parts_are: str) -> Table:
    """Each entry has one item for each episode."""
    episodes = (dict(zip(parts, e, strict=True)) for e in zip(*parts.values(), strict=True))
    return stacked([steps_table(episode, options) for episode in episodes], parts_are)


def steps_table(node: Mapping[Any, Any], options: Options) -> Table:
    """Entries need only ``shape`` and ``__array__``, so that large unused ones are never read."""
    shapes, observed, signals = _survey(entries := flattened(node))
    usual = Counter(shape[0] for shape in shapes.values() if shape[0] > 1).most_common(1)
    n_rows = shapes[observed[0]][0] if observed else usual[0][0] if usual else 1
    n_steps = shapes[signals[0]][0] if signals else n_rows
    n_rows += not observed and any(shape[0] == n_rows + 1 for shape in shapes.values())
    fitting = [name for name in shapes if shapes[name][0] in (n_rows, n_rows - 1)]
    for name in [name for name in observed + signals if name not in fitting]:
        raise InputError(
            f"{name!r} has {shapes[name][0]:,} rows, but the observations have {n_rows:,}. "
            "Save one of each for every step."
        )
    if wanted := options.stated.get("observations"):
        observed = [found for name in split(wanted, shapes) for found in matching(name, shapes)]
    needed = {names.successor_key(name)[1] for name in [*observed, *signals]}
    wide = [name for name in fitting if prod(shapes[name][1:]) > MAX_VARIABLES_WITH_PIXELS]
    unread = [name for name in wide if observed and names.successor_key(name)[1] not in needed]
    check_size(n_rows)
    for name in [name for name in wide if name not in unread and options.encode is None]:
        if holds_frames(shapes[name], getattr(entries[name], "dtype", np.dtype(object))):
            entries[name] = options.frames.add(name, entries[name])
    fitting = [name for name in fitting if name not in unread]
    check_size(n_rows, len(fitting), sum(prod(shape_of(entries[name])) for name in fitting))
    table = Table({name: _padded(_array(entries[name]), n_rows) for name in fitting})
    if unread:
        table.notes.append(
            f"Not read (wide, and not in {option('observations')}): {listed(unread)}."
        )
    others = []
    for name in [name for name in entries if name not in fitting and name not in unread]:
        if name not in shapes and names.plain(name, names.FLAG_QUALIFIERS) in _FLAGS:
            table.columns[name] = (np.arange(n_rows) == n_steps - 1) & bool(
                np.asarray(entries[name])
            )
        elif table.parts is None and (parts := _parts(name, entries[name], n_rows)) is not None:
            table.parts, table.parts_are = parts, f"the array {name!r}"
        else:
            others.append(name)
    if others:
        table.notes.append(f"Not used (not one value for each step): {listed(others)}.")
    return table


def _parts(name: str, value: Any, n_rows: int) -> np.ndarray | None:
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


def _unpadded(parts: dict[str, Any], lengths_name: str, observed: str) -> dict[str, Any]:
    """Episodes that were padded to one length, cut back to their own numbers of steps."""
    if parts[observed].dtype == object or np.ndim(parts[lengths_name]) > 1:
        return parts
    lengths = np.asarray(parts.pop(lengths_name), np.int64)
    padded = {name: array for name, array in parts.items() if getattr(array, "ndim", 0) > 1}
    n_steps = min(array.shape[1] for array in padded.values())
    return parts | {
        name: [row[: n + (len(row) > n_steps)] for row, n in zip(array, lengths, strict=True)]
        for name, array in padded.items()
    }


def _is_batch(entries: dict[str, Any], shapes: Shapes, observed: str, signals: list[str]) -> bool:
    """Whether the arrays share two leading axes, and are not (step, ...)."""
    shape, dtype = shapes[observed], getattr(entries[observed], "dtype", np.dtype(object))
    if not signals:
        is_image = dtype == np.uint8 or (holds_frames(shape, dtype) and min(shape[1:]) > 32)
        return len(shape) == 3 and not is_image and all(len(s) > 1 for s in shapes.values())

    def is_listed(value: Any) -> bool:
        return isinstance(value, list) and (shape[1] == 1 or len({*map(shape_of, value)}) > 1)

    has_reward = any(names.plain(name) in names.REWARD for name in signals)
    return len(shape) > (1 if has_reward else 2) and all(
        len(shapes[name]) > 1
        and shape[1] - shapes[name][1] in (0, 1)
        # Rewards of shape (steps, 1) are a column, not episodes of one step.
        and (shapes[name][1] > 1 or (shape[1] == 1 and len(shape) == 3) or is_listed(entries[name]))
        for name in signals
    )


def _time_runs_down(arrays: dict[str, np.ndarray], observed: str) -> tuple[bool, bool]:
    """Whether time is the first axis, and whether the data leaves no doubt about it."""
    values = arrays[observed]
    if values.dtype == object or 1 in values.shape[:2]:
        return values.dtype != object and len(values) > 1, True
    for array in arrays.values():
        extra = np.subtract(values.shape[:2], array.shape[:2]) if array.ndim > 1 else (0, 0)
        if sorted(extra) == [0, 1]:  # the final observation
            return bool(extra[0]), True
    sample = values[:500, :500].reshape(*values[:500, :500].shape[:2], -1)[..., :64].astype(float)
    moves = [np.nanmean(np.diff(sample, axis=axis) ** 2) for axis in (0, 1)]
    # Neighbours in time are more alike, or less, than two values at random. Episodes are not.
    spreads = [2 * np.nanmean(np.nanvar(sample, axis=axis, ddof=1)) for axis in (0, 1)]
    down, across = (abs(1 - m / s) if s else 0 for m, s in zip(moves, spreads, strict=True))
    if abs(down - across) > max(0.5, 4 / np.sqrt(sample.size)):
        return down > across, True
    if min(moves) < 0.8 * max(moves):
        return moves[0] < moves[1], False
    raise InputError(
        f"{observed!r} has shape {values.shape}, and either of its first two axes may be time. "
        f"Pass {option('axes', 'episode,step')}, or 'step,episode', or 'step' for one series."
    )
