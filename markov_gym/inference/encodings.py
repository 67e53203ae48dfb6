"""Values as centred numbers near unit scale."""

import numpy as np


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


def bounded_size(values: np.ndarray) -> np.ndarray:
    """How far from zero, from 0 to 1: a square that heavy tails cannot dominate."""
    squares = np.square(values)
    return squares / (1 + squares)
