"""Check that what a fitted estimator is shown is laid out like what it learned from."""

import numpy as np
from numpy.typing import ArrayLike

from markov_gym.history.layout import WindowLayout
from markov_gym.support.errors import InputError


def as_windows(
    observation: ArrayLike, layout: WindowLayout, source: str
) -> tuple[np.ndarray, bool]:
    """A batch of windows, and whether ``observation`` was a single one."""
    remedy = f"Pass observations of {source}."
    try:
        windows = np.asarray(observation, dtype=np.float32)
        windows = np.atleast_1d(windows) if layout.size == 1 else windows
    except (TypeError, ValueError) as error:
        raise InputError(f"The observation is not an array of numbers. {remedy}") from error
    if windows.ndim not in (1, 2) or windows.shape[-1] != layout.size:
        raise InputError(
            f"The observation has shape {windows.shape}, but it must have "
            f"shape ({layout.size},), or (n, {layout.size}) in a batch. {remedy}"
        )
    if not np.isfinite(windows).all():
        raise InputError("The observation holds NaN or infinity. Pass finite numbers.")
    return np.atleast_2d(windows), windows.ndim == 1
