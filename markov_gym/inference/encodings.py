"""Categories and sizes as centred numbers near unit scale."""

import numpy as np


def indicators(values: np.ndarray, limit: int, rng: np.random.Generator) -> np.ndarray:
    """One column per category or, past ``limit`` categories, that many random two-way splits.

    Two categories need only one column. A row of NaN becomes zeros.
    """
    known = ~np.isnan(values)
    categories, codes = np.unique(values[known], return_inverse=True)
    if len(categories) > limit:
        table = rng.integers(2, size=(len(categories), limit)).astype(np.float32)
    elif len(categories) == 2:
        table = np.array([[0], [1]], dtype=np.float32)
    else:
        table = np.eye(len(categories), dtype=np.float32)
    frequencies = np.bincount(codes) / len(codes)
    table -= frequencies.astype(np.float32) @ table
    columns = np.zeros((len(values), table.shape[1]), dtype=np.float32)
    columns[known] = 2 * table[codes]  # an even split then has unit variance
    return columns


def bounded_size(values: np.ndarray) -> np.ndarray:
    """x^2 / (1 + x^2): a square that heavy tails cannot dominate."""
    squares = np.square(values)
    return squares / (1 + squares)
