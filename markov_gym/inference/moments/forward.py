"""Forward features: functions of the prediction error that history must not predict."""

from enum import IntEnum

import numpy as np

from markov_gym.inference.columns import bounded_size
from markov_gym.inference.moments.targets import Targets
from markov_gym.inference.moments.window import Window
from markov_gym.learners.chunks import Chunk
from markov_gym.learners.cross_fitting import CrossFittedRidge
from markov_gym.learners.table import CellTable

# As a share of each target's one-step change. Smaller errors in the learner are drowned.
NOISE_FLOOR = 0.05
# Nonlinear structure is never learned fully, and with enough data history picks up the rest. So
# this much correlation with the past is forgiven, per unit that the nonlinear features found.
TOLERANCE = 0.05
MAX_SHAPED_COLUMNS = 32
MAX_JOINT_FEATURES = 64


class ForwardKind(IntEnum):
    ERROR = 0
    BOUNDED = 1
    SIZE = 2
    UNSURE = 3
    JOINT = 4


class Forward:
    """The standardised error, a bounded form, its size, and its products with the window.

    A yes-or-no target also gives its error weighted to the steps where the forecast is unsure:
    once the window has settled a hidden state, older evidence has little to add.

    Attributes:
        kinds: The kind of each feature.
        columns: The target column behind each feature.
        partners: For a joint feature, the window column that multiplies the error; else -1.
        tolerances: For each feature, the correlation with the past that counts as none.
        above_floor: For each feature, the share of its variance that is not the noise floor.
    """

    def __init__(
        self,
        errors: np.ndarray,
        linear_forecasts: np.ndarray,
        nonlinear_gain: np.ndarray,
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
        explained = np.zeros(shapes.shape[1])
        if len(shaped):
            centred = (shapes - shapes.mean(axis=0, where=known)) * known
            shapes = learner.forward(centred, known)
            explained = np.clip(1 - shapes.var(axis=0) / (centred.var(axis=0) + 1e-12), 0, 1)
        binary = np.flatnonzero(~targets.graded)[:MAX_SHAPED_COLUMNS]
        forecasts = linear_forecasts[:, binary]
        doubt = 1 - np.square(np.tanh(1.5 * forecasts / (forecasts.std(axis=0) + 0.1)))
        self._values = np.hstack([errors / scale, shapes, (errors / scale)[:, binary] * doubt])
        self._variances = learner.variances(self._values)
        units = np.concatenate([scale, typical, typical * 2, scale[binary] * 1.5])
        self._floors = np.square(NOISE_FLOOR / units)

        self._joint_columns, self._partners = _joint_pairs(targets, window, rng)
        plain = np.arange(errors.shape[1])
        self.columns = np.concatenate([plain, shaped, shaped, binary, self._joint_columns])
        counts = len(plain), len(shaped), len(shaped), len(binary), len(self._partners)
        self.kinds = np.repeat(list(ForwardKind), counts)
        spread = self._values.var(axis=0)
        above_floor = spread / (spread + self._floors)
        self.above_floor = np.concatenate([above_floor, above_floor[self._joint_columns]])
        self.tolerances = TOLERANCE * np.sqrt(np.maximum(nonlinear_gain - 0.01, 0))[self.columns]
        if isinstance(learner, CrossFittedRidge):
            self.tolerances[len(plain) : sum(counts[:3])] += 2 * TOLERANCE * np.sqrt(explained)
        self.partners = np.concatenate([np.full(sum(counts[:4]), -1), self._partners])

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
