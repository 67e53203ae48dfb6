"""Forward features at earlier steps. A hidden force, mass or noise level makes them persist."""

import numpy as np

from markov_gym.inference.residuals.fit import Fit, Steps
from markov_gym.inference.residuals.forward import Forward, ForwardKind


class Echoes:
    """Errors, their other forms and their products with the action, at any step of the series.

    They come from the fit to all steps, as a fold's own estimation error would persist too.

    Attributes:
        features: The forward feature that each column repeats.
    """

    def __init__(self, steps: Steps, fit: Fit, forward: Forward) -> None:
        window, kinds = steps.window, forward.kinds
        acting = (window.lags == 0) & np.array([s.role == "action" for s in window.signals], bool)
        wanted = (kinds != ForwardKind.JOINT) | np.append(acting, False)[forward.partners]
        # What the window forecasts exactly has no error to persist.
        candidates = np.flatnonzero(wanted & (forward.above_floor > 0.1))
        # The kinds take turns, each from its last feature, which is the reward's.
        turns = np.searchsorted(kinds[candidates], kinds[candidates], side="right")
        turns -= np.arange(len(candidates))
        self.features = candidates[np.argsort(turns, kind="stable")[: steps.settings.n_echoes]]
        self._window, self._partners = window, forward.partners[self.features]

        errors = fit.fitted_errors / (np.abs(fit.fitted_errors).mean(axis=0) + 1e-9)
        derived = [forward.shapes.fitted, errors[:, forward.weighted] * forward.weights]
        is_derived = ~np.isin(kinds, (ForwardKind.ERROR, ForwardKind.JOINT))
        sources = np.where(is_derived, errors.shape[1] + np.cumsum(is_derived) - 1, forward.columns)
        used, self._columns = np.unique(sources[self.features], return_inverse=True)
        self._values = np.zeros((len(steps.series.age), len(used)), dtype=np.float32)
        self._values[steps.rows] = np.hstack([errors, *derived])[:, used]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        echoes, joint = self._values[rows][:, self._columns], self._partners >= 0
        echoes[:, joint] *= np.tanh(self._window(rows, self._partners[joint]))
        return echoes
