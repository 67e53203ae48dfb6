"""The frame that the page and the plot show, marked where history improves its forecast."""

import numpy as np
from scipy.ndimage import maximum_filter

from markov_gym.inference.pictures.forecasts import InputSpan, TargetForecasts
from markov_gym.inference.pictures.pixels import PixelExamples
from markov_gym.verdict.records import MarkedFrame


def marked_frame(
    forecasts: TargetForecasts, short: InputSpan, long: InputSpan, *, with_marks: bool
) -> MarkedFrame:
    """A held-out step at which history gains much, and that gain at each pixel near a change."""
    pixels = forecasts.examples
    assert isinstance(pixels, PixelExamples)
    planes = pixels.planes
    series = pixels.lagged.series

    rows, step_of_pixel = np.unique(pixels.rows[forecasts.tested], return_inverse=True)
    gains = np.bincount(step_of_pixel, forecasts.losses(short) - forecasts.losses(long))
    gains[planes.is_blank[rows]] = -np.inf
    # Not the very largest gain, which is often a freak.
    row = rows[np.argsort(gains, kind="stable")[int(0.98 * len(rows))]]

    tone = planes.tones[0]
    y, x = np.nonzero(maximum_filter(tone[row] != tone[row + 1], size=5))
    marks = np.zeros(tone.shape[1:])
    if with_marks and len(y):
        nearby = PixelExamples(planes, pixels.lagged, np.full(len(y), row), y, x)
        marks[y, x] = forecasts.losses_on(nearby, short) - forecasts.losses_on(nearby, long)
    image = planes.image(series.episode[row], series.age[row])
    return MarkedFrame(planes.name, image, marks.clip(0))
