"""Forecast a row by the mean of the other rows of its group."""

import numpy as np
from scipy.sparse import csr_array


def held_out_means(groups: np.ndarray, folds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For centred ``values``: each row's group mean in the other folds, or zero."""
    parts = parts_by_fold(groups, folds)
    counted = np.column_stack([values, np.ones(len(values), dtype=values.dtype)])
    others = group_sums(groups, counted)[groups] - group_sums(parts, counted)[parts]
    others[others[:, -1] < 0.5] = 0  # rather than rounding error
    return others[:, :-1] / np.maximum(others[:, -1:], 1)


def parts_by_fold(groups: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """A code from 0 for each combination of a group and a fold."""
    _, parts = np.unique(groups * (folds.max() + 1) + folds, return_inverse=True)
    return parts


def group_sums(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A row of sums for each code in ``groups``."""
    ones = np.ones(len(groups), dtype=values.dtype)
    return csr_array((ones, (groups, np.arange(len(groups))))) @ values
