"""Find the pixel values that lie far from all others, such as a depth camera's 65535 for no hit.

A frame is kept in 256 levels over its range. One such value would leave a single level for the
whole scene.
"""

from itertools import product

import numpy as np

# At each end of a channel's range, so many distinct values can be set apart.
_MOST_FAR_VALUES = 8
# Beyond a gap this many times the scene's range, the scene would be left with under 16 levels.
_FAR_GAP = 16


class FarValues:
    """Follows the extreme values of each channel, frame by frame.

    Attributes:
        floors, ceilings: For each channel, where to clip so that far values lie one range of the
            scene beyond it, and so stay visible. Infinite at an end that has none.
        found: For each channel, its far values. NaN is listed as infinity.
    """

    def __init__(self, n_channels: int) -> None:
        self.floors = np.full(n_channels, -np.inf)
        self.ceilings = np.full(n_channels, np.inf)
        self.found: list[list[float]] = [[] for _ in range(n_channels)]
        self._extremes = [np.empty(0) for _ in range(n_channels)]
        self._lowest = np.full(n_channels, np.inf)
        self._highest = np.full(n_channels, -np.inf)
        # The scene fills the range so far, so only a value outside that range can be far.
        self._is_filled = np.zeros(n_channels, bool)

    def watch(self, planes: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> bool:
        """Take in a frame with no NaN, and each channel's range. False if it changed nothing."""
        has_news = (lows < self._lowest) | (highs > self._highest)
        if not self._is_filled.all():
            above_lowest = planes > self._lowest[:, None, None]
            below_highest = planes < self._highest[:, None, None]
            has_news |= ~self._is_filled & (above_lowest & below_highest).any(axis=(1, 2))
        for channel in np.flatnonzero(has_news):
            self._update(int(channel), planes[channel])
        return bool(has_news.any())

    def _update(self, channel: int, plane: np.ndarray) -> None:
        values = np.union1d(self._extremes[channel], np.unique(plane))
        n_kept = _MOST_FAR_VALUES + 2  # and infinity, and the end of the scene
        if len(values) > 2 * n_kept:
            values = np.concatenate([values[:n_kept], values[-n_kept:]])
        if np.array_equal(values, self._extremes[channel]):
            return
        self._extremes[channel] = values
        self._lowest[channel] = values[0]
        self._highest[channel] = values[-1]

        low, high = _scene_range(values[np.isfinite(values)])
        margin = (high - low) or 1.0
        self.floors[channel] = low - margin if values[0] < low else -np.inf
        self.ceilings[channel] = high + margin if values[-1] > high else np.inf
        self.found[channel] = values[(values < low) | (values > high)].tolist()
        if len(values) == 2 * n_kept:
            inner_range = values[n_kept] - values[n_kept - 1]
            self._is_filled[channel] = _FAR_GAP * inner_range >= values[-1] - values[0]
        else:
            self._is_filled[channel] = len(values) > 2 and _fit_in_bytes(values)


def _fit_in_bytes(values: np.ndarray) -> bool:
    return bool(values[-1] - values[0] <= 255 and not np.any(values % 1))


def _scene_range(values: np.ndarray) -> tuple[float, float]:
    """The range of these sorted, distinct values without the far ones.

    Far values at one end all become one level. So they may not outnumber the scene's values, and
    the gap that sets n of them apart must be n times as wide as the gap for one.
    """
    if not len(values):
        return 0.0, 0.0
    low = values[0]
    high = values[-1]
    if _fit_in_bytes(values):
        return low, high
    gaps = np.diff(values)
    counts = range(min(_MOST_FAR_VALUES + 1, len(values) - 1))
    for n_below, n_above in product(counts, counts):
        first = n_below
        last = len(values) - 1 - n_above
        span = values[last] - values[first]
        if not 0 < span < high - low or 2 * (n_below + n_above) > len(values):
            continue
        is_apart_below = not n_below or gaps[first - 1] > _FAR_GAP * n_below * span
        is_apart_above = not n_above or gaps[last] > _FAR_GAP * n_above * span
        if is_apart_below and is_apart_above:
            low = values[first]
            high = values[last]
    return low, high
