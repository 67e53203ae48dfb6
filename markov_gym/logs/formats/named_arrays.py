"""Arrays with names: one entry for each step, or a batch with axes for steps and episodes."""

from collections import Counter
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from markov_gym.data.frames import bytes_per_frame
from markov_gym.data.observations import MAX_VARIABLES_WITH_PIXELS
from markov_gym.logs import names
from markov_gym.logs.cells.pictures import (
    COMPRESSED,
    DecodedImages,
    holds_frames,
    holds_image_files,
)
from markov_gym.logs.limits import Size, check_size
from markov_gym.logs.options import COLUMN_KEYWORDS, Options
from markov_gym.logs.table import Deferred, Table, Unread, object_array, stacked
from markov_gym.logs.wording import listed, option
from markov_gym.support.errors import InputError

_FLAGS = names.TERMINATED | names.DONE | names.TRUNCATED
# Beside longer arrays, one this short holds settings, such as gains or a model's matrices.
_LONGEST_SETTING = 20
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


def size_of(value: Any) -> Size:
    """A record or a text of fixed length counts as one value for each 8 bytes."""
    shape = shape_of(value)
    return Size(shape[0] if shape else 0, prod(shape) * max(_dtype_of(value).itemsize // 8, 1))


def _dtype_of(value: Any) -> np.dtype:
    dtype = getattr(value, "dtype", None)
    return dtype if isinstance(dtype, np.dtype) else np.dtype(object)


def _survey(entries: dict[str, Any]) -> tuple[Shapes, list[str], list[str]]:
    """The arrays' shapes, the names of observations, and those of actions and rewards."""
    every_shape = {name: shape_of(value) for name, value in entries.items()}
    shapes = {name: shape for name, shape in every_shape.items() if shape}
    if not shapes:
        reasons = [f" {n!r} is {e.reason}." for n, e in entries.items() if isinstance(e, Unread)]
        first_reason = reasons[0] if reasons else ""
        raise InputError(
            f"It holds no arrays of steps, only {listed(entries) or 'nothing'}.{first_reason}"
        )
    observed = [name for name in shapes if names.in_family(name, names.OBSERVATION)]
    signals = [name for name in shapes if names.plain(name) in names.REWARD | names.ACTION]
    return shapes, observed, signals


def _without_empty_observations(entries: dict[str, Any]) -> dict[str, Any]:
    """Beside a filled ``obs``, an empty ``states`` is only a placeholder."""
    observed = [name for name in entries if names.in_family(name, names.OBSERVATION)]
    empty = [name for name in observed if 0 in shape_of(entries[name])]
    if len(empty) == len(observed):
        return entries
    return entries | dict.fromkeys(empty, Unread("empty"))


def arrays_table(node: Mapping[Any, Any], options: Options) -> Table:
    entries = _without_empty_observations(flattened(node))
    axes: str | None = options.file.axes
    shapes, observed, signals = _survey(entries)
    main = observed[0] if observed else max(shapes, key=lambda name: len(shapes[name]))
    is_batch = axes != "step" if axes else observed and _is_batch(entries, shapes, main, signals)
    if not is_batch:
        table = steps_table(entries, options)
        table.dialect["axes"] = "step"
        return table
    if len(shapes[main]) < 2:
        raise InputError(f"{option('axes')} is {axes!r}, but {main!r} has one axis. Pass 'step'.")
    check_size(n_values=sum(map(prod, shapes.values())))
    arrays = {name: _array(entries[name]) for name in shapes}
    warnings: list[str] = []
    if not axes:
        axes, warnings = _guess_axes(arrays, main, signals)
    if axes == "step,episode":
        arrays = {name: a.swapaxes(0, 1) if a.ndim > 1 else a for name, a in arrays.items()}
    parts: Any = {name: a for name, a in arrays.items() if len(a) == len(arrays[main])}
    parts |= {name: [entries[name]] * len(arrays[main]) for name in entries if name not in shapes}
    for name in [name for name in parts if names.plain(name) in names.EPISODE_LENGTHS]:
        parts = _unpadded(parts, name, main)
    table = episodes_table(parts, options, f"the arrays' axes ({axes})")
    table.dialect["axes"] = axes
    table.warnings = warnings
    return table


def _guess_axes(
    arrays: dict[str, np.ndarray], observed: str, signals: list[str]
) -> tuple[str, list[str]]:
    """A batch's leading axes, and a warning if the evidence for them is weak."""
    runs_down, is_sure = _time_runs_down(arrays, observed)
    axes = "step,episode" if runs_down else "episode,step"
    # One row for each vehicle or agent looks like one for each environment.
    has_reward = any(names.plain(name) in names.REWARD for name in signals)
    if is_sure and (has_reward or not runs_down):
        return axes, []
    warning = (
        f"The leading axes of {observed!r}, of shape {shape_of(arrays[observed])}, were read as "
        f"{axes!r}. If they are not, pass {option('axes')}: 'step', 'step,episode' or "
        "'episode,step'."
    )
    return axes, [warning]


def episodes_table(parts: Mapping[str, Any], options: Options, parts_are: str) -> Table:
    """Each entry has one item for each episode."""
    episodes = (dict(zip(parts, e, strict=True)) for e in zip(*parts.values(), strict=True))
    return stacked([steps_table(episode, options) for episode in episodes], parts_are)


def steps_table(node: Mapping[Any, Any], options: Options) -> Table:
    """A column for each array that has a row for each step. Stored arrays are not read yet."""
    entries = flattened(node)
    shapes, observed, signals = _survey(entries)
    stated = options.wanted(shapes, "observations") or options.wanted(shapes, "actions") or signals
    n_rows = _count_rows(shapes, observed, stated)
    fitting = [name for name in shapes if shapes[name][0] in (n_rows, n_rows - 1)]
    for name in observed + signals:
        if name not in fitting:
            raise InputError(
                f"{name!r} has {shapes[name][0]:,} rows, but the observations have {n_rows:,}. "
                "Save one of each for every step."
            )
    check_size(n_rows)
    check_size(n_columns=len(fitting))

    unread = _unread(entries, fitting, observed, signals, options)
    columns = {n: column_of(n, entries[n], n_rows, options) for n in fitting if n not in unread}
    table = Table(columns, unread=unread)
    table.size.check()
    n_steps = shapes[signals[0]][0] if signals else n_rows
    others = []
    for name in [name for name in entries if name not in fitting and name not in unread]:
        if name not in shapes and names.plain(name, names.FLAG_QUALIFIERS) in _FLAGS:
            is_last_step = np.arange(n_rows) == n_steps - 1
            table.columns[name] = is_last_step & bool(np.asarray(entries[name]))
        elif table.parts is None and name in shapes and lists_episodes(name):
            table.parts = _parts(name, entries[name], n_rows)
            table.parts_are = f"the array {name!r}"
            table.parts_are_episodes = True
        else:
            others.append(name)
    if others:
        table.notes.append(f"Not used (not one value for each step): {listed(others)}.")
    return table


def _count_rows(shapes: Shapes, observed: list[str], stated: list[str]) -> int:
    """The number of observations, which may be one more than that of actions."""
    if observed:
        return shapes[observed[0]][0]
    lengths = [shapes[name][0] for name in stated or shapes if shapes[name][0] > 1]
    long_lengths = [length for length in lengths if length > _LONGEST_SETTING]
    usual = Counter(long_lengths or lengths).most_common(1)[0][0] if lengths else 1
    has_final_row = any(shape[0] == usual + 1 for shape in shapes.values())
    return usual + 1 if has_final_row else usual


def _unread(
    entries: dict[str, Any],
    fitting: list[str],
    observed: list[str],
    signals: list[str],
    options: Options,
) -> dict[str, Unread]:
    """What cannot be read, and the wide arrays and image files that nobody asked for."""
    unread = {name: entry for name, entry in entries.items() if isinstance(entry, Unread)}
    compressed = [name for name in fitting if holds_image_files(entries[name])]
    if options.stated.get("observations"):
        observed = options.wanted(fitting, "observations")
    else:
        observed = [name for name in observed if name not in compressed] or observed
    asked_for = [*observed, *signals, *options.wanted(fitting, *COLUMN_KEYWORDS)]
    needed = {names.successor_key(name)[1] for name in asked_for}
    for name in [name for name in fitting if names.successor_key(name)[1] not in needed]:
        shape = shape_of(entries[name])
        if name in compressed:
            unread[name] = Unread(COMPRESSED, is_picture=True)
        elif observed and prod(shape[1:]) > MAX_VARIABLES_WITH_PIXELS:
            is_picture = holds_frames(shape, _dtype_of(entries[name]))
            reason = f"wide, and not named in {option('observations')}"
            unread[name] = Unread(reason, is_picture)
    return unread


def column_of(name: str, entry: Any, n_rows: int, options: Options) -> Any:
    """The cells of an array; for frames, the numbers that stand for them."""
    if holds_image_files(entry):
        entry = DecodedImages(name, entry)
    shape = shape_of(entry)
    if options.encode is None and holds_frames(shape, _dtype_of(entry)):
        # Each frame is kept once, and next_obs holds those of obs again.
        is_next = names.successor_key(name)[0] == 1
        n_frame_bytes = 0 if is_next else n_rows * bytes_per_frame(shape[1:])
        size = Size(n_rows, n_rows, n_frame_bytes=n_frame_bytes)
        return Deferred(size, lambda: _padded(options.frames.add(name, entry), n_rows))
    if isinstance(entry, np.ndarray | list | tuple):
        return _padded(_array(entry), n_rows)
    size = Size(n_rows, size_of(entry).n_values)
    return Deferred(size, lambda: _padded(_array(entry), n_rows))


def lists_episodes(name: str) -> bool:
    return names.plain(name.rpartition(".")[2]) in names.EPISODE_LENGTHS | names.EPISODE_BOUNDS


def _parts(name: str, value: Any, n_rows: int) -> np.ndarray:
    """Each row's episode, from an array of the episodes' lengths, starts or ends."""
    size_of(value).check()
    spelling = names.plain(name.rpartition(".")[2])
    lengths = np.asarray(value, np.int64).ravel()
    if spelling in names.EPISODE_BOUNDS:
        bounds = lengths
        lists_last_rows = spelling.endswith("ends") and bounds.max(initial=0) == n_rows - 1
        if lists_last_rows:
            bounds = bounds + 1
        lengths = np.diff(np.r_[0, bounds, n_rows])
    if lengths.sum() != n_rows or np.any(lengths < 0):
        raise InputError(f"{name!r} does not divide the {n_rows:,} rows into episodes. Correct it.")
    lengths = np.trim_zeros(lengths, "f")
    return np.repeat(np.arange(len(lengths)), lengths)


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
    for name, array in padded.items():
        n_final = 1 if array.shape[1] > n_steps else 0  # the final observation
        parts[name] = [row[: n + n_final] for row, n in zip(array, lengths, strict=True)]
    return parts


def _is_batch(entries: dict[str, Any], shapes: Shapes, observed: str, signals: list[str]) -> bool:
    """Whether the arrays share two leading axes, and are not (step, ...)."""
    shape = shapes[observed]
    dtype = _dtype_of(entries[observed])
    if not signals:
        is_image = dtype == np.uint8 or (holds_frames(shape, dtype) and min(shape[1:]) > 32)
        return len(shape) == 3 and not is_image and all(len(s) > 1 for s in shapes.values())

    def is_listed(value: Any) -> bool:
        return isinstance(value, list) and (shape[1] == 1 or len(set(map(shape_of, value))) > 1)

    has_reward = any(names.plain(name) in names.REWARD for name in signals)
    if len(shape) < (2 if has_reward else 3):
        return False

    def shares_two_axes(name: str) -> bool:
        own = shapes[name]
        if len(own) < 2 or shape[1] - own[1] not in (0, 1):
            return False
        # Rewards of shape (steps, 1) are a column, not episodes of one step.
        is_one_environment = shape[1] == 1 and len(shape) == 3
        return own[1] > 1 or is_one_environment or is_listed(entries[name])

    return all(map(shares_two_axes, signals))


def _time_runs_down(arrays: dict[str, np.ndarray], observed: str) -> tuple[bool, bool]:
    """Whether time is the first axis, and whether the data leaves no doubt about it."""
    values = arrays[observed]
    if values.dtype == object:  # episodes of different lengths
        return False, True
    if 1 in values.shape[:2]:
        return len(values) > 1, True
    for array in arrays.values():
        extra = np.subtract(values.shape[:2], array.shape[:2]) if array.ndim > 1 else (0, 0)
        if sorted(extra) == [0, 1]:  # the final observation
            return bool(extra[0]), True
    corner = values[:500, :500]
    sample = corner.reshape(*corner.shape[:2], -1)[..., :64].astype(float)
    moves = [np.nanmean(np.diff(sample, axis=axis) ** 2) for axis in (0, 1)]
    # Neighbours in time are more alike, or less, than two values at random. Episodes are not.
    spreads = [2 * np.nanmean(np.nanvar(sample, axis=axis, ddof=1)) for axis in (0, 1)]
    correlations = [abs(1 - m / s) if s else 0 for m, s in zip(moves, spreads, strict=True)]
    down, across = correlations
    if abs(down - across) > max(0.5, 4 / np.sqrt(sample.size)):
        return down > across, True
    if min(moves) < 0.8 * max(moves):
        return moves[0] < moves[1], False
    raise InputError(
        f"{observed!r} has shape {values.shape}, and either of its first two axes may be time. "
        f"Pass {option('axes', 'episode,step')}, or 'step,episode', or 'step' for one series."
    )
