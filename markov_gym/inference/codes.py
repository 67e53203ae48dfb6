"""Whole numbers that stand for values, so that steps can be matched exactly."""

from collections import Counter
from collections.abc import Hashable, Iterable

import numpy as np

# Values closer than this share of their range differ only by rounding. The factor of pi keeps
# round numbers off the edges between codes.
RELATIVE_RESOLUTION = 1e-6 * np.pi


def value_codes(values: np.ndarray) -> np.ndarray:
    """A code from 0 for each distinct value, in the values' order. NaN is a value too."""
    low = np.nanmin(values, initial=np.inf)
    high = np.nanmax(values, initial=-np.inf)
    if 0 <= high - low < len(values) and np.array_equal(values, np.rint(values)):
        return dense_codes((values - low).astype(np.intp))
    if low < high:
        values = np.rint((values - low) / ((high - low) * RELATIVE_RESOLUTION))
    return dense_codes(values)


def has_middle_values(values: np.ndarray) -> bool:
    """Whether some value differs from both the least and the greatest by more than rounding."""
    low = np.nanmin(values)
    high = np.nanmax(values)
    margin = (high - low) * RELATIVE_RESOLUTION / 2
    return bool(((values > low + margin) & (values < high - margin)).any())


def dense_codes(values: np.ndarray) -> np.ndarray:
    """Each value's position among the sorted distinct values."""
    is_whole = np.issubdtype(values.dtype, np.integer)
    if is_whole and values.min(initial=0) >= 0 and values.max(initial=0) < 4 * len(values):
        is_present = np.bincount(values) > 0  # counting is faster than sorting
        return (np.cumsum(is_present) - 1)[values]
    _, codes = np.unique(values, return_inverse=True)
    return codes


def joint_codes(n_rows: int, parts: Iterable[np.ndarray]) -> np.ndarray:
    """A code from 0 for each distinct combination of the codes in ``parts``."""
    codes = np.zeros(n_rows, dtype=np.int64)
    n_possible = 1
    for part in parts:
        n_values = int(part.max(initial=0)) + 1
        if n_possible * n_values > np.iinfo(np.int64).max:
            codes = dense_codes(codes)
            n_possible = int(codes.max()) + 1
            if n_possible == n_rows:  # every row is alone already
                return codes
        codes = codes * n_values + part
        n_possible *= n_values
    return dense_codes(codes)


def previous_match(codes: np.ndarray) -> np.ndarray:
    """For each position, the latest earlier one with the same code; -1 if there is none."""
    by_code = np.argsort(codes, kind="stable")
    earlier = by_code[:-1]
    later = by_code[1:]
    is_match = codes[earlier] == codes[later]
    previous = np.full(len(codes), -1)
    previous[later[is_match]] = earlier[is_match]
    return previous


def places_within(groups: Iterable[Hashable]) -> np.ndarray:
    """For each entry, how many earlier ones belong to its group.

    >>> places_within("abaab").tolist()
    [0, 0, 1, 2, 1]
    """
    counts: Counter[Hashable] = Counter()
    places = []
    for group in groups:
        places.append(counts[group])
        counts[group] += 1
    return np.array(places, dtype=np.intp)
