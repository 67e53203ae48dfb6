"""A picture's frames as grey planes at three scales, and as a few numbers each."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter

from markov_gym.inference.pictures.tones import (
    N_SAMPLED_FRAMES,
    absolute_difference,
    best_mixes,
    frame_chunks,
    mixed,
    newest_channels,
    sampled_steps,
)

# The distance between a patch's pixels at each scale. Each is three times the one before.
SPACINGS = (1, 3, 9)
# Each jump adds columns to every pixel's inputs.
MAX_JUMPS = 10
# A frame is summed up by some 40 numbers: three for each band of tones, and its components.
N_TONE_BANDS = 8
N_COMPONENTS = 12
# The components are those of a thumbnail, whose covariance is cheap at this many pixels a side.
THUMBNAIL_SIDE = 12
# Tones that are this close to the background's may differ by rounding alone.
BACKGROUND_TOLERANCE = 4


class Planes:
    """One picture through all episodes, laid end to end.

    Attributes:
        n_stacked: The number of frames that one observation stacks. Only the newest is kept here.
        tones: For each of ``SPACINGS``, the tone averaged over squares of that side.
        backgrounds: The median frame at each of those scales.
        hue: A second mix of the channels, for colours of one tone; None if there is one channel.
        is_blank: Frames of one colour. They show nothing, so they are replaced by the background.
        jumps: The commonest moves, in rows and columns, of more than a pixel.
        jump_shares: Their weights, which sum to 1.
        summaries: For each frame, where each band of tones lies, and its principal components.
        overview: The few of those numbers that a forecast for one pixel gets.
    """

    def __init__(self, name: str, episodes: Sequence[np.ndarray], rng: np.random.Generator) -> None:
        self.name = name
        self._episodes = episodes
        before, after = sampled_steps(episodes, rng)
        self._newest, self.n_stacked = newest_channels(before, after)
        mixes = best_mixes(before[:, self._newest], after[:, self._newest], rng)
        tone = mixed(episodes, self._newest, mixes[0])
        self.hue = mixed(episodes, self._newest, mixes[1]) if len(mixes) > 1 else None

        self.is_blank = np.ptp(tone.reshape(len(tone), -1), axis=1) == 0
        background = _background(tone, self.is_blank, rng)
        tone[self.is_blank] = background
        self.tones = _pyramid(tone)
        self.backgrounds = _pyramid(background[None])

        last_rows = np.cumsum([len(frames) for frames in episodes]) - 1
        self.jumps, self.jump_shares = _common_jumps(tone, background, last_rows, rng)

        bands = _tone_bands(tone, background)
        components = _principal_components(self.tones)
        summaries = np.column_stack([self.is_blank, bands.reshape(len(tone), -1), components])
        self.summaries = summaries[:, np.ptp(summaries, axis=0) > 0]
        foreground_area = bands[..., 0].sum(axis=1)
        self.overview = np.column_stack([self.is_blank, foreground_area, components[:, :4]])

    def image(self, episode: int, age: int) -> np.ndarray:
        """A frame for the eye: RGB, or grey if it does not have three channels."""
        frame = self._episodes[episode][age, self._newest]
        if len(frame) not in (1, 3):
            row = sum(map(len, self._episodes[:episode])) + age
            frame = self.tones[0][row][None]
        stretched = (frame - frame.min()) * (255 / max(int(np.ptp(frame)), 1))
        coloured = stretched.repeat(3 // len(frame), axis=0)
        return np.moveaxis(coloured, 0, -1).astype(np.uint8)


def _background(tone: np.ndarray, is_blank: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The median of an odd number of frames, so that each of its tones really occurs."""
    candidates = np.zeros(1, int) if is_blank.all() else np.flatnonzero(~is_blank)
    sample = tone[rng.choice(candidates, N_SAMPLED_FRAMES + 1)]
    return np.median(sample, axis=0).astype(np.uint8)


def _pyramid(tone: np.ndarray) -> list[np.ndarray]:
    planes = [tone]
    for spacing in SPACINGS[:-1]:
        coarser = np.empty_like(tone)
        for chunk in frame_chunks(len(tone)):
            coarser[chunk] = _mean_of_nine(planes[-1][chunk], spacing)
        planes.append(coarser)
    return planes


