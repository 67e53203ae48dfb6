"""Choose the pixels to forecast: most of a frame never changes.

The choice reads only the current frame and the next. If older frames say nothing of the next one
at all pixels, they then say nothing at the chosen ones.
"""

import numpy as np

from markov_gym.inference.pictures.planes import Planes

# What the pixels of one set are drawn near, and within how many pixels of it. Without pixels that
# might have changed and did not, the draw itself would give the outcome away.
ANCHORS_AND_RADII = (
    ("change", 1),
    ("change", 3),
    ("change", 12),
    ("foreground", 2),
    ("another step's change", 1),
    ("a jump from a change", 0),
    ("a jump from a change", 1),
)


def changing_steps(planes: Planes, has_next: np.ndarray) -> np.ndarray:
    """The steps that lead to another frame, which is not blank.

    Whether a move is blocked can turn on the far side of the frame. A patch cannot see that, and
    the last action would stand in for it.
    """
    tone = planes.tones[0]
    is_next_blank = np.roll(planes.is_blank, -1)
    steps = np.flatnonzero(has_next & ~is_next_blank)
    changes = [not np.array_equal(tone[step], tone[step + 1]) for step in steps]
    return steps[changes]


def sampled_pixels(
    planes: Planes, steps: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step, row and column of about ``count`` pixels. The steps take turns to give a set."""
    anchors = np.array([anchor for anchor, _ in ANCHORS_AND_RADII])
    radii = np.array([radius for _, radius in ANCHORS_AND_RADII])
    _, height, width = planes.tones[0].shape
    n_sets = max(count // len(anchors), 1)
    steps = np.sort(np.resize(rng.permutation(steps), n_sets))

    centres = _centres(planes, steps, anchors == "foreground", rng)
    is_borrowed = anchors == "another step's change"
    centres[:, is_borrowed] = rng.permutation(centres[:, is_borrowed])

    radii = np.minimum(radii, max(min(height, width) // 4, 1))
    offsets = rng.integers(-radii, radii + 1, (2, *centres.shape))
    if len(planes.jumps):
        jumps = rng.choice(planes.jumps, centres.shape, p=planes.jump_shares)
        offsets += np.where(anchors == "a jump from a change", np.moveaxis(jumps, -1, 0), 0)
    y, x = np.divmod(centres, width) + offsets
    return steps.repeat(len(anchors)), y.clip(0, height - 1).ravel(), x.clip(0, width - 1).ravel()


def _centres(
    planes: Planes, steps: np.ndarray, is_foreground: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each step, flat positions in its change or, where asked, in its foreground."""
    tone = planes.tones[0]
    background = planes.backgrounds[0][0]
    draws = rng.random((len(steps), len(is_foreground)))
    centres = np.empty(draws.shape, dtype=int)
    for number, (step, own_draws) in enumerate(zip(steps, draws, strict=True)):
        current = tone[step].astype(np.int16)
        anywhere = (own_draws * background.size).astype(int)
        in_foreground = _in_proportion(current - background, own_draws, otherwise=anywhere)
        in_change = _in_proportion(current - tone[step + 1], own_draws, otherwise=in_foreground)
        centres[number] = np.where(is_foreground, in_foreground, in_change)
    return centres


def _in_proportion(difference: np.ndarray, draws: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Flat positions, with chances in proportion to the size of the difference."""
    positions = np.flatnonzero(difference != 0)
    if not len(positions):
        return otherwise
    totals = np.abs(difference.ravel()[positions]).cumsum(dtype=np.int64)
    return positions[totals.searchsorted(draws * totals[-1], side="right")]
