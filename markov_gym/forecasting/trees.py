"""Boosted trees, which follow steps and thresholds that no smooth learner can."""

from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController


class BoostedTrees:
    """Scikit-learn's histogram boosting on one thread, whose sums do not depend on the cores.

    Args:
        outputs: One number for each row.
        options: Those of ``HistGradientBoostingRegressor``.
    """

    def __init__(self, inputs: np.ndarray, outputs: np.ndarray, **options: Any) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor  # slow to import

        self._varies = np.ptp(inputs, axis=0) > 0
        self._varies[0] = True
        self._trees = HistGradientBoostingRegressor(
            learning_rate=0.3, l2_regularization=5.0, random_state=0, **options
        )
        with _openmp().limit(limits=1):
            self._trees.fit(inputs[:, self._varies], outputs)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        with _openmp().limit(limits=1):
            return self._trees.predict(inputs[:, self._varies])


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")
