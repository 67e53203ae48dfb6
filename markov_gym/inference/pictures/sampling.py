"""Choose the places to forecast: most of a frame never changes.

The choice reads only the current frame and the next. If older frames say nothing of the next one
at all places, they then say nothing at the chosen ones.
"""

import numpy as np

from markov_gym.inference.pictures.planes import Planes

# Each place lies within some pixels of a change, of the foreground, of another step's change, or
# of where a common jump from a change would land. Without places that might have changed and did
# not, the draw itself would give the outcome away.
_CHANGE, _FOREGROUND, _ELSEWHERE, _LANDING = range(4)
_KINDS = np.array([_CHANGE, _CHANGE, _CHANGE, _FOREGROUND, _ELSEWHERE, _LANDING, _LANDING])
_REACHES = np.array([1, 3, 12, 2, 1, 0, 1])


def changing_steps(planes: Planes, has_next: np.ndarray) -> np.ndarray:
    """The steps that lead to another frame, which is not blank.

    Whether a move is blocked can turn on the far side of the frame. A patch cannot see that, and
    the last action would stand in for it.
    """
    tone, steps = planes.levels[0], np.flatnonzero(has_next & ~np.roll(planes.is_blank, -1))
    return steps[[not np.array_equal(tone[step], tone[step + 1]) for step in steps]]


def sampled_places(
    planes: Planes, steps: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step, row and column of about ``count`` places."""
    tone, background = planes.levels[0], planes.backgrounds[0][0]
    n_sets = max(count // len(_KINDS), 1)
    steps = np.sort(np.resize(rng.permutation(steps), n_sets))
    draws = rng.random((n_sets, len(_KINDS)))
    centres = (draws * background.size).astype(int)
    for step, draw, centre in zip(steps, draws, centres, strict=True):
        current = tone[step].astype(np.int16)
        foreground = _in_proportion(current - background, draw, centre)
        change = _in_proportion(current - tone[step + 1], draw, foreground)
        centre[:] = np.where(_KINDS == _FOREGROUND, foreground, change)
    centres[:, _KINDS == _ELSEWHERE] = rng.permutation(centres[:, _KINDS == _ELSEWHERE])
    height, width = background.shape
    reach = np.minimum(_REACHES, max(min(height, width) // 4, 1))
    y, x = np.divmod(centres, width) + rng.integers(-reach, reach + 1, (2, *centres.shape))
    if len(planes.jumps):
        jumps = rng.choice(planes.jumps, centres.shape, p=planes.jump_shares)
        y, x = (y, x) + np.moveaxis(jumps, -1, 0) * (_KINDS == _LANDING)
    return steps.repeat(len(_KINDS)), y.clip(0, height - 1).ravel(), x.clip(0, width - 1).ravel()


def _in_proportion(difference: np.ndarray, draws: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Flat positions, with chances in proportion to the size of the difference."""
    places = np.flatnonzero(difference != 0)
    if not len(places):
        return otherwise
    totals = np.abs(difference.ravel()[places]).cumsum(dtype=np.int64)
    return places[totals.searchsorted(draws * totals[-1], side="right")]
