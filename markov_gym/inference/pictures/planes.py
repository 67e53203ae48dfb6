"""A picture's frames as grey planes at three scales, and as a few numbers each."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter

SPACINGS = (1, 3, 9)

_CHUNK = 64
_SAMPLED_FRAMES = 200
_PROJECTIONS = 256
_MOST_JUMPS = 10
_BANDS = 8
_FAINT = 4
_THUMBNAIL_SIDE = 12
_COMPONENTS = 12


class Planes:
    """One picture through all episodes, laid end to end.

    Attributes:
        depth: The number of frames that one observation stacks. Only the newest is kept here.
        levels: For each of ``SPACINGS``, the tone averaged over squares of that side.
        backgrounds: The median frame at each level.
        hue: A second mix of the channels, for colours of one tone; None if there is one channel.
        is_blank: Frames of one colour. They show nothing, so they are replaced by the background.
        jumps: The commonest moves, in rows and columns, of more than a pixel.
        jump_shares: Their weights, which sum to 1.
        summaries: For each frame, where each band of tones lies, and its principal components.
        overview: The few of those numbers that a forecast for one place gets.
    """

    def __init__(self, name: str, episodes: Sequence[np.ndarray], rng: np.random.Generator) -> None:
        self.name, self._episodes = name, episodes
        before, after = _sampled_pairs(episodes, rng)
        self._newest, self.depth = _newest_channels(before, after)
        before, after = before[:, self._newest], after[:, self._newest]
        mixes = _mixes(before, after, rng)
        tone, *others = (_mixed(episodes, self._newest, mix) for mix in mixes)
        self.hue = others[0] if others else None
        flat = tone.reshape(len(tone), -1)
        self.is_blank = flat.min(axis=1) == flat.max(axis=1)
        shown = np.flatnonzero(~self.is_blank) if not self.is_blank.all() else np.zeros(1, int)
        background = np.median(tone[rng.choice(shown, _SAMPLED_FRAMES + 1)], axis=0)
        tone[self.is_blank] = background = background.astype(np.uint8)
        self.levels = _pyramid(tone)
        self.backgrounds = _pyramid(background[None])
        self.jumps, self.jump_shares = _jumps(
            tone, background, np.cumsum([len(frames) for frames in episodes]), rng
        )
        bands, components = _bands(tone, background), _components(self.levels)
        summaries = np.column_stack([self.is_blank, bands.reshape(len(tone), -1), components])
        self.summaries = summaries[:, np.ptp(summaries, axis=0) > 0]
        area = bands[..., 0].sum(axis=1)
        self.overview = np.column_stack([self.is_blank, area, components[:, :4]])

    def shown(self, episode: int, age: int) -> np.ndarray:
        """A frame for the eye: RGB, or grey if it does not have three channels."""
        frame = self._episodes[episode][age, self._newest]
        if len(frame) not in (1, 3):
            frame = self.levels[0][sum(map(len, self._episodes[:episode])) + age][None]
        stretched = (frame - frame.min()) * (255 / max(int(np.ptp(frame)), 1))
        return np.moveaxis(stretched.repeat(3 // len(frame), axis=0), 0, -1).astype(np.uint8)


def _chunks(n: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, n, _CHUNK))


def _sampled_pairs(
    episodes: Sequence[np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    steps = np.array([len(frames) - 1 for frames in episodes])
    chosen = rng.choice(len(episodes), _SAMPLED_FRAMES, p=steps / steps.sum())
    pairs = [
        episodes[e][t : t + 2] for e, t in zip(chosen, rng.integers(steps[chosen]), strict=True)
    ]
    before, after = np.stack(pairs, axis=1)
    return before, after


def _newest_channels(before: np.ndarray, after: np.ndarray) -> tuple[slice, int]:
    """If the observation is a stack of frames, the channels of the newest and their number."""
    n_channels = before.shape[1]

    def distance(first: np.ndarray, second: np.ndarray) -> float:
        # Frames that were floats can differ by a rounding.
        return float((np.maximum(first, second) - np.minimum(first, second) > 2).mean())

    change = distance(before, after)
    for width in range(1, n_channels // 2 + 1):
        if n_channels % width == 0:
            head, tail = slice(None, -width), slice(width, None)
            if distance(after[:, head], before[:, tail]) < 0.02 * change:
                return slice(-width, None), n_channels // width
            if distance(after[:, tail], before[:, head]) < 0.02 * change:
                return slice(None, width), n_channels // width
    return slice(None), 1


def _mixes(before: np.ndarray, after: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """One or two sets of weights for the channels, each followed by an offset.

    Plain grey can give two objects one tone, and history would then tell them apart. So the first
    mix is the random one that best separates the colours which replace one another.
    """
    n_channels = before.shape[1]
    old, new = (np.moveaxis(frames, 1, -1).reshape(-1, n_channels) for frames in (before, after))
    changed = np.flatnonzero((old != new).any(axis=1))
    chosen = rng.choice(changed if len(changed) else len(old), 2000)
    colours = np.unique(np.vstack([old[chosen], new[chosen]]), axis=0).astype(float)
    steps = np.vstack(
        [
            new[chosen] - old[chosen].astype(float),
            colours[rng.integers(len(colours), size=2000)]
            - colours[rng.integers(len(colours), size=2000)],
        ]
    )
    steps = steps[steps.any(axis=1)]
    weights = rng.normal(size=(_PROJECTIONS, n_channels)) if n_channels > 1 else np.ones((1, 1))
    tones = np.vstack([colours, old[rng.choice(len(old), 20000)]]) @ weights.T
    spans = np.maximum(np.ptp(tones, axis=0), 1e-9)
    gaps = np.abs(steps @ weights.T) / spans / np.linalg.norm(steps, axis=1)[:, None] * 255
    first = np.log(gaps + 1e-3).sum(axis=0).argmax()
    second = np.log(np.hypot(gaps, gaps[:, [first]]) + 1e-3).sum(axis=0).argmax()
    # A margin is left for colours that were not sampled.
    scales = 215 / spans
    return [
        np.append(weights[i] * scales[i], 20 - tones[:, i].min() * scales[i])
        for i in ([first] if n_channels == 1 else [first, second])
    ]


def _mixed(episodes: Sequence[np.ndarray], channels: slice, mix: np.ndarray) -> np.ndarray:
    plane = np.empty((sum(map(len, episodes)), *episodes[0].shape[2:]), np.uint8)
    *weights, offset = mix.astype(np.float32)
    start = 0
    for frames in (episode[chunk] for episode in episodes for chunk in _chunks(len(episode))):
        total = np.full((len(frames), *plane.shape[1:]), offset + 0.5, np.float32)
        for weight, channel in zip(weights, frames[:, channels].swapaxes(0, 1), strict=True):
            total += weight * channel
        plane[start : start + len(frames)] = total.clip(0, 255, out=total)
        start += len(frames)
    return plane


def _pyramid(tone: np.ndarray) -> list[np.ndarray]:
    levels = [tone]
    for spacing in SPACINGS[:-1]:
        finer, coarser = levels[-1], np.empty_like(tone)
        for chunk in _chunks(len(tone)):
            edges = ((0, 0), (spacing, spacing), (spacing, spacing))
            wide, far = np.pad(finer[chunk], edges, mode="edge").astype(np.uint16), 2 * spacing
            wide = wide[:, :-far] + wide[:, spacing:-spacing] + wide[:, far:]
            coarser[chunk] = (
                wide[..., :-far] + wide[..., spacing:-spacing] + wide[..., far:] + 4
            ) // 9
        levels.append(coarser)
    return levels


def _jumps(
    tone: np.ndarray, background: np.ndarray, ends: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The peaks of the cross-correlation between the foreground and the change that follows.

    A coarse patch cannot say to which pixel a small, fast object will go.
    """
    steps = rng.choice(np.setdiff1d(np.arange(len(tone)), ends - 1), 2 * _SAMPLED_FRAMES)
    current, shape = tone[steps].astype(float), [2 * side for side in background.shape]
    spectrum = sum(
        fft.rfft2(after - before, shape) * fft.rfft2(before - background, shape).conj()
        for before, after in zip(current, tone[steps + 1], strict=True)
    )
    correlation = np.rint(fft.fftshift(fft.irfft2(spectrum, shape)))
    peaks = np.argwhere((correlation == maximum_filter(correlation, 3)) & (correlation > 0))
    peaks = peaks[np.argsort(-correlation[tuple(peaks.T)], kind="stable")] - background.shape
    jumps = peaks[np.abs(peaks).max(axis=1) > 1][:_MOST_JUMPS]
    strengths = np.square(correlation[tuple((jumps + background.shape).T)])
    return jumps, strengths / max(strengths.sum(), 1)


