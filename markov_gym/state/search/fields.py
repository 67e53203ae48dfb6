"""The variables of a window of two steps, as a table's keys and values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from markov_gym.forecasting.scaling import Scaler
from markov_gym.history.variables import Variable
from markov_gym.state.memories.functions import Affine
from markov_gym.state.memories.table import MAX_CELLS, Key

# In grid spacings: float32 keeps a value on a grid far closer than this.
GRID_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Field:
    """One variable's columns in the window.

    Attributes:
        levels: The values that it can take, evenly spaced. Empty if it is continuous.
    """

    name: str
    columns: np.ndarray
    levels: np.ndarray

    def earlier(self, stride: int) -> "Field":
        """The same variable, one step before."""
        return replace(self, columns=self.columns - stride)

    def as_value(self, windows: np.ndarray) -> Affine:
        """Centred and scaled. Of two categories, the second says it all."""
        columns = self.columns[1:] if len(self.columns) == 2 else self.columns
        return scaled_columns(windows, columns)


def scaled_columns(
    windows: np.ndarray, columns: np.ndarray, minus: np.ndarray | None = None
) -> Affine:
    """The function that reads ``columns``, less those in ``minus``, centred and scaled."""
    weights = np.zeros((windows.shape[1], len(columns)))
    weights[columns, np.arange(len(columns))] = 1
    if minus is not None:
        weights[minus, np.arange(len(columns))] = -1
    scaler = Scaler(windows @ weights)
    return Affine(weights / scaler.scale, -scaler.center / scaler.scale)


def joint_key(fields: Sequence[Field], window_size: int) -> Key:
    """Numbers the joint value of discrete ``fields``."""
    blocks = []
    offsets = []
    for field in fields:
        if len(field.columns) > 1:  # one-hot
            blocks.append(field.levels[:, None])
            offsets.append(0.0)
        else:
            spacing = field.levels[1] - field.levels[0]
            blocks.append(np.array([[1 / spacing]]))
            offsets.append(-field.levels[0] / spacing)
    weights = np.zeros((window_size, len(fields)))
    weights[np.concatenate([field.columns for field in fields])] = block_diag(*blocks)
    return Key(Affine(weights, np.array(offsets)), tuple(len(field.levels) for field in fields))


def varying_fields(variables: Sequence[Variable], start: int, windows: np.ndarray) -> list[Field]:
    """The fields of ``variables``, whose columns begin at ``start``.

    Numbers are discrete too if they lie on a grid, or if several of them are a one-hot code.
    """
    fields = []
    for variable in variables:
        columns = np.arange(start, start + variable.width)
        start += variable.width
        if variable.n_categories:
            levels = np.arange(variable.n_categories, dtype=float)
        else:
            levels = _grid(windows[:, columns[0]], variable)
        fields.append(Field(variable.name, columns, levels))
    merged = _with_one_hots_merged(fields, windows)
    return [field for field in merged if np.ptp(windows[:, field.columns], axis=0).any()]


def _grid(values: np.ndarray, variable: Variable) -> np.ndarray:
    """The grid that ``values`` lie on, out to the variable's bounds if they are near."""
    seen = np.unique(values).astype(float)
    if not 1 < len(seen) <= min(MAX_CELLS, np.sqrt(len(values))):
        return np.zeros(0)
    spacing = np.ptp(seen) / np.rint(np.ptp(seen) / np.diff(seen).min())
    places = (seen - seen[0]) / spacing
    if places[-1] >= MAX_CELLS or np.abs(places - np.rint(places)).max() > GRID_TOLERANCE:
        return np.zeros(0)
    first = 0
    last = round(places[-1])
    lowest, highest = (np.array([variable.low, variable.high]) - seen[0]) / spacing
    if highest - lowest < 2 * len(seen):
        first = min(first, round(lowest))
        last = max(last, round(highest))
    return seen[0] + spacing * np.arange(first, last + 1)


def _with_one_hots_merged(fields: list[Field], windows: np.ndarray) -> Iterator[Field]:
    position = 0
    while position < len(fields):
        length = _one_hot_length(fields[position:], windows)
        run = fields[position : position + length]
        position += length
        if length == 1:
            yield run[0]
        else:
            columns = np.concatenate([field.columns for field in run])
            name = f"{run[0].name} to {run[-1].name}"
            yield Field(name, columns, np.arange(length, dtype=float))


def _one_hot_length(fields: list[Field], windows: np.ndarray) -> int:
    """How many of the first fields hold exactly one 1 between them in every row; else 1."""
    total = np.zeros(len(windows))
    for length, field in enumerate(fields, start=1):
        values = windows[:, field.columns[0]]
        total += values
        is_binary = len(field.columns) == 1 and ((values == 0) | (values == 1)).all()
        if not is_binary or total.max() > 1:
            break
        if total.min() == 1:
            return length
    return 1
