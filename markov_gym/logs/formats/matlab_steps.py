"""Find the steps among the variables of a MATLAB workspace.

Time may run along either axis of a matrix, and settings stand beside the data.
"""

from collections import Counter
from typing import Any

import numpy as np

from markov_gym.logs.formats.array_files import lone_array
from markov_gym.logs.formats.named_arrays import flattened, lists_episodes, shape_of
from markov_gym.logs.formats.nested import is_episode, tree_table
from markov_gym.logs.options import Options, split, vector_of
from markov_gym.logs.table import Table, Unread, stacked
from markov_gym.logs.wording import listed, option

_NOT_STEPS = Unread("not one value for each step")
# Beside a struct or cells, a variable holds settings if it is this many times shorter than they.
_SETTINGS_RATIO = 5


def workspace_table(variables: dict[str, Any], options: Options) -> Table:
    """``variables`` has a dict for a struct, and a list for cells or for an array of structs."""
    series = _without_settings(variables, options)
    first: Any = next(iter(series.values()), [])
    if len(series) == 1 and isinstance(first, dict):
        table = workspace_table(first, options)
    elif series and all(isinstance(v, list) and len(v) == len(first) for v in series.values()):
        table = _from_cells(series, options)
    else:
        return _from_matrices(flattened(_with_numbered_cells(variables)), options)
    _note_unused(table, [name for name in variables if name not in series])
    return table


def _without_settings(variables: dict[str, Any], options: Options) -> dict[str, Any]:
    """The variables that are long, or that the user names as observations."""
    stated = split(options.stated.get("observations") or (), variables)
    named = {vector_of(name).partition(".")[0] for name in stated}
    lengths = {name: _longest_axis(value) for name, value in variables.items()}
    longest_setting = max(lengths.values(), default=0) / _SETTINGS_RATIO
    return {
        name: value
        for name, value in variables.items()
        if lengths[name] > longest_setting or (lengths[name] and name in named)
    }


def _longest_axis(value: Any) -> int:
    """The greatest length of anything in ``value``; 0 for a number or a text."""
    if isinstance(value, dict):
        return max(map(_longest_axis, value.values()), default=0)
    if isinstance(value, list):
        return max(len(value), *map(_longest_axis, value))
    return max(shape_of(value), default=0)


def _note_unused(table: Table, names: list[str]) -> None:
    if names:
        table.notes.append(f"Not used ({_NOT_STEPS.reason}): {listed(names)}.")


def _from_cells(cells: dict[str, list[Any]], options: Options) -> Table:
    """Each cell, or each struct of an array, is one experiment; or, if all are short, one step."""
    first = next(iter(cells.values()))
    if len(cells) == 1 and all(isinstance(cell, dict) for cell in first):
        records = first
    else:
        side_by_side = zip(*cells.values(), strict=True)
        records = [dict(zip(cells, parts, strict=True)) for parts in side_by_side]
    fields = [value for record in records for value in flattened(record).values()]
    lengths = {max(shape_of(value), default=0) for value in fields}
    is_short = max(lengths, default=0) < len(records) and len(lengths) <= len(records[0])
    if is_short and not is_episode(records[0]):
        return tree_table(records, options)
    return stacked([workspace_table(record, options) for record in records], "the cells or structs")


def _with_numbered_cells(value: Any) -> Any:
    if isinstance(value, list):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        return {name: _with_numbered_cells(part) for name, part in value.items()}
    return value


def _from_matrices(entries: dict[str, Any], options: Options) -> Table:
    arrays = {name: value for name, value in entries.items() if shape_of(value)}
    stated = options.wanted(arrays, "observations") or options.wanted(arrays, "actions")
    n_steps = _count_steps([arrays[name] for name in stated or arrays])

    def has_steps_along(axis: int, array: np.ndarray) -> bool:
        return abs(array.shape[axis] - n_steps) <= 1  # there may be a final observation

    # Arrays of shape (episodes, steps, variables) have time in the middle.
    is_batch = any(array.ndim > 2 and has_steps_along(1, array) for array in arrays.values())
    turned = []
    if not (options.file.axes or is_batch):
        for name in [name for name in arrays if not has_steps_along(0, arrays[name])]:
            if has_steps_along(-1, arrays[name]):
                arrays[name] = np.moveaxis(arrays[name], -1, 0)
                turned.append(name)
            elif not lists_episodes(name):
                arrays[name] = _NOT_STEPS

    table = _matrices_table(entries | arrays, options, is_named=bool(stated))
    if turned:
        table.notes.append(
            f"In {listed(turned)}, time was read along the last axis, which is the longest. If "
            f"each row is a step, pass {option('axes', 'step')}."
        )
    if options.file.axes:
        table.dialect.setdefault("axes", options.file.axes)
    elif not is_batch and (turned or table.dialect.get("axes") == "step"):
        table.dialect.pop("axes", None)  # a schema that stated them would skip the steps above
    return table


def _count_steps(arrays: list[np.ndarray]) -> int:
    """The length that accounts for the most rows, where each array offers its longest axis."""
    n_arrays = Counter(max(array.shape) for array in arrays)
    return max(n_arrays, key=lambda length: (length * n_arrays[length], length), default=0)


def _matrices_table(entries: dict[str, Any], options: Options, is_named: bool) -> Table:
    """A lone matrix is a table with no header, unless the user calls it by its name."""
    arrays = [name for name, value in entries.items() if shape_of(value)]
    if len(arrays) == 1 and entries[arrays[0]].ndim == 2 and not is_named:
        found = lone_array(entries[arrays[0]], options)
        if isinstance(found, Table):
            _note_unused(found, [name for name in entries if name not in arrays])
            return found
    return tree_table(entries, options)