def _bands(tone: np.ndarray, background: np.ndarray) -> np.ndarray:
    """For each band of tones, the area and the centre of what differs from the background."""
    found = np.zeros((len(tone), _BANDS, 3))
    rows, columns = (np.arange(side) - (side - 1) / 2 for side in background.shape)
    for chunk in _chunks(len(tone)):
        frames = tone[chunk]
        differs = np.maximum(frames, background) - np.minimum(frames, background) > _FAINT
        where = np.flatnonzero(differs)
        frame, place = np.divmod(where, background.size)
        keys = frame * _BANDS + frames.ravel()[where] // (256 // _BANDS)
        row, column = np.divmod(place, len(columns))
        sums = [
            np.bincount(keys, w, len(frames) * _BANDS) for w in (None, rows[row], columns[column])
        ]
        found[chunk] = np.stack(sums, axis=1).reshape(-1, _BANDS, 3)
    found[..., 1:] /= np.maximum(found[..., :1], 1)
    return found


def _components(levels: list[np.ndarray]) -> np.ndarray:
    strides = [max(side // _THUMBNAIL_SIDE, 1) for side in levels[0].shape[1:]]
    level = levels[np.abs(np.array(SPACINGS) - max(strides)).argmin()]
    thumbnails = level[:, strides[0] // 2 :: strides[0], strides[1] // 2 :: strides[1]]
    values = thumbnails.reshape(len(level), -1).astype(float)
    centred = values - values.mean(axis=0)
    variances, directions = np.linalg.eigh(centred.T @ centred)
    kept = directions[:, variances > 1e-9 * variances.max()][:, ::-1][:, :_COMPONENTS]
    kept *= np.sign(np.cos(np.arange(len(kept))) @ kept)  # LAPACK may return either sign
    # Rounded, so that equal frames stay equal whatever the order of summing.
    return np.round(centred @ kept, 4)
