"""Find the steps in nested lists and dicts, as JSON, HDF5 and NPZ files hold them."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np

from markov_gym.logs import names
from markov_gym.logs.formats.named_arrays import Shapes, arrays_table, flattened, shape_of
from markov_gym.logs.limits import check_size
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, distinct_names, object_array, stacked_episodes
from markov_gym.logs.wording import listed
from markov_gym.support.errors import InputError

_EPISODES = "the episodes stored in the file"


def tree_table(node: Any, options: Options) -> Table:
    if isinstance(node, Mapping):
        return _mapping_table(node, options)
    if not shape_of(node) or not len(node):
        raise InputError("It holds no list of steps. Save one record, or one row, for each step.")
    first = node[0]
    if _are_records(first) or (isinstance(first, Mapping) and is_episode(first)):
        episodes = [
            tree_table(episode, options)
            for episode in node
            if not isinstance(episode, Sized) or len(episode)
        ]
        return stacked_episodes(episodes, _EPISODES)
    if isinstance(first, Mapping):
        return Table(record_columns(node), row_word="record", row_numbers=np.arange(len(node)) + 1)
    if len(node) > 1 and _are_texts(first) and not _are_texts(node[1]):
        return _rows_table(first, node[1:])
    if isinstance(first, list) and len(shape_of(first)) > 1:
        return stacked_episodes([tree_table(episode, options) for episode in node], _EPISODES)
    if isinstance(first, list):
        table = _rows_table([f"column_{i + 1}" for i in range(len(first))], node)
        table.has_header = False
        return table
    return arrays_table({"observations": node}, options)


def is_episode(record: Mapping[Any, Any]) -> bool:
    """Whether a record holds many steps. A step's own arrays have unrelated lengths."""
    entries = flattened(record)
    shapes = {names.plain(key): shape_of(value) for key, value in entries.items()}
    observed = [shape_of(v) for key, v in entries.items() if _is_family(key) and shape_of(v)]
    if shapes.keys() & names.REWARD:
        return _has_a_reward_for_each_step(shapes, observed)
    actions = [shape for name, shape in shapes.items() if name in names.ACTION]
    if not actions and any(_are_records(v) and not _is_family(key) for key, v in entries.items()):
        return True
    if not observed:
        return False
    is_plural = bool({"observations", "states", "acts"} & shapes.keys())
    has_rows = len(observed[0]) > 1
    if not actions:
        return is_plural and has_rows
    has_an_action_for_each = bool(actions[0]) and observed[0][0] - actions[0][0] in (0, 1)
    return (is_plural or has_rows) and has_an_action_for_each


def _has_a_reward_for_each_step(shapes: Shapes, observed: list[tuple[int, ...]]) -> bool:
    reward_shape = next(shape for name, shape in shapes.items() if name in names.REWARD)
    if not reward_shape:  # one number
        return False
    n_steps = reward_shape[0]
    lengths = {shape[0] for shape in observed or shapes.values() if shape}
    is_plural = bool({"rewards", "rews"} & shapes.keys())
    return (n_steps > 1 or is_plural) and bool(lengths & {n_steps, n_steps + 1})


def _is_family(name: str) -> bool:
    return names.in_family(name, names.OBSERVATION)


def _are_texts(value: Any) -> bool:
    return isinstance(value, list) and set(map(type, value)) == {str}


def _are_records(value: Any) -> bool:
    is_list = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return is_list and len(value) > 0 and isinstance(value[0], Mapping)


def record_columns(records: Sequence[Any]) -> dict[str, np.ndarray]:
    """A column for each key, with ``a.b`` for nested ones, and None where a record lacks it."""
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict | Mapping):
            raise InputError(f"Record {number} is not an object like the first. Correct it.")
    keys = dict.fromkeys(key for record in records for key in record)
    check_size(len(records), len(keys))
    columns: dict[str, np.ndarray] = {}
    for name, key in zip(distinct_names(keys), keys, strict=True):
        cells = [record.get(key) for record in records]
        if dict in set(map(type, cells)):
            inner = record_columns([cell if isinstance(cell, dict) else {} for cell in cells])
            columns.update((f"{name}.{part}", values) for part, values in inner.items())
        else:
            columns[name] = object_array(cells)
    return columns


def _rows_table(header: Sequence[Any], rows: Sequence[Any]) -> Table:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(header):
            raise InputError(f"Row {number} does not hold {len(header)} values. Correct it.")
    check_size(len(rows), len(header))
    columns = map(object_array, zip(*rows, strict=True))
    return Table(dict(zip(distinct_names(header), columns, strict=False)))


