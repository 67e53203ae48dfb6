"""Put columns on a common scale."""

import numpy as np
from scipy.linalg import solve_triangular

# A direction with less variance than this holds little but rounding error.
NEGLIGIBLE_VARIANCE = 1e-8


def column_scales(columns: np.ndarray) -> np.ndarray:
    """Standard deviations, except that a rare category is not blown up by its small one."""
    is_binary = ((columns == 0) | (columns == 1)).all(axis=0)
    varies = np.ptp(columns, axis=0) > 0
    return np.where(is_binary | ~varies, 0.5, columns.std(axis=0, dtype=np.float64))


class Scaler:
    """Centres and scales new rows as it would the sample.

    >>> Scaler(np.array([[1.0], [5.0]]))(np.array([[7.0]])).tolist()
    [[2.0]]
    """

    def __init__(self, sample: np.ndarray) -> None:
        self.center = sample.mean(axis=0, dtype=np.float64)
        self.scale = column_scales(sample)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (values - self.center) / self.scale


class ClippedScaler:
    """Unit variance in every column, and no value beyond six standard deviations.

    It suits columns that are mostly still, such as the pixels of a patch. Constant ones become 0.
    """

    def __init__(self, sample: np.ndarray) -> None:
        self._center = sample.mean(axis=0)
        deviations = sample.std(axis=0)
        self._scale = np.where(deviations < 1e-12, np.inf, deviations)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return ((values - self._center) / self._scale).clip(-6, 6)


def standardized(values: np.ndarray) -> np.ndarray:
    """Zero mean and unit variance down each column, in float32. Unknown entries become zeros."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    centred /= np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)  # squares stay finite
    spread = centred.std(axis=0)
    return (centred / np.where(spread > 0, spread, 1)).astype(np.float32)


def unit_spread(columns: np.ndarray) -> np.ndarray:
    """The columns, centred and scaled together to a total variance of 1, or 0 if constant."""
    centred = columns - columns.mean(axis=0)
    total = np.sqrt(np.square(centred).sum() / len(centred))
    is_constant = total <= 1e-9 * np.abs(columns).max(initial=0)
    return np.zeros_like(centred) if is_constant else centred / total


def coarsened(values: np.ndarray) -> np.ndarray:
    """Values of about unit size, rounded so that their sums and products are exact in float64.

    The last bit, which differs between BLAS kernels, would otherwise break ties between splits or
    neighbours, and one other split grows a wholly different tree.
    """
    grid = 2.0**-12
    return np.round(values / grid) * grid


class Whitener:
    """Turns each column into what it adds to those before it, at unit variance.

    Lags are nearly collinear, and their differences matter. A Cholesky factor, unlike
    eigenvectors, moves little when the data or the processor's rounding does.

    Attributes:
        size: The number of columns that add something.
    """

    def __init__(self, sample: np.ndarray) -> None:
        self._mean = sample.mean(axis=0, dtype=np.float64)
        centred = sample - self._mean
        identity = np.eye(sample.shape[1])
        covariance = centred.T @ centred / len(sample)
        root = np.linalg.cholesky(covariance + NEGLIGIBLE_VARIANCE * identity)
        inverse = solve_triangular(root, identity, lower=True) if len(root) else root
        rotation = inverse.T
        # The added variance accounts for this share of each new column; the rest is real.
        artificial_share = NEGLIGIBLE_VARIANCE * np.square(rotation).sum(axis=0)
        self._rotation = rotation[:, artificial_share < 0.5]
        self.size = self._rotation.shape[1]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return ((values - self._mean) @ self._rotation).astype(np.float32)

    def regress(self, sample: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Least squares on the whitened sample, which is never formed: slopes and fitted values.

        The whitened columns are orthonormal, so the slopes are their products with the outputs.
        """
        centred = sample - self._mean
        slopes = self._rotation.T @ (centred.T @ outputs) / len(sample)
        return slopes, centred @ (self._rotation @ slopes)
