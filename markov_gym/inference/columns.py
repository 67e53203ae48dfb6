"""Variables as centred float32 columns that a regression can use."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from markov_gym.inference.series import Series, Signal


@dataclass(frozen=True, eq=False)
class Columns:
    """A matrix with a row for every observation, and the variable behind each column."""

    values: np.ndarray
    signals: list[Signal]

    @property
    def repeats(self) -> np.ndarray:
        """For each column, whether the column before it belongs to the same variable."""
        return np.array([a is b for a, b in pairwise([None, *self.signals])], dtype=bool)

    @classmethod
    def join(cls, n_rows: int, parts: list[tuple[Signal, np.ndarray]]) -> "Columns":
        values = np.hstack([np.empty((n_rows, 0), np.float32), *(part for _, part in parts)])
        return cls(values, [signal for signal, part in parts for _ in range(part.shape[1])])


def standardized(values: np.ndarray) -> np.ndarray:
    """Zero mean and unit variance down each column; unknown entries become zeros."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    centred /= np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)  # squares stay finite
    spread = centred.std(axis=0)
    return (centred / np.where(spread > 0, spread, 1)).astype(np.float32)


def indicators(values: np.ndarray, limit: int, rng: np.random.Generator) -> np.ndarray:
    """One column per category or, past ``limit`` categories, that many random two-way splits."""
    known = ~np.isnan(values)
    categories, codes = np.unique(values[known], return_inverse=True)
    if len(categories) > limit:
        table = rng.integers(2, size=(len(categories), limit)).astype(np.float32)
    else:
        table = np.eye(len(categories), dtype=np.float32)[:, int(len(categories) == 2) :]
    table -= (np.bincount(codes) / len(codes)).astype(np.float32) @ table
    columns = np.zeros((len(values), table.shape[1]), dtype=np.float32)
    columns[known] = 2 * table[codes]
    return columns


def levels(series: Series, signals: list[Signal], limit: int, rng: np.random.Generator) -> Columns:
    parts = [
        (s, indicators(s.values, limit, rng) if s.categorical else standardized(s.values[:, None]))
        for s in signals
    ]
    return Columns.join(len(series.age), parts)


def with_ranks(columns: Columns) -> Columns:
    """Add each category's number as a column: categories such as doses are often ordered."""
    ordered = [s for s, n in Counter(columns.signals).items() if n > 2]
    ranks = [standardized(signal.values[:, None]) for signal in ordered]
    return Columns(np.hstack([columns.values, *ranks]), [*columns.signals, *ordered])


def bounded_size(values: np.ndarray) -> np.ndarray:
    """How far from zero, from 0 to 1: a square that heavy tails cannot dominate."""
    squares = np.square(values)
    return squares / (1 + squares)


def sizes(series: Series, signals: list[Signal]) -> Columns:
    """How unusual each numeric variable is, and how much each observation is about to change."""
    parts = []
    for signal in signals:
        if signal.categorical:
            continue
        forms = [signal.values]
        if signal.role == "observation":
            forms.append(series.outcome(signal, np.arange(len(series.age))) - signal.values)
        for form in forms:
            if np.isnan(form).all():
                continue
            deviation = np.abs(form - np.nanmedian(form))
            if typical := np.nanmean(deviation):
                parts.append(
                    (signal, standardized(bounded_size(deviation / typical / 1.5)[:, None]))
                )
    return Columns.join(len(series.age), parts)
