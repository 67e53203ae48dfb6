"""How far apart the times of a log are."""

import numpy as np

DAY = 86_400.0
# A step this much longer than usual has skipped a row; jitter and long months stay below it.
GAP_FACTOR = 1.5
# Where rows come at no fixed rate, only a much longer wait than usual is a gap.
IRREGULAR_GAP_FACTOR = 10


def usual_step(steps: np.ndarray) -> float:
    """The sampling interval, even when many rows are absent. NaN if time never advances."""
    forward = np.sort(steps[steps > 0])
    if not len(forward):
        return np.nan
    short = forward[len(forward) // 5]
    if _on_grid(forward, short):
        return float(np.median(forward[forward < GAP_FACTOR * short]))
    return float(forward[(len(forward) - 1) // 2])


def is_regular(steps: np.ndarray) -> bool:
    """Whether rows come at a fixed rate, allowing for jitter and for absent rows."""
    forward = steps[steps > 0]
    step = usual_step(steps)
    if not len(forward):
        return False
    return bool(np.mean(np.abs(forward / step - 1) <= 0.5) >= 0.8) or _on_grid(forward, step)


def _on_grid(forward: np.ndarray, step: float) -> bool:
    multiples = forward / step
    nearest = np.maximum(np.round(multiples), 1)
    fits = np.abs(multiples - nearest) < 0.11
    return bool(fits.mean() >= 0.9 and np.mean(nearest == 1) >= 0.3)


def steps_within(values: np.ndarray, groups: np.ndarray, *, sort: bool = False) -> np.ndarray:
    """The differences between each group's successive known values, in file or in sorted order."""
    known = np.isfinite(values)
    if not known.all():
        values = values[known]
        groups = groups[known]
    if sort or np.any(groups[1:] < groups[:-1]):
        order = np.lexsort((values, groups)) if sort else np.argsort(groups, kind="stable")
        values = values[order]
        groups = groups[order]
    return np.diff(values)[groups[1:] == groups[:-1]]