def _mean_of_nine(frames: np.ndarray, spacing: int) -> np.ndarray:
    """Each pixel's rounded mean with its eight neighbours at this distance."""
    edges = (0, 0), (spacing, spacing), (spacing, spacing)
    padded = np.pad(frames, edges, mode="edge").astype(np.uint16)
    before = slice(None, -2 * spacing)
    middle = slice(spacing, -spacing)
    after = slice(2 * spacing, None)
    column_sums = padded[:, before] + padded[:, middle] + padded[:, after]
    sums = column_sums[..., before] + column_sums[..., middle] + column_sums[..., after]
    return (sums + 4) // 9


def _common_jumps(
    tone: np.ndarray, background: np.ndarray, last_rows: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The peaks of the cross-correlation between the foreground and the change that follows.

    A coarse patch cannot say to which pixel a small, fast object will go.
    """
    steps = rng.choice(np.setdiff1d(np.arange(len(tone)), last_rows), 2 * N_SAMPLED_FRAMES)
    padded_shape = [2 * side for side in background.shape]

    def cross_spectrum(step: int) -> np.ndarray:
        current = tone[step].astype(float)
        change = fft.rfft2(tone[step + 1] - current, padded_shape)
        foreground = fft.rfft2(current - background, padded_shape)
        return change * foreground.conj()

    spectrum = sum(map(cross_spectrum, steps))
    # Shifted, so that no move at all lies in the middle.
    correlation = np.rint(fft.fftshift(fft.irfft2(spectrum, padded_shape)))
    is_peak = (correlation == maximum_filter(correlation, 3)) & (correlation > 0)
    moves = np.argwhere(is_peak) - background.shape
    is_jump = np.abs(moves).max(axis=1) > 1
    heights = correlation[is_peak][is_jump]
    highest = np.argsort(-heights, kind="stable")[:MAX_JUMPS]
    strengths = np.square(heights[highest])
    return moves[is_jump][highest], strengths / max(strengths.sum(), 1)


def _tone_bands(tone: np.ndarray, background: np.ndarray) -> np.ndarray:
    """For each frame and band of tones: the area of the foreground, and its mean row and column."""
    height, width = background.shape
    bands = np.zeros((len(tone), N_TONE_BANDS, 3))
    for chunk in frame_chunks(len(tone)):
        frames = tone[chunk]
        foreground = np.flatnonzero(absolute_difference(frames, background) > BACKGROUND_TOLERANCE)
        frame, y, x = np.unravel_index(foreground, frames.shape)
        band = frames.ravel()[foreground] // (256 // N_TONE_BANDS)
        cells = frame * N_TONE_BANDS + band
        n_cells = len(frames) * N_TONE_BANDS
        areas = np.bincount(cells, minlength=n_cells)
        y_sums = np.bincount(cells, y - (height - 1) / 2, minlength=n_cells)
        x_sums = np.bincount(cells, x - (width - 1) / 2, minlength=n_cells)
        bands[chunk] = np.column_stack([areas, y_sums, x_sums]).reshape(-1, N_TONE_BANDS, 3)
    bands[..., 1:] /= np.maximum(bands[..., :1], 1)
    return bands


def _principal_components(tones: list[np.ndarray]) -> np.ndarray:
    """Of each frame's thumbnail, taken from the scale that is nearest to its stride."""
    down, across = (max(side // THUMBNAIL_SIDE, 1) for side in tones[0].shape[1:])
    scale = np.abs(np.array(SPACINGS) - max(down, across)).argmin()
    thumbnails = tones[scale][:, down // 2 :: down, across // 2 :: across]
    values = thumbnails.reshape(len(thumbnails), -1).astype(float)
    centred = values - values.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred)
    largest_first = axes[:, variances > 1e-9 * variances.max()][:, ::-1]
    kept = largest_first[:, :N_COMPONENTS]
    # LAPACK may return either sign, so an arbitrary fixed direction settles it.
    kept *= np.sign(np.cos(np.arange(len(kept))) @ kept)
    # Rounded, so that equal frames stay equal whatever the order of summing.
    return np.round(centred @ kept, 4)
