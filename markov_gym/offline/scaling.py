"""Put columns on a common scale, and make them independent of the processor's rounding."""

import numpy as np

_GRID = 2.0**-12


def column_scales(columns: np.ndarray) -> np.ndarray:
    """Standard deviations, except that a rare category is not blown up by its small one."""
    binary = ((columns == 0) | (columns == 1)).all(axis=0)
    varies = np.ptp(columns, axis=0) > 0
    return np.where(binary | ~varies, 0.5, columns.std(axis=0, dtype=np.float64))


def unit_spread(columns: np.ndarray) -> np.ndarray:
    """The columns, centred and scaled together to a total variance of 1, or 0 if constant."""
    centred = columns - columns.mean(axis=0)
    total = np.sqrt(np.square(centred).sum() / len(centred))
    return centred / total if total > 1e-9 * np.abs(columns).max(initial=0) else 0 * centred


def coarsened(values: np.ndarray) -> np.ndarray:
    """Values of about unit size, rounded so that their sums and products are exact in float64.

    The last bit, which differs between BLAS kernels, would otherwise break ties between splits or
    neighbours, and one other split grows a wholly different tree.
    """
    return np.round(values / _GRID) * _GRID
