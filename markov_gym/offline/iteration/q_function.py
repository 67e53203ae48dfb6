"""The two forms of a fitted Q-function. Each maps windows to one value for every action."""

from dataclasses import dataclass

import numpy as np

from markov_gym.offline.protocols import Regressor
from markov_gym.offline.trees.forest import Forest
from markov_gym.offline.trees.projection import Projection

# Windows valued at once, which bounds the memory. A regressor needs less, and is slow to call.
_FOREST_BATCH = 2_048
_REGRESSOR_BATCH = 16_384


@dataclass(frozen=True, eq=False)
class ForestQ:
    """The default learner's result.

    Attributes:
        forests: Their outputs, side by side, are the values of the actions that were ``tried``.
        caution: How many standard deviations of the trees' disagreement to subtract.
    """

    projection: Projection
    forests: tuple[Forest, ...]
    tried: np.ndarray
    caution: float = 0.0

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        values = np.full((len(windows), len(self.tried)), -np.inf)
        for start in range(0, len(windows), _FOREST_BATCH):
            features = self.projection.features(windows[start : start + _FOREST_BATCH])
            trees = np.concatenate([forest.tree_values(features) for forest in self.forests], 2)
            penalty = self.caution * trees.std(axis=1) if self.caution else 0.0
            values[start : start + _FOREST_BATCH, self.tried] = trees.mean(axis=1) - penalty
        return values


@dataclass(frozen=True, eq=False)
class RegressorQ:
    """A user's regressor, fitted to windows with the action's vector appended."""

    regressor: Regressor
    action_vectors: np.ndarray
    tried: np.ndarray

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        values = np.full((len(windows), len(self.tried)), -np.inf)
        vectors = self.action_vectors[self.tried]
        for start in range(0, len(windows), _REGRESSOR_BATCH):
            batch = windows[start : start + _REGRESSOR_BATCH]
            inputs = np.hstack(
                [np.repeat(batch, len(vectors), axis=0), np.tile(vectors, (len(batch), 1))],
                dtype=np.float64,
            )
            predicted = self.regressor.predict(inputs)
            values[start : start + len(batch), self.tried] = np.reshape(predicted, (len(batch), -1))
        return values


QFunction = ForestQ | RegressorQ
