"""Two forms of the error that heavy tails cannot dominate: a bounded one, and its size."""

import numpy as np

from markov_gym.inference.encodings import bounded_size
from markov_gym.inference.residuals.fit import Fit, Steps

HUBER_PASSES = 30
# A robust fit replaces the ridge if its typical error is at most this share of the ridge's.
CLEARLY_SMALLER = 0.7


class Shapes:
    """The bounded forms come first, and then the sizes.

    They come from the fit to all steps, since a fold's own estimation error would colour them.

    Attributes:
        bounded: The target columns that have a bounded form.
        sized: Those that have a size. A category's error has one, over all its columns.
        scales: The error that counts as typical, for each form.
        held_out: The forms, less their held-out forecast from the window.
        fitted: The forms, centred, for use as past features.
        nonlinear_gains: As in :class:`Fit`, for a form that has a fit of its own; else 0.
    """

    def __init__(self, steps: Steps, fit: Fit) -> None:
        targets, settings = steps.targets, steps.settings
        self.bounded = np.flatnonzero(targets.graded)[::-1][: settings.n_shaped]
        firsts, widths = np.unique(targets.owner, return_index=True, return_counts=True)[1:]
        self.sized = np.concatenate([self.bounded, firsts[widths > 1][: settings.n_shaped]])
        own = fit.errors if fit.by_user else fit.fitted_errors
        squares = np.add.reduceat(np.square(own), firsts, axis=1) / widths
        sizes, errors = np.sqrt(squares[:, targets.owner[self.sized]]), own[:, self.bounded]
        refitted = _refit_where_bent(errors, self.bounded, steps, fit)
        typical = _typical(errors, settings.noise_floor)
        typical_size = np.hypot(1.25 * sizes.mean(axis=0), settings.noise_floor)
        self.scales = np.concatenate([typical, typical_size])
        forms = np.hstack([np.tanh(errors / typical), bounded_size(sizes / typical_size)])
        self.held_out = self.fitted = forms = forms.astype(np.float32)
        self.nonlinear_gains = np.zeros(len(self.scales))
        if len(self.sized):
            known = targets.known[:, np.concatenate([self.bounded, self.sized])]
            self.fitted = (forms - forms.mean(axis=0, where=known)) * known
            self.held_out = fit.learner.held_out_residuals(self.fitted, known)
        if len(refitted):  # a linear fit leaves what the ridge's other features can learn
            second, self.fitted[:, refitted] = fit.fitted(self.fitted[:, refitted])
            self.nonlinear_gains[refitted] = second.nonlinear_gains()


def _typical(errors: np.ndarray, floor: float) -> np.ndarray:
    return np.hypot(1.5 * np.median(np.abs(errors), axis=0), floor)


def _refit_where_bent(
    errors: np.ndarray, columns: np.ndarray, steps: Steps, fit: Fit
) -> np.ndarray:
    """Under least squares, a few crashes bend the fit of all the other steps.

    Where a linear fit under Huber's loss suits those better, its errors overwrite ``errors``.

    Returns:
        The positions of those columns.
    """
    floor = steps.settings.noise_floor
    typical = _typical(errors, floor)
    heavy = np.flatnonzero(errors.std(axis=0) > 1.35 * typical)
    if fit.exact or fit.by_user or not (len(heavy) and steps.settings.robust_fit):
        return heavy[:0]
    values, chunks = steps.targets.values[:, columns[heavy]], steps.sampled_chunks
    linear = np.vstack([fit.design(chunk)[:, : fit.n_inputs] for chunk in chunks])
    left = np.vstack([values[chunk.span] for chunk in chunks])
    slopes, limit = np.zeros((fit.n_inputs, len(heavy)), np.float32), np.full(len(heavy), np.inf)
    for _ in range(HUBER_PASSES):
        # The columns are orthonormal, so least squares is a product.
        step = linear.T @ left.clip(-limit, limit).astype(np.float32) / len(linear)
        slopes, left = slopes + step, left - linear @ step
        limit = 1.35 * _typical(left[::4], floor)
    better = _typical(left, floor) < CLEARLY_SMALLER * typical[heavy]
    for chunk in steps.chunks if better.any() else ():
        robust = values[chunk.span] - fit.design(chunk)[:, : fit.n_inputs] @ slopes
        known = steps.targets.known[chunk.span, columns[heavy]]
        errors[chunk.span, heavy[better]] = (robust * known)[:, better]
    return heavy[better]
