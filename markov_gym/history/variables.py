"""Variables, and their two numeric forms.

A *row* has one number per variable, with a category stored as its index from 0. Data is kept as
rows. A *vector* is what agents see: float32, with each category one-hot.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np


@dataclass(frozen=True)
class Variable:
    """One scalar of an observation or action: a number, or one of ``n_categories`` categories.

    Attributes:
        labels: What each category is called in a log.
        start: Without labels, the value of the first category, as in ``Discrete(n, start=...)``.
    """

    name: str
    n_categories: int = 0
    low: float = -inf
    high: float = inf
    labels: tuple[str, ...] = ()
    start: int = field(default=0, compare=False, repr=False)  # older files do not hold it

    @property
    def width(self) -> int:
        """Its number of columns in a vector."""
        return self.n_categories or 1

    @property
    def column_names(self) -> list[str]:
        """A name for each of its columns in a vector."""
        if not self.n_categories:
            return [self.name]
        return [f"{self.name}={label}" for label in self.labels or range(self.n_categories)]


def vector_size(variables: Sequence[Variable]) -> int:
    return sum(variable.width for variable in variables)


def vector_columns(variables: Sequence[Variable], order: Sequence[int]) -> np.ndarray:
    """The columns of a vector that hold the variables at the positions ``order``, in that order."""
    starts = np.cumsum([0, *(variable.width for variable in variables)])
    columns: list[int] = []
    for position in order:
        columns.extend(range(starts[position], starts[position + 1]))
    return np.array(columns, dtype=np.intp)


def vector_bounds(variables: Sequence[Variable]) -> tuple[np.ndarray, np.ndarray]:
    widths = [variable.width for variable in variables]
    low = np.repeat([0.0 if v.n_categories else v.low for v in variables], widths)
    high = np.repeat([1.0 if v.n_categories else v.high for v in variables], widths)
    with np.errstate(over="ignore"):  # a bound beyond float32's range becomes infinite
        return low.astype(np.float32), high.astype(np.float32)


def rows_to_vectors(rows: np.ndarray, variables: Sequence[Variable]) -> np.ndarray:
    """Expand ``(n, len(variables))`` rows to ``(n, vector_size(variables))`` vectors."""
    categorical = np.array([variable.n_categories > 0 for variable in variables], dtype=bool)
    if not categorical.any():
        return rows.astype(np.float32)
    widths = np.array([variable.width for variable in variables])
    offsets = np.cumsum(widths) - widths
    vectors = np.zeros((len(rows), widths.sum()), dtype=np.float32)
    vectors[:, offsets[~categorical]] = rows[:, ~categorical]
    hot_columns = offsets[categorical] + rows[:, categorical].astype(np.intp)
    np.put_along_axis(vectors, hot_columns, 1.0, axis=1)
    return vectors
