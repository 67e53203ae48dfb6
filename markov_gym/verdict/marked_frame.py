"""A frame, lit up where history improves the forecast, for the plot and the page."""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from scipy.ndimage import maximum_filter

from markov_gym.verdict.phrases import printable
from markov_gym.verdict.records import SelectionRecord

_MARK = np.array([255, 230, 0])
_DIMMING = 0.4


@dataclass(frozen=True, eq=False)
class FrameView:
    """RGB bytes of a frame as it is and, unless history helps nowhere, with marks."""

    plain: np.ndarray
    marked: np.ndarray | None
    caption: str


def frame_view(selection: SelectionRecord) -> FrameView | None:
    """For the first order at which history helps. None if no picture was forecast."""
    framed = [(test, test.frame) for test in selection.tests if test.frame is not None]
    if not framed:
        return None
    rejected = [(test, frame) for test, frame in framed if test.pvalue <= selection.alpha]
    helped = [(test, frame) for test, frame in rejected if frame.gains.any()]
    test, frame = (helped or framed)[0]
    if not helped:
        caption = f"A frame of {frame.name}. History does not clearly help to forecast its pixels."
        return FrameView(frame.image, None, printable(caption))
    # A ball may be one pixel wide, so marks are widened unless the frame is a small grid.
    gains = maximum_filter(frame.gains, 3 if min(frame.gains.shape) > 30 else 1)
    strength = np.sqrt(gains / gains.max())[..., None]
    marked = (1 - strength) * _DIMMING * frame.image + strength * _MARK
    caption = (
        f"A frame of {frame.name}. Yellow marks where history beyond order {test.order} improves "
        "the forecast of the next frame."
    )
    return FrameView(frame.image, marked.astype(np.uint8), printable(caption))


def png_address(image: np.ndarray) -> str:
    """The image itself as a URL, so that the page has nothing to fetch."""
    from matplotlib.image import imsave  # slow to import, and few pages have a frame

    file = BytesIO()
    imsave(file, image, format="png", metadata={"Software": "markov_gym"})
    return f"data:image/png;base64,{b64encode(file.getvalue()).decode()}"
