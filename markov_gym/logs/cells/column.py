"""A column whose cells have been read."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from markov_gym.logs.cells.pictures import holds_frames
from markov_gym.logs.cells.spacing import DAY
from markov_gym.logs.schema import ColumnSchema

_TRUE = {"true", "t", "yes", "y", "1", "x", "done", "wahr", "vrai", "verdadero", "np.true_"}
_FALSE = {"false", "f", "no", "n", "0", "none", "-", "falsch", "faux", "falso", "np.false_"}
# The shortest duration that is told in each unit, the unit's seconds, and its name.
_UNITS = ((3 * DAY, DAY, "day"), (3600, 3600, "hour"), (60, 60, "minute"), (0, 1, "second"))


@dataclass(eq=False)
class Column:
    """Values with NaN for what is missing: numbers, seconds, or for text the index of a label.

    Attributes:
        kind: A "clock" is a time of day or a duration. A picture is the number of its frame.
        remark: What the user should know if the column is used; for an unreadable one, the cause.
        cells: The raw cells, kept where float64 cannot tell two identifiers apart.
        entry_names: For a column of vectors, the source's own name for each entry.
    """

    kind: Literal["number", "text", "date", "clock", "picture", "unreadable"]
    values: np.ndarray
    labels: tuple[str, ...] = ()
    remark: str = ""
    utc_offset: np.ndarray | float = 0.0
    cells: Any = None
    name: str = ""
    spec: ColumnSchema = field(default_factory=ColumnSchema)
    entry_names: tuple[str, ...] = ()

    @property
    def variable_names(self) -> list[str]:
        """A name for each of the numbers in a row."""
        if self.values.ndim == 1:
            return [self.name]
        if len(self.entry_names) == self.width:
            return list(self.entry_names)
        indices = np.ndindex(self.values.shape[1:])
        return [f"{self.name}[{','.join(map(str, index))}]" for index in indices]

    @property
    def is_array(self) -> bool:
        return self.values.ndim > 1 or self.kind == "picture"

    @property
    def width(self) -> int:
        return int(np.prod(self.values.shape[1:]))

    @property
    def is_scalar_number(self) -> bool:
        return self.kind == "number" and self.values.ndim == 1

    @cached_property
    def known(self) -> np.ndarray:
        if self.values.dtype.kind != "f":
            return np.ones(len(self.values), bool)
        if holds_frames(self.values.shape, self.values.dtype):
            # A depth picture has infinity or NaN wherever there was no hit.
            return ~np.isnan(self.values).reshape(len(self.values), -1).all(axis=1)
        return np.isfinite(self.values).reshape(len(self.values), -1).all(axis=1)

    @cached_property
    def is_whole(self) -> bool:
        values = self.values[self.known]
        return self.kind == "number" and bool(np.all(values == np.round(values)))

    @property
    def can_identify(self) -> bool:
        return bool(self.known.any()) and (
            self.kind == "text" or (not self.is_array and self.is_whole)
        )

    @cached_property
    def codes(self) -> np.ndarray:
        """The rank of each row's value among the distinct ones, or -1 where it is missing."""
        exact = self.values if self.cells is None else np.asarray(self.cells)
        return np.where(self.known, pd.factorize(exact, sort=self.cells is None)[0], -1)

    @cached_property
    def n_distinct(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @cached_property
    def flags(self) -> np.ndarray | None:
        """The column as true or false, with a blank as false; None if it holds anything else."""
        if self.kind == "text" and {label.lower() for label in self.labels} <= _TRUE | _FALSE:
            true = [code for code, label in enumerate(self.labels) if label.lower() in _TRUE]
            return np.isin(self.values, true)
        if self.is_scalar_number and np.isin(self.values[self.known], (0, 1)).all():
            return self.values == 1
        return None

    def by_label(self, values: np.ndarray) -> np.ndarray:
        """Given a value for each label, that of each row; NaN where the label is missing."""
        return np.append(values, np.nan)[np.nan_to_num(self.values, nan=-1).astype(int)]

    def show(self, row: Any) -> str:
        """A scalar value as the user would write it."""
        value = self.values[row]
        if self.kind == "text":
            return self.labels[int(value)]
        if self.kind == "number":
            return f"{value:.15g}"
        wall = value + np.broadcast_to(self.utc_offset, self.values.shape)[row]
        if self.kind == "clock":
            return str(pd.Timedelta(seconds=wall)).removeprefix("0 days ")
        stamp = np.datetime64(round(wall * 1000), "ms")
        unit: Any = "ms"
        if wall % DAY == 0:
            unit = "D"
        elif wall % 1 == 0:
            unit = "s"
        return str(np.datetime_as_string(stamp, unit)).replace("T", " ")

    def duration(self, length: float) -> str:
        """A difference between two of its values, in words."""
        if self.kind == "number":
            return f"{length:.6g}"
        seconds, unit = next((s, unit) for least, s, unit in _UNITS if length >= least)
        amount = f"{length / seconds:.4g}"
        return f"1 {unit}" if amount == "1" else f"{amount} {unit}s"
