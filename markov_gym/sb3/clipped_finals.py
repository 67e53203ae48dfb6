"""Find the final observations in a replay buffer that a VecNormalize has spoiled.

The buffer holds raw values, except at an episode's end: that observation was normalised, clipped,
and scaled back. A clipped value lies ``clip_obs`` standard deviations from the mean of its time, so
the running statistics are worked out again from the buffer.
"""

import numpy as np
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecNormalize

DEFAULT_CLIP, DEFAULT_EPSILON = 10.0, 1e-8
# The statistics are recovered only roughly, so a value this near the clip counts as clipped.
NEAR = 0.9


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
    spoiled, is_float = np.zeros_like(dones), reached.dtype.kind == "f"
    if normalizer is None:
        if not is_float:
            return spoiled
        start = RunningMeanStd(shape=reached.shape[2:])
        scores = _running_scores(observations, reached, dones, rows, start, DEFAULT_EPSILON)
        # Values that reach the default clip exactly, and never pass it, betray a normaliser.
        at_clip = np.isclose(scores, DEFAULT_CLIP, rtol=1e-3).any()
        is_clipped = at_clip and NEAR * scores.max() < DEFAULT_CLIP
        return scores >= NEAR * DEFAULT_CLIP if is_clipped else spoiled
    if not normalizer.norm_obs or (key is not None and key not in (normalizer.norm_obs_keys or ())):
        return spoiled
    if not is_float:  # the way back has cut off fractions
        return dones
    now = (
        normalizer.obs_rms[key or ""]
        if isinstance(normalizer.obs_rms, dict)
        else normalizer.obs_rms
    )
    start = _before(now, observations, rows)
    scores = _running_scores(observations, reached, dones, rows, start, normalizer.epsilon)
    # Statistics that were frozen were today's all along.
    scores[dones] = np.maximum(scores[dones], _scores(reached[dones], now, normalizer.epsilon))
    return scores >= NEAR * normalizer.clip_obs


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
    scores, seen = np.zeros(dones.shape), 0
    for position in np.flatnonzero(dones[rows].any(axis=1)):
        # The statistics have already taken in the next episode's first observation.
        _update(statistics, observations, rows[seen : position + 2])
        row, seen = rows[position], int(position) + 2
        scores[row] = dones[row] * _scores(reached[row], statistics, epsilon)
    return scores


def _update(statistics: RunningMeanStd, observations: np.ndarray, rows: np.ndarray) -> None:
    for start in range(0, len(rows), 1024):  # a buffer in float64 may not fit in memory
        block = observations[rows[start : start + 1024]]
        statistics.update(block.reshape(-1, *block.shape[2:]).astype(np.float64))


def _before(now: RunningMeanStd, observations: np.ndarray, rows: np.ndarray) -> RunningMeanStd:
    """The statistics of what came before the buffer's oldest row."""
    before, held = RunningMeanStd(shape=now.mean.shape), RunningMeanStd(0, now.mean.shape)
    _update(held, observations, rows)
    count = now.count - held.count
    if count > observations.shape[1] + 1:  # the newest observations are not in the buffer yet
        before.count, before.mean = count, (now.count * now.mean - held.count * held.mean) / count
        whole, part = (s.count * (s.var + (s.mean - before.mean) ** 2) for s in (now, held))
        before.var = np.maximum(whole - part, 0) / count
    return before
