"""Arrays held in single cells, as objects or as NumPy, PyTorch, Python or JSON printed them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs.cells.numbers import matches, read_numbers
from markov_gym.support.errors import InputError

BRACKETED = r"^([\[({]|[A-Za-z_][\w.]*\()"
BARE = r"^[-+]?[\d.][-+\d.eE]*([\s,;|]+[-+]?[\d.][-+\d.eE]*)+$"
_KEY = r"""('[^']*'|"[^"]*")\s*[:,]"""
_DECORATION = rf"{_KEY}|shape=\([^)]*\)|\w+=[^,)]*|[A-Za-z_][\w.]*\("
# In [0,5 1,25] or [0,5; 1,25], something other than the comma separates the numbers.
_DECIMAL_COMMA = r"^[\[(\s]*[-+]?\d+,\d+([eE][-+]?\d+)?[\s;]+[-+]?\d+,\d"
_CHUNK = 50_000
# A few cells of another size are damage; more mean that the column is not one array.
_MOST_ODD = 0.05

Place = Callable[[Any], str]


def read_printed(cells: pa.Array, place: Place) -> np.ndarray:
    """One row of numbers for each cell, with NaN for what is not a number."""
    shortened = matches(cells, r"\.\.\.|…")
    if shortened.any():
        raise InputError(
            f"the array in {place(shortened.argmax())} was printed with '...', so the file lacks "
            "most of its numbers. Save the log again with array.tolist(), or as NPZ or Parquet"
        )
    _check_keys(cells, place)
    pieces = [_split(cells[start : start + _CHUNK]) for start in range(0, len(cells), _CHUNK)]
    numbers = np.concatenate([piece_numbers for piece_numbers, _ in pieces])
    sizes = np.concatenate([piece_sizes for _, piece_sizes in pieces])
    size = _usual_size(sizes, place)
    rows = np.full((len(cells), size), np.nan)
    rows[sizes == size] = numbers[np.repeat(sizes == size, sizes)].reshape(-1, size)
    return rows


def read_held(cells: np.ndarray, place: Place) -> np.ndarray:
    """The same for cells that hold lists or arrays, whose shape is kept."""
    try:
        rows = np.array(cells.tolist())
        if rows.dtype.kind in "biuf":
            return rows
    except ValueError:
        pass
    arrays = [_numbers_in(cell) for cell in cells]
    sizes = np.array([array.size for array in arrays])
    usual = sizes == _usual_size(sizes, place)
    shape = arrays[usual.argmax()].shape
    rows = np.full((len(cells), *shape), np.nan)
    rows[usual] = [arrays[row].reshape(shape) for row in np.flatnonzero(usual)]
    return rows


def _numbers_in(cell: Any) -> np.ndarray:
    try:
        array = np.array(cell, dtype=np.float64)
    except (TypeError, ValueError):
        if not isinstance(cell, list | tuple | np.ndarray):
            return np.empty(0)
        return np.concatenate([_numbers_in(part).ravel() for part in cell])
    return np.empty(0) if array.ndim == 0 and np.isnan(array) else array


def _split(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    if matches(cells, r"""[(:'"]""").any():
        cells = pc.replace_substring_regex(cells, _DECORATION, " ")
    if matches(cells, _DECIMAL_COMMA).any() and not matches(cells, r"\d\.").any():
        cells = pc.replace_substring(cells, ",", ".")
    for mark in "[](){},;|":
        cells = pc.replace_substring(cells, mark, " ")
    cells = pc.utf8_trim_whitespace(cells)
    lists = pc.utf8_split_whitespace(pc.if_else(pc.equal(cells, ""), None, cells))
    sizes = pc.list_value_length(lists).fill_null(0).to_numpy()
    return read_numbers(lists.flatten(), "."), sizes


def _check_keys(cells: pa.Array, place: Place) -> None:
    """Printed dicts are read by position, which needs the same keys in the same order."""
    rows = np.flatnonzero(matches(cells, r"""^\{\s*['"]"""))
    keys = pc.replace_substring_regex(cells.take(rows), r"""('[^']*'|"[^"]*")\s*:|[\s\S]""", r"\1")
    if len(keys.unique()) > 1:
        other = rows[pc.index(pc.equal(keys, keys[0]), False).as_py()]
        raise InputError(
            f"the dicts in {place(rows[0])} and {place(other)} have different keys, or keys in "
            "another order. Save each key as its own column"
        )


def _usual_size(sizes: np.ndarray, place: Place) -> int:
    if not sizes.any():
        raise InputError("its cells hold no numbers. Leave it out")
    size = int(np.bincount(sizes[sizes > 0]).argmax())
    odd = (sizes > 0) & (sizes != size)
    if odd.sum() > _MOST_ODD * len(sizes):
        raise InputError(
            f"{place(odd.argmax())} holds {sizes[odd.argmax()]} numbers where most hold {size}. "
            "Give every step the same variables"
        )
    return size