def _mapping_table(node: Mapping[Any, Any], options: Options) -> Table:
    from_pandas = _pandas_table(node, options)
    if from_pandas is not None:
        return from_pandas
    episodes = _numbered_groups(node) or _numbered_episodes(node) or _named_episodes(node)
    if not episodes:
        return arrays_table(node, options)
    return stacked_episodes([tree_table(episode, options) for episode in episodes], _EPISODES)


def _pandas_table(node: Mapping[Any, Any], options: Options) -> Table | None:
    """The table, if the node is in one of the forms that ``DataFrame.to_json`` writes."""
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        return _rows_table(node["columns"], node["data"])  # orient="split"
    if node.keys() == {"schema", "data"}:  # orient="table"
        return tree_table(node["data"], options)
    children = _in_natural_order(node)
    if not (children and all(isinstance(child, Mapping) and child for child in children)):
        return None
    index = dict.fromkeys(key for child in children for key in child)
    if all(str(key).isdigit() for key in index):  # orient="columns"
        rows = [{"index": i} | {name: node[name].get(i) for name in node} for i in index]
        return Table(record_columns(rows))
    if _are_like_steps(children):  # orient="index"
        return Table(record_columns([{"index": key, **node[key]} for key in node]))
    return None


def _in_natural_order(node: Mapping[Any, Any]) -> list[Any]:
    return [node[key] for key in sorted(node, key=lambda key: names.natural_key(str(key)))]


def _named_episodes(node: Mapping[Any, Any]) -> list[Any]:
    """The entries that hold steps or episodes, under any names."""
    episodes = {k: v for k, v in node.items() if _are_records(v) or _holds_episodes(v)}
    if any(_is_family(str(key)) for key in node):
        return []
    stems = {"".join(filter(str.isalpha, names.words(str(key)))) for key in episodes}
    fields = {frozenset(v[0] if _are_records(v) else v) for v in episodes.values()}
    if len(stems) > 1 and len(fields) > 1:
        raise InputError(
            f"It holds different tables under {listed(episodes)}. Save the one to test alone."
        )
    return _in_natural_order(episodes)


def _numbered_groups(node: Mapping[Any, Any]) -> list[Mapping[Any, Any]]:
    """Groups called ``episode_3`` or ``demo_3`` are episodes, whatever their arrays are called."""
    keys = [key for key, value in node.items() if isinstance(value, Mapping) or shape_of(value)]
    for key in keys:
        found = re.fullmatch(r"(\D+)\d+", names.plain(str(key)))
        is_called_episode = found and found[1] in {*names.EPISODE, "demo"}
        if not (is_called_episode and isinstance(node[key], Mapping) and node[key]):
            return []
    return _in_natural_order({key: node[key] for key in keys})


def _numbered_episodes(node: Mapping[Any, Any]) -> list[dict[str, Any]]:
    """Arrays called ``episode_3`` or ``ep3/obs``; or ``obs_3``, if that cannot be a variable."""
    episodes: dict[int, dict[str, Any]] = defaultdict(dict)
    is_plain = False
    for key, value in node.items():
        found = re.fullmatch(r"(\D*?)[\W_]*(\d+)[\W_]*(.*)", str(key))
        if not found and not shape_of(value):
            continue  # a version or a seed
        if not found or isinstance(value, Mapping) or _are_records(value):
            return []
        stem, number, rest = found.groups()
        is_called_episode = names.plain(stem) in names.EPISODE
        is_plain |= is_called_episode
        name = rest if is_called_episode or stem == "arr" else f"{stem}_{rest}".strip("_")
        episodes[int(number)][name or "observations"] = value
    forms = {
        frozenset((name, shape_of(value)[1:]) for name, value in episode.items())
        for episode in episodes.values()
    }
    if len(episodes) < 2 or len(forms) > 1:
        return []
    lengths = [max(map(_length_of, e.values())) for e in episodes.values()]
    each_has_reward = any(names.plain(name) in names.REWARD for name, _ in forms.pop())
    if is_plain or each_has_reward or np.ptp(lengths) > 1:
        return [episodes[number] for number in sorted(episodes)]
    return []


def _length_of(value: Any) -> int:
    shape = shape_of(value)
    return shape[0] if shape else 0


def _are_like_steps(records: Sequence[Mapping[Any, Any]]) -> bool:
    first = records[0]
    is_short = all(_length_of(value) <= 10 for value in flattened(first).values())
    alike = len(records) > 1 and all(record.keys() == first.keys() for record in records)
    return alike and is_short and not is_episode(first)


def _holds_episodes(value: Any) -> bool:
    if not isinstance(value, Mapping):
        return False
    return is_episode(value) or any(
        _are_records(child) or _holds_episodes(child) for child in value.values()
    )
