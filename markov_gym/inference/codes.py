"""Whole numbers that stand for values, so that steps can be matched exactly."""

from collections.abc import Iterable

import numpy as np

# Values closer than this share of their range differ only by rounding.
RESOLUTION = 1e-6 * np.pi


def value_codes(values: np.ndarray) -> np.ndarray:
    """A code from 0 for each distinct value. NaN is a value too."""
    low, high = np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)
    if low < high:
        values = np.rint((values - low) / ((high - low) * RESOLUTION))
    return np.unique(values, return_inverse=True)[1]


def joint_codes(n_rows: int, parts: Iterable[np.ndarray]) -> np.ndarray:
    """A code from 0 for each distinct combination of the codes in ``parts``."""
    codes, size = np.zeros(n_rows, dtype=np.int64), 1
    for part in parts:
        width = int(part.max(initial=0)) + 1
        if size * width >= 2**62:
            distinct, codes = np.unique(codes, return_inverse=True)
            if (size := len(distinct)) == n_rows:
                return codes
        codes, size = codes * width + part, size * width
    return np.unique(codes, return_inverse=True)[1]


def previous_match(codes: np.ndarray) -> np.ndarray:
    """For each position, the latest earlier one with the same code; -1 if there is none."""
    order = np.argsort(codes, kind="stable")
    matched = codes[order[1:]] == codes[order[:-1]]
    previous = np.full(len(codes), -1)
    previous[order[1:][matched]] = order[:-1][matched]
    return previous
