"""From a picture's channels to planes of grey tones, one byte a pixel."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

# Frames are worked through this many at a time, which keeps the copies small.
FRAMES_PER_CHUNK = 64
# Enough to show a picture's colours and its background.
N_SAMPLED_FRAMES = 200
# The random sets of weights from which a mix of the channels is chosen.
N_CANDIDATE_MIXES = 256


class ChannelMix(NamedTuple):
    """tone = weights @ channels + offset."""

    weights: np.ndarray
    offset: float


def frame_chunks(n_frames: int) -> Iterator[slice]:
    for start in range(0, n_frames, FRAMES_PER_CHUNK):
        yield slice(start, start + FRAMES_PER_CHUNK)


def sampled_steps(
    episodes: Sequence[np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The frames before and after some random steps."""
    n_steps = np.array([len(frames) - 1 for frames in episodes])
    chosen = rng.choice(len(episodes), N_SAMPLED_FRAMES, p=n_steps / n_steps.sum())
    times = rng.integers(n_steps[chosen])
    pairs = [episodes[number][t : t + 2] for number, t in zip(chosen, times, strict=True)]
    before, after = np.stack(pairs, axis=1)
    return before, after


def newest_channels(before: np.ndarray, after: np.ndarray) -> tuple[slice, int]:
    """The channels of the newest frame, and the number of frames that one observation stacks.

    In a stack, a step shifts the channels by one frame's width, in either direction.
    """
    n_channels = before.shape[1]
    tolerance = 0.02 * _differing_share(before, after)
    for width in range(1, n_channels // 2 + 1):
        if n_channels % width != 0:
            continue
        head = slice(None, -width)
        tail = slice(width, None)
        if _differing_share(after[:, head], before[:, tail]) < tolerance:
            return slice(-width, None), n_channels // width
        if _differing_share(after[:, tail], before[:, head]) < tolerance:
            return slice(None, width), n_channels // width
    return slice(None), 1


def absolute_difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of bytes, which a plain subtraction would wrap around."""
    return np.maximum(first, second) - np.minimum(first, second)


def _differing_share(first: np.ndarray, second: np.ndarray) -> float:
    """Frames that were floats can differ by a rounding, which does not count."""
    return float((absolute_difference(first, second) > 2).mean())


def best_mixes(before: np.ndarray, after: np.ndarray, rng: np.random.Generator) -> list[ChannelMix]:
    """One mix for the tone and, if there are several channels, one for the hue.

    Plain grey can give two objects one tone, and history would then tell them apart. So the first
    mix is the random one that best separates the colours which replace one another. The second
    best separates what the first leaves close.
    """
    n_channels = before.shape[1]
    old_colours = np.moveaxis(before, 1, -1).reshape(-1, n_channels)
    new_colours = np.moveaxis(after, 1, -1).reshape(-1, n_channels)
    palette, contrasts = _palette_and_contrasts(old_colours, new_colours, rng)

    weights = np.ones((1, 1))
    if n_channels > 1:
        weights = rng.normal(size=(N_CANDIDATE_MIXES, n_channels))
    common_colours = old_colours[rng.choice(len(old_colours), 20000)]
    tones = np.vstack([palette, common_colours]) @ weights.T
    spans = np.maximum(np.ptp(tones, axis=0), 1e-9)

    # The share of each contrast that each mix keeps. Logarithms make a lost one cost most.
    lengths = np.linalg.norm(contrasts, axis=1)[:, None]
    kept = np.abs(contrasts @ weights.T) / spans / lengths * 255
    first = np.log(kept + 1e-3).sum(axis=0).argmax()
    second = np.log(np.hypot(kept, kept[:, [first]]) + 1e-3).sum(axis=0).argmax()

    margin = 20  # tones left at each end, for colours that were not sampled
    scales = (255 - 2 * margin) / spans
    chosen = [first] if n_channels == 1 else [first, second]
    return [
        ChannelMix(weights[i] * scales[i], margin - tones[:, i].min() * scales[i]) for i in chosen
    ]


def _palette_and_contrasts(
    old_colours: np.ndarray, new_colours: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The colours of pixels that change, and differences: over a step, and between any two."""
    n_draws = 2000
    changed = np.flatnonzero((old_colours != new_colours).any(axis=1))
    chosen = rng.choice(changed if len(changed) else len(old_colours), n_draws)
    old = old_colours[chosen].astype(float)
    new = new_colours[chosen].astype(float)
    palette = np.unique(np.vstack([old, new]), axis=0)
    some = palette[rng.integers(len(palette), size=n_draws)]
    others = palette[rng.integers(len(palette), size=n_draws)]
    contrasts = np.vstack([new - old, some - others])
    return palette, contrasts[contrasts.any(axis=1)]


def mixed(episodes: Sequence[np.ndarray], channels: slice, mix: ChannelMix) -> np.ndarray:
    """The tones of all frames, laid end to end."""
    frame_shape = episodes[0].shape[2:]
    plane = np.empty((sum(map(len, episodes)), *frame_shape), np.uint8)
    weights = mix.weights.astype(np.float32)
    rounding_offset = np.float32(mix.offset) + 0.5
    start = 0
    for episode in episodes:
        for chunk in frame_chunks(len(episode)):
            frames = episode[chunk, channels]
            total = np.full((len(frames), *frame_shape), rounding_offset, np.float32)
            for channel, weight in enumerate(weights):
                total += weight * frames[:, channel]
            plane[start : start + len(frames)] = total.clip(0, 255, out=total)
            start += len(frames)
    return plane
