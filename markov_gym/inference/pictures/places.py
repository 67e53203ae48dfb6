"""Places in the frames, each with its change and the patches around it at every lag."""

import numpy as np

from markov_gym.inference.pictures.lags import Inputs, Lags, Source, mean_over_twins
from markov_gym.inference.pictures.planes import SPACINGS, Planes

# The radius of the patch at each spacing, for the newest frames and for the rest.
_WIDE, _NARROW = (2, 2, 2), (0, 1, 0)
_WIDE_FRAMES = 3
_MOST_VARIABLES = 24

# Trees bin their inputs by quantiles, which would merge all the rare values of a quiet patch.
# So differences of bytes come on a square-root scale, in fewer steps than there are bins.
N_BINS = 63
_DIFFERENCES = np.arange(-255, 256)
_COMPANDED = (np.sign(_DIFFERENCES) * np.rint(1.9 * np.abs(_DIFFERENCES) ** 0.5)).astype(np.int8)


class Places:
    """Pixels ``(y, x)`` of the steps ``rows``, whose outcome is the cube root of their change.

    The root keeps one bright sprite from outweighing all that is faint.
    """

    def __init__(
        self, planes: Planes, lags: Lags, rows: np.ndarray, y: np.ndarray, x: np.ndarray
    ) -> None:
        self.planes, self.lags, self.rows, self._y, self._x = planes, lags, rows, y, x
        self.outcomes = np.cbrt(self._change(rows[:, None])[:, 0])
        acted = [signal for signal in lags.signals if signal.role in ("action", "reward")]
        observed = [signal for signal in lags.signals if signal not in acted]
        self._acted, self._observed = acted[:_MOST_VARIABLES], observed[:_MOST_VARIABLES]

    def inputs(self, lag: int, in_detail: bool) -> Inputs:
        planes, lags, rows = self.planes, self.lags, self.rows
        in_detail &= lag < _WIDE_FRAMES
        if lag:
            patches = [self._moves(lag + planes.depth - 1, _WIDE if in_detail else _NARROW)]
        else:
            stacked = range(1, planes.depth)
            patches = self._current()
            patches += [self._moves(i, _WIDE if i < _WIDE_FRAMES else _NARROW) for i in stacked]
        signals = self._acted + self._observed * in_detail
        source = Source(planes.name, "observation", lag)
        return {source: np.hstack(patches), **lags.inputs(rows, lag, signals)}

    def twin_inputs(self, order: int) -> np.ndarray:
        twins = self.lags.twins(order)[self.rows]
        mean, count = mean_over_twins(self._change(np.maximum(twins, 0)), twins)
        return np.column_stack([_COMPANDED[np.rint(mean).astype(int) + 255], count])

    def wider_inputs(self) -> np.ndarray:
        planes, shape = self.planes, (2, 5)
        background = self._patch(planes.backgrounds[1], np.zeros_like(self.rows), *shape)
        return self._patch(planes.levels[1], self.rows, *shape).astype(np.int16) - background

    def _current(self) -> list[np.ndarray]:
        planes, rows, first = self.planes, self.rows, np.zeros_like(self.rows)
        centre = self._patch(planes.levels[0], rows, 1, 0)
        columns = [
            np.column_stack([self._y, self._x]),
            planes.overview[rows],
            centre // 5,
            _difference(self._patch(planes.backgrounds[0], first, 1, 0), centre),
            _difference(self._patch(planes.levels[0], rows, 1, _WIDE[0]), centre),
        ]
        coarse = zip(planes.levels, planes.backgrounds, SPACINGS, _WIDE, strict=True)
        columns += [
            _difference(self._patch(level, rows, *shape), self._patch(background, first, *shape))
            for level, background, *shape in list(coarse)[1:]
        ]
        origins = self._origins(planes.levels[0], rows, 1)
        columns.append(_difference(origins, self._origins(planes.backgrounds[0], first, 1)))
        if planes.hue is not None:
            columns += [self._patch(planes.hue, rows, spacing, 1) // 5 for spacing in SPACINGS[:2]]
        return [part.astype(np.float32) for part in columns]

    def _moves(self, lag: int, radii: tuple[int, ...]) -> np.ndarray:
        """What changed between the frame at ``lag`` and the one after it."""
        newer, older = (self.lags.back(self.rows, back) for back in (lag - 1, lag))
        levels = self.planes.levels
        columns = [
            _difference(self._patch(level, newer, *shape), self._patch(level, older, *shape))
            for level, *shape in zip(levels, SPACINGS, radii, strict=True)
        ]
        for count in (lag, lag + 1) if radii == _WIDE else ():
            pair = (self._origins(levels[0], rows, count) for rows in (newer, older))
            columns.append(_difference(*pair))
        return np.hstack(columns)

    def _origins(self, plane: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
        """The pixels from which ``count`` equal jumps lead here."""
        _, height, width = plane.shape
        down, across = count * self.planes.jumps.T
        y = (self._y[:, None] - down).clip(0, height - 1)
        return plane[rows[:, None], y, (self._x[:, None] - across).clip(0, width - 1)]

    def _change(self, rows: np.ndarray) -> np.ndarray:
        tone, y, x = self.planes.levels[0], self._y[:, None], self._x[:, None]
        return tone[rows + 1, y, x].astype(float) - tone[rows, y, x]

    def _patch(self, plane: np.ndarray, rows: np.ndarray, spacing: int, radius: int) -> np.ndarray:
        _, height, width = plane.shape
        offsets = spacing * np.arange(-radius, radius + 1)
        offsets = offsets[np.abs(offsets) < max(height, width)]
        y = (self._y[:, None] + offsets).clip(0, height - 1)
        x = (self._x[:, None] + offsets).clip(0, width - 1)
        starts = (rows[:, None] * height + y) * width
        return plane.ravel()[starts[:, :, None] + x[:, None, :]].reshape(len(rows), -1)


def _difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return _COMPANDED[first.astype(np.int16) - second + 255]
