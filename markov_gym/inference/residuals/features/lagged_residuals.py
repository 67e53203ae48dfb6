"""Forward features at earlier steps. A hidden force, mass or noise level makes them persist."""

import numpy as np

from markov_gym.inference.codes import places_within
from markov_gym.inference.residuals.features.forward import ForwardFeatures, ForwardKind
from markov_gym.inference.residuals.regression.fit import WindowFit
from markov_gym.inference.residuals.regression.sample import StepSample


class LaggedResiduals:
    """Errors, their other forms and their products with the action, at any rows of the series.

    They come from the fit to all steps, as a fold's own estimation error would persist too.

    Attributes:
        features: The forward feature that each column repeats.
    """

    def __init__(self, steps: StepSample, fit: WindowFit, forward: ForwardFeatures) -> None:
        self.features = _chosen_features(steps, forward)
        self._window = steps.window
        self._partners = forward.partners[self.features]

        errors = fit.fitted_errors / (np.abs(fit.fitted_errors).mean(axis=0) + 1e-9)
        weighted = errors[:, forward.weighted_columns] * forward.weights
        stored = np.hstack([errors, forward.bounded.fitted, weighted])
        # An interaction is stored as its error, and multiplied out when it is asked for.
        is_interaction = self._partners >= 0
        sources = np.where(is_interaction, forward.columns[self.features], self.features)
        used, self._columns = np.unique(sources, return_inverse=True)
        self._stored = np.zeros((len(steps.series.age), len(used)), dtype=np.float32)
        self._stored[steps.rows] = stored[:, used]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        values = self._stored[rows][:, self._columns]
        is_interaction = self._partners >= 0
        values[:, is_interaction] *= np.tanh(self._window(rows, self._partners[is_interaction]))
        return values


def _chosen_features(steps: StepSample, forward: ForwardFeatures) -> np.ndarray:
    """The kinds take turns, each from its last feature, which is the reward's."""
    is_interaction = forward.kinds == ForwardKind.INTERACTION
    is_wanted = ~is_interaction
    is_wanted[is_interaction] = steps.window.is_current_action[forward.partners[is_interaction]]
    # What the window forecasts exactly has no error to persist.
    candidates = np.flatnonzero(is_wanted & (forward.above_floor > 0.1))
    turns = places_within(forward.kinds[candidates][::-1].tolist())[::-1]
    return candidates[np.argsort(turns, kind="stable")[: steps.settings.n_lagged_residuals]]
