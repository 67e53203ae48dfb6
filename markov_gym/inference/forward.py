"""Forward features: functions of the prediction error that history must not predict."""

from enum import IntEnum

import numpy as np

from markov_gym.inference.chunks import Chunk
from markov_gym.inference.columns import bounded_size
from markov_gym.inference.ridge import CrossFittedRidge
from markov_gym.inference.table import CellTable
from markov_gym.inference.targets import Targets
from markov_gym.inference.window import Window

# As a share of each target's one-step change. Smaller errors in the learner are drowned.
NOISE_FLOOR = 0.05
MAX_SHAPED_COLUMNS = 32
MAX_JOINT_FEATURES = 64


class ForwardKind(IntEnum):
    ERROR = 0
    BOUNDED = 1
    SIZE = 2
    JOINT = 3


class Forward:
    """The standardised error, a bounded form, its size, and its products with the window.

    Attributes:
        kinds: The kind of each feature.
        columns: The target column behind each feature.
        partners: For a joint feature, the window column that multiplies the error; else -1.
    """

    def __init__(
        self,
        errors: np.ndarray,
        targets: Targets,
        window: Window,
        learner: CrossFittedRidge | CellTable,
        rng: np.random.Generator,
    ) -> None:
        self._window = window
        scale = np.sqrt(np.mean(np.square(errors), axis=0) + NOISE_FLOOR**2)
        shaped = np.flatnonzero(targets.graded)[::-1][:MAX_SHAPED_COLUMNS]
        typical = np.hypot(1.25 * np.mean(np.abs(errors[:, shaped]), axis=0), NOISE_FLOOR)
        robust, known = errors[:, shaped] / typical, np.tile(targets.known[:, shaped], 2)
        shapes = np.hstack([np.tanh(robust), bounded_size(robust)])
        if len(shaped):
            shapes = (shapes - shapes.mean(axis=0, where=known)) * known
            shapes = learner.forward(shapes, known)
        self._values = np.hstack([errors / scale, shapes])
        self._variances = learner.variances(self._values)
        self._floors = np.square(NOISE_FLOOR / np.concatenate([scale, typical, typical * 2]))

        self._joint_columns, self._partners = _joint_pairs(targets, window, rng)
        plain = np.arange(errors.shape[1])
        self.columns = np.concatenate([plain, shaped, shaped, self._joint_columns])
        counts = len(plain), len(shaped), len(shaped), len(self._partners)
        self.kinds = np.repeat(list(ForwardKind), counts)
        self.partners = np.concatenate([np.full(sum(counts[:3]), -1), self._partners])

    def __call__(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features, the variances that the learner expects of them, and the noise floor's."""
        factors = np.tanh(self._window(chunk.rows, self._partners))
        squares = np.square(factors)

        def extended(values: np.ndarray, by: np.ndarray) -> np.ndarray:
            return np.hstack([values, values[:, self._joint_columns] * by])

        values = self._values[chunk.span]
        return (
            extended(values, factors),
            extended(self._variances[chunk.span], squares),
            np.concatenate(
                [self._floors, self._floors[self._joint_columns] * squares.mean(axis=0)]
            ),
        )


def _joint_pairs(
    targets: Targets, window: Window, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Target and window columns to multiply, favouring rewards, actions and the newest step."""
    roles = np.array([targets.signals[owner].role for owner in targets.owner])
    acting = np.array([signal.role == "action" for signal in window.signals], dtype=bool)
    preference = np.outer(
        np.where(roles == "reward", 30, 1),
        np.where(acting & (window.lags == 0), 10, 1) / (1 + window.lags),
    )
    chosen = np.argsort(rng.exponential(size=preference.shape) / preference, axis=None)
    return np.divmod(chosen[:MAX_JOINT_FEATURES], max(window.size, 1))
