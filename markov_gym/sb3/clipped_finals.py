"""Find the final observations in a replay buffer that a VecNormalize has spoiled.

The buffer holds raw values, except at an episode's end: that observation was normalised, clipped,
and scaled back. A clipped value lies ``clip_obs`` standard deviations from the mean of its time, so
the running statistics are worked out again from the buffer.
"""

import numpy as np
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecNormalize

# The defaults of VecNormalize.
DEFAULT_CLIP = 10.0
DEFAULT_EPSILON = 1e-8
# The statistics are recovered only roughly, so a value this near the clip counts as clipped.
NEAR_CLIP_SHARE = 0.9
# A whole buffer in float64 may not fit in memory.
ROWS_PER_BLOCK = 1024


def clipped_finals(
    observations: np.ndarray,
    reached: np.ndarray,
    dones: np.ndarray,
    rows: np.ndarray,
    normalizer: VecNormalize | None,
    key: str | None,
) -> np.ndarray:
    """For each row and environment of the buffer, whether its final observation is unreliable.

    Args:
        observations: The buffer's array for the part ``key`` of the observation.
        reached: The same for its next observations.
        rows: The rows in use, oldest first.
        normalizer: None if it is unknown whether there was one.
    """
    spoiled = np.zeros_like(dones)
    is_float = reached.dtype.kind == "f"
    if normalizer is None:
        if not is_float:
            return spoiled
        start = RunningMeanStd(shape=reached.shape[2:])
        scores = _running_scores(observations, reached, dones, rows, start, DEFAULT_EPSILON)
        # Values that reach the default clip exactly, and never pass it, betray a normaliser.
        at_clip = np.isclose(scores, DEFAULT_CLIP, rtol=1e-3).any()
        is_clipped = at_clip and NEAR_CLIP_SHARE * scores.max() < DEFAULT_CLIP
        return scores >= NEAR_CLIP_SHARE * DEFAULT_CLIP if is_clipped else spoiled
    if not normalizer.norm_obs or (key is not None and key not in (normalizer.norm_obs_keys or ())):
        return spoiled
    if not is_float:  # the way back has cut off fractions
        return dones
    statistics = normalizer.obs_rms
    now = statistics[str(key)] if isinstance(statistics, dict) else statistics
    start = _before(now, observations, rows)
    scores = _running_scores(observations, reached, dones, rows, start, normalizer.epsilon)
    # Statistics that were frozen were today's all along.
    scores[dones] = np.maximum(scores[dones], _scores(reached[dones], now, normalizer.epsilon))
    return scores >= NEAR_CLIP_SHARE * normalizer.clip_obs


def _scores(values: np.ndarray, statistics: RunningMeanStd, epsilon: float) -> np.ndarray:
    """For each value, its largest distance from the mean, in standard deviations."""
    distances = np.abs(values - statistics.mean) / np.sqrt(statistics.var + epsilon)
    return distances.max(axis=tuple(range(1, distances.ndim)))


def _running_scores(
    observations: np.ndarray,
    reached: np.ndarray,
    dones: np.ndarray,
    rows: np.ndarray,
    statistics: RunningMeanStd,
    epsilon: float,
) -> np.ndarray:
    """:func:`_scores` of each final observation, under the statistics of its time; 0 elsewhere."""
    scores = np.zeros(dones.shape)
    seen = 0
    for position in np.flatnonzero(dones[rows].any(axis=1)):
        # The statistics have already taken in the next episode's first observation.
        _update(statistics, observations, rows[seen : position + 2])
        seen = int(position) + 2
        row = rows[position]
        scores[row] = np.where(dones[row], _scores(reached[row], statistics, epsilon), 0.0)
    return scores


def _update(statistics: RunningMeanStd, observations: np.ndarray, rows: np.ndarray) -> None:
    for start in range(0, len(rows), ROWS_PER_BLOCK):
        block = observations[rows[start : start + ROWS_PER_BLOCK]]
        statistics.update(block.reshape(-1, *block.shape[2:]).astype(np.float64))


def _before(now: RunningMeanStd, observations: np.ndarray, rows: np.ndarray) -> RunningMeanStd:
    """The statistics of what came before the buffer's oldest row.

    Sums and sums of squares add up, so those of the buffer are taken from today's.
    """
    before = RunningMeanStd(shape=now.mean.shape)
    held = RunningMeanStd(0, now.mean.shape)
    _update(held, observations, rows)
    count = now.count - held.count
    if count > observations.shape[1] + 1:  # the newest observations are not in the buffer yet
        before.count = count
        before.mean = (now.count * now.mean - held.count * held.mean) / count
        squares = _squares_about(now, before.mean) - _squares_about(held, before.mean)
        before.var = np.maximum(squares, 0) / count
    return before


def _squares_about(statistics: RunningMeanStd, center: np.ndarray) -> np.ndarray:
    return statistics.count * (statistics.var + (statistics.mean - center) ** 2)
