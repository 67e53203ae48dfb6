"""Pixels of the frames, each with its change and the patches around it at every lag."""

import numpy as np

from markov_gym.inference.pictures.lagged_signals import (
    InputBlocks,
    LaggedSignals,
    Source,
    mean_over_matches,
)
from markov_gym.inference.pictures.planes import SPACINGS, Planes

# Every column slows the trees, so only this many of the newest frames get full patches,
N_DETAILED_FRAMES = 3
# and only this many actions, and as many variables beside the frames, are read.
MAX_PIXEL_VARIABLES = 24

# Trees bin their inputs by quantiles, which would merge all the rare values of a quiet patch.
# So differences of bytes come on a square-root scale, in fewer steps than there are bins.
N_TREE_BINS = 63


def _square_root_scale() -> np.ndarray:
    """An entry for each difference of two bytes, from -255."""
    differences = np.arange(-255, 256)
    sizes = np.rint(1.9 * np.sqrt(np.abs(differences)))
    return (np.sign(differences) * sizes).astype(np.int8)


_SQUARE_ROOT_SCALE = _square_root_scale()


class PixelExamples:
    """Pixels ``(y, x)`` of the steps ``rows``, whose outcome is the cube root of their change.

    The root keeps one bright sprite from outweighing all that is faint.
    """

    def __init__(
        self, planes: Planes, lagged: LaggedSignals, rows: np.ndarray, y: np.ndarray, x: np.ndarray
    ) -> None:
        self.planes = planes
        self.lagged = lagged
        self.rows = rows
        self._y = y
        self._x = x
        self.outcomes = np.cbrt(self._changes(rows[:, None])[:, 0])
        acted = [signal for signal in lagged.signals if signal.role in ("action", "reward")]
        observed = [signal for signal in lagged.signals if signal not in acted]
        self._acted = acted[:MAX_PIXEL_VARIABLES]
        self._observed = observed[:MAX_PIXEL_VARIABLES]

    def inputs(self, lag: int, in_detail: bool) -> InputBlocks:
        """An observation that stacks frames shows them all at lag 0, and one more at each lag."""
        n_stacked = self.planes.n_stacked
        in_detail = in_detail and lag < N_DETAILED_FRAMES
        if lag == 0:
            patches = self._current_frame()
            for back in range(1, n_stacked):
                patches.append(self._movement(back, in_detail=back < N_DETAILED_FRAMES))
        else:
            patches = [self._movement(lag + n_stacked - 1, in_detail)]
        signals = self._acted + self._observed if in_detail else self._acted
        source = Source(self.planes.name, "observation", lag)
        return {source: np.hstack(patches), **self.lagged.inputs(self.rows, lag, signals)}

    def match_inputs(self, order: int) -> np.ndarray:
        matches = self.lagged.earlier_matches(order)[self.rows]
        means, counts = mean_over_matches(self._changes(np.maximum(matches, 0)), matches)
        return np.column_stack([_difference(np.rint(means), 0), counts])

    def wider_inputs(self) -> np.ndarray:
        planes = self.planes
        patch = self._patch(planes.tones[1], self.rows, spacing=2, radius=5)
        first = np.zeros_like(self.rows)
        background = self._patch(planes.backgrounds[1], first, spacing=2, radius=5)
        return patch.astype(np.int16) - background

    def _current_frame(self) -> list[np.ndarray]:
        """Bytes are divided by 5, so that they fit the trees' bins."""
        planes = self.planes
        rows = self.rows
        first = np.zeros_like(rows)  # a background has one frame
        centre = self._patch(planes.tones[0], rows, spacing=1, radius=0)
        columns = [
            np.column_stack([self._y, self._x]),
            planes.overview[rows],
            centre // 5,
            _difference(self._patch(planes.backgrounds[0], first, spacing=1, radius=0), centre),
            _difference(self._patch(planes.tones[0], rows, spacing=1), centre),
        ]
        for level in range(1, len(SPACINGS)):
            patch = self._patch(planes.tones[level], rows, SPACINGS[level])
            background = self._patch(planes.backgrounds[level], first, SPACINGS[level])
            columns.append(_difference(patch, background))
        origins = self._jump_origins(planes.tones[0], rows, n_jumps=1)
        background_origins = self._jump_origins(planes.backgrounds[0], first, n_jumps=1)
        columns.append(_difference(origins, background_origins))
        if planes.hue is not None:
            for spacing in SPACINGS[:2]:
                columns.append(self._patch(planes.hue, rows, spacing, radius=1) // 5)
        return [part.astype(np.float32) for part in columns]

    def _movement(self, lag: int, in_detail: bool) -> np.ndarray:
        """What changed between the frame at ``lag`` and the one after it."""
        tones = self.planes.tones
        newer = self.lagged.earlier_rows(self.rows, lag - 1)
        older = self.lagged.earlier_rows(self.rows, lag)
        radii = (2, 2, 2) if in_detail else (0, 1, 0)
        columns = []
        for tone, spacing, radius in zip(tones, SPACINGS, radii, strict=True):
            after = self._patch(tone, newer, spacing, radius)
            before = self._patch(tone, older, spacing, radius)
            columns.append(_difference(after, before))
        if in_detail:
            for n_jumps in (lag, lag + 1):
                after = self._jump_origins(tones[0], newer, n_jumps)
                before = self._jump_origins(tones[0], older, n_jumps)
                columns.append(_difference(after, before))
        return np.hstack(columns)

    def _jump_origins(self, plane: np.ndarray, rows: np.ndarray, n_jumps: int) -> np.ndarray:
        """The pixels from which ``n_jumps`` equal jumps lead here."""
        _, height, width = plane.shape
        down, across = n_jumps * self.planes.jumps.T
        y = (self._y[:, None] - down).clip(0, height - 1)
        x = (self._x[:, None] - across).clip(0, width - 1)
        return plane[rows[:, None], y, x]

    def _changes(self, rows: np.ndarray) -> np.ndarray:
        """Each pixel's change at each of its own ``rows``."""
        tone = self.planes.tones[0]
        y = self._y[:, None]
        x = self._x[:, None]
        return tone[rows + 1, y, x].astype(float) - tone[rows, y, x]

    def _patch(
        self, plane: np.ndarray, rows: np.ndarray, spacing: int, radius: int = 2
    ) -> np.ndarray:
        """A square grid around each pixel, flattened. Past the frame's edge, the edge repeats."""
        _, height, width = plane.shape
        offsets = spacing * np.arange(-radius, radius + 1)
        offsets = offsets[np.abs(offsets) < max(height, width)]
        y = (self._y[:, None] + offsets).clip(0, height - 1)
        x = (self._x[:, None] + offsets).clip(0, width - 1)
        line_starts = (rows[:, None] * height + y) * width
        positions = line_starts[:, :, None] + x[:, None, :]
        return plane.ravel()[positions].reshape(len(rows), -1)


def _difference(first: np.ndarray, second: np.ndarray | int) -> np.ndarray:
    return _SQUARE_ROOT_SCALE[first.astype(np.int16) - second + 255]
