"""A model of a step's reward, or of its chance of ending the episode."""

import numpy as np
from sklearn.tree import ExtraTreeRegressor

from markov_gym.agents.fitted.smooth import SmoothRegression

N_TREES = 8
MAX_LEAVES = 400


class OutcomeModel:
    """Trees, which find thresholds, blended with a smooth fit, which finds small effects in noise.

    Predictions stay within the logged range.
    """

    def __init__(
        self, inputs: np.ndarray, outcomes: np.ndarray, random: np.random.Generator
    ) -> None:
        self._range = outcomes.min(), outcomes.max()
        self._mean, self._scale = outcomes.mean(), outcomes.std()
        self._trees: list[ExtraTreeRegressor] = []
        self._smooth_share = 0.0
        if self._range[0] == self._range[1]:
            return
        targets, narrow = (outcomes - self._mean) / self._scale, inputs.astype(np.float32)
        # Each step is hidden from two of the trees, which then predict it honestly.
        folds = random.integers(N_TREES // 2, size=len(targets))
        held_out = np.zeros(len(targets))
        for number in range(N_TREES):
            held = folds == number // 2
            tree = ExtraTreeRegressor(
                max_leaf_nodes=MAX_LEAVES,
                min_samples_leaf=2,
                random_state=int(random.integers(2**31)),
            )
            self._trees.append(tree.fit(narrow[~held], targets[~held]))
            held_out[held] += tree.predict(narrow[held], check_input=False) / 2
        if np.square(targets - held_out).mean() > 0.002:
            self._smooth = SmoothRegression(inputs, targets[:, None], random)
            gap = self._smooth.predict(inputs)[:, 0] - held_out
            share = gap @ (targets - held_out) / max(gap @ gap, 1e-12)
            self._smooth_share = float(np.clip(share, 0, 1))

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        if not self._trees:
            return np.full(len(inputs), self._mean)
        narrow = inputs.astype(np.float32)
        blend = np.mean([tree.predict(narrow, check_input=False) for tree in self._trees], axis=0)
        if self._smooth_share:
            blend += self._smooth_share * (self._smooth.predict(inputs)[:, 0] - blend)
        return np.clip(self._mean + self._scale * blend, *self._range)
