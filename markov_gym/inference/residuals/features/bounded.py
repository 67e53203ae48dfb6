"""Two forms of the error that heavy tails cannot dominate: a bounded one, and its size."""

import numpy as np

from markov_gym.inference.encodings import bounded_size
from markov_gym.inference.residuals.regression.fit import WindowFit
from markov_gym.inference.residuals.regression.sample import StepSample

# Huber's loss turns linear at this many standard deviations: 95% efficient for Gaussian errors.
HUBER_THRESHOLD = 1.35
# Each pass shrinks the typical error, and after this many it hardly moves.
HUBER_PASSES = 16
# The robust fit replaces the ridge if its typical error is at most this share of the ridge's.
ROBUST_ERROR_RATIO = 0.7


class BoundedErrors:
    """For an error e of typical size s: first the forms tanh(e / s), then e^2 / (e^2 + s^2).

    They come from the fit to all steps, since a fold's own estimation error would colour them.

    Attributes:
        signed_columns: The target columns that have the first form.
        sized_columns: Those that have the second. A category has one, over all its columns.
        scales: The typical size s, for each form.
        held_out: The forms, less their held-out forecast from the window.
        fitted: The forms, centred, for use as past features.
        nonlinear_gains: As in :class:`WindowFit`, for a form that has a fit of its own; else 0.
    """

    def __init__(self, steps: StepSample, fit: WindowFit) -> None:
        targets = steps.targets
        settings = steps.settings
        errors = fit.errors if fit.is_users else fit.fitted_errors
        _, first_columns, widths = np.unique(targets.owner, return_index=True, return_counts=True)
        # From the last column, so that the reward is never left out.
        self.signed_columns = np.flatnonzero(targets.is_graded)[::-1][: settings.n_bounded_errors]
        category_columns = first_columns[widths > 1][: settings.n_bounded_errors]
        self.sized_columns = np.concatenate([self.signed_columns, category_columns])

        signed = errors[:, self.signed_columns]
        refitted = _replace_by_robust_errors(signed, self.signed_columns, steps, fit)
        signed_scales = _robust_deviation(signed, settings.noise_floor)

        mean_squares = np.add.reduceat(np.square(errors), first_columns, axis=1) / widths
        sizes = np.sqrt(mean_squares[:, targets.owner[self.sized_columns]])
        # A Gaussian's standard deviation is 1.25 times its mean size.
        size_scales = np.hypot(1.25 * sizes.mean(axis=0), settings.noise_floor)

        self.scales = np.concatenate([signed_scales, size_scales])
        forms = np.hstack([np.tanh(signed / signed_scales), bounded_size(sizes / size_scales)])
        self.fitted = forms.astype(np.float32)
        self.held_out = self.fitted
        self.nonlinear_gains = np.zeros(len(self.scales))
        if len(self.scales):
            known = targets.known[:, np.concatenate([self.signed_columns, self.sized_columns])]
            self.fitted = np.where(known, self.fitted - self.fitted.mean(axis=0, where=known), 0)
            self.held_out = fit.learner.held_out_residuals(self.fitted, known)
        if len(refitted):  # a linear fit leaves what the ridge's other features can learn
            second_fit, residuals = fit.fit_to_all(self.fitted[:, refitted])
            self.fitted[:, refitted] = residuals
            self.nonlinear_gains[refitted] = second_fit.nonlinear_gains()


def _robust_deviation(errors: np.ndarray, floor: float) -> np.ndarray:
    """A Gaussian's standard deviation is 1.5 times its median size."""
    return np.hypot(1.5 * np.median(np.abs(errors), axis=0), floor)


def _replace_by_robust_errors(
    errors: np.ndarray, columns: np.ndarray, steps: StepSample, fit: WindowFit
) -> np.ndarray:
    """Under least squares, a few crashes bend the fit of all the other steps.

    Where a linear fit under Huber's loss suits those better, its errors overwrite ``errors``.

    Args:
        columns: The target column behind each column of ``errors``.

    Returns:
        The positions of the overwritten columns.
    """
    floor = steps.settings.noise_floor
    deviations = _robust_deviation(errors, floor)
    heavy_tailed = np.flatnonzero(errors.std(axis=0) > HUBER_THRESHOLD * deviations)
    if fit.is_exact or fit.is_users or not steps.settings.robust_fit or not len(heavy_tailed):
        return np.empty(0, dtype=np.intp)

    values = steps.targets.values[:, columns[heavy_tailed]]
    known = steps.targets.known[:, columns[heavy_tailed]]
    inputs = np.vstack([fit.design(chunk)[:, : fit.n_inputs] for chunk in steps.sampled_chunks])
    outputs = np.vstack([values[chunk.span] for chunk in steps.sampled_chunks])
    slopes, residuals = _huber_fit(inputs, outputs, floor)
    is_better = _robust_deviation(residuals, floor) < ROBUST_ERROR_RATIO * deviations[heavy_tailed]
    replaced = heavy_tailed[is_better]
    if len(replaced):
        for chunk in steps.chunks:
            forecasts = fit.design(chunk)[:, : fit.n_inputs] @ slopes
            robust_errors = np.where(known[chunk.span], values[chunk.span] - forecasts, 0)
            errors[chunk.span, replaced] = robust_errors[:, is_better]
    return replaced


def _huber_fit(
    inputs: np.ndarray, outputs: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and residuals, by repeated least squares on the clipped residuals (Huber, 1981).

    Clipped residuals give the loss no curvature, so Newton's step is longer than the plain one by
    one over the share that is not clipped. Half are always within the limit, so it converges.
    """
    slopes = np.zeros((inputs.shape[1], outputs.shape[1]), np.float32)
    limits = np.full(outputs.shape[1], np.inf, dtype=np.float32)
    residuals = outputs
    for _ in range(HUBER_PASSES):
        clipped = residuals.clip(-limits, limits)
        n_unclipped = np.sum(np.abs(clipped) < limits, axis=0, dtype=np.float32)
        # The inputs are orthonormal, so least squares is a product.
        update = inputs.T @ clipped / np.maximum(n_unclipped, 1)
        slopes = slopes + update
        residuals = residuals - inputs @ update
        limits[:] = HUBER_THRESHOLD * _robust_deviation(residuals[::4], floor)
    return slopes, residuals
