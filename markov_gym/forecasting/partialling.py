"""Take out of some columns what a smooth function of others explains."""

import numpy as np

from markov_gym.forecasting.features import RandomCosines
from markov_gym.forecasting.ridge import RidgePath

# So few features, under so light a penalty, hardly overfit and hardly shrink.
MAX_COSINES = 128
ROWS_PER_COSINE = 40
PENALTY_PER_ROW = 1e-5


def with_cosines(inputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Inputs near unit scale, followed by as many random cosines of them as the rows can bear."""
    n_cosines = min(MAX_COSINES, len(inputs) // ROWS_PER_COSINE)
    cosines = RandomCosines(inputs.shape[1], n_cosines, rng)
    return np.hstack([inputs, cosines(inputs)])


class LightRidge:
    """A ridge with an intercept on fixed controls, for any number of responses.

    >>> controls = np.array([[0.0], [1.0], [2.0]])
    >>> LightRidge(controls).predict(3 * controls + 1, np.array([[3.0]])).round(2).tolist()
    [[10.0]]
    """

    def __init__(self, controls: np.ndarray) -> None:
        self._center = controls.mean(axis=0)
        self._controls = controls - self._center
        self._path = RidgePath(self._controls.T @ self._controls)

    def slopes(self, responses: np.ndarray) -> np.ndarray:
        penalty = PENALTY_PER_ROW * len(responses)
        return self._path.solve(self._controls.T @ responses, penalty)

    def residuals(self, responses: np.ndarray) -> np.ndarray:
        centred = responses - responses.mean(axis=0)
        return centred - self._controls @ self.slopes(centred)

    def predict(self, responses: np.ndarray, new_controls: np.ndarray) -> np.ndarray:
        return responses.mean(axis=0) + (new_controls - self._center) @ self.slopes(responses)
