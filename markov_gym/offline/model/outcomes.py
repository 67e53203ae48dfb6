"""A model of a step's reward, or of its chance of ending the episode."""

import numpy as np
from scipy.stats import rankdata
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

from markov_gym.forecasting.scaling import coarsened
from markov_gym.forecasting.smooth import SmoothRegression

N_TREES = 8
MAX_LEAVES = 400
# The share of the outcome's variance that a nearly exact fit, and an exact one, leave unexplained.
NEARLY_EXACT = 0.02
EXACT = 1e-4


class OutcomeModel:
    """Trees, which find thresholds, and a smooth fit, which finds small effects under noise.

    Predictions stay within the logged range.
    """

    def __init__(
        self, inputs: np.ndarray, outcomes: np.ndarray, random: np.random.Generator
    ) -> None:
        self._range = outcomes.min(), outcomes.max()
        self._median = np.quantile(outcomes, 0.5, method="lower")
        self._scale = outcomes.std()
        self._trees: list[ExtraTreeRegressor] = []
        self._smooth: SmoothRegression | None = None
        self._tree_share = 1.0
        if self._range[0] == self._range[1]:
            return
        targets = coarsened((outcomes - self._median) / self._scale)
        deciding = _deciding_columns(inputs, targets, int(random.integers(2**31)))
        self._columns = np.arange(inputs.shape[1]) if deciding is None else deciding
        held_out = self._grow(self._narrow(inputs), targets, random)
        residuals = targets - held_out
        if deciding is None:
            # Stacking: the least-squares share of the trees, in a blend with a smooth fit.
            smooth = SmoothRegression(inputs, targets[:, None], random)
            gap = held_out - smooth.predict(inputs)[:, 0]
            self._tree_share = np.clip(1 + gap @ residuals / (gap @ gap + 1e-12), 0, 1)
            residuals = targets - self._tree_share * held_out
        else:
            # The few large errors are extremes that a tree did not see, and no trend to follow.
            residuals = np.clip(residuals, *np.quantile(residuals, [0.01, 0.99]))
        if np.square(residuals).mean() > EXACT:
            self._smooth = SmoothRegression(inputs, residuals[:, None], random)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        if not self._trees:
            return np.full(len(inputs), self._median)
        narrow = self._narrow(inputs)
        trees = [tree.predict(narrow, check_input=False) for tree in self._trees]
        predicted = self._tree_share * np.mean(trees, axis=0)
        if self._smooth is not None:
            predicted += self._smooth.predict(inputs)[:, 0]
        return np.clip(self._median + self._scale * predicted, *self._range)

    def _narrow(self, inputs: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(inputs[:, self._columns], dtype=np.float32)

    def _grow(
        self, inputs: np.ndarray, targets: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Hide each step from two of the trees, and return what those two predict for it."""
        folds = random.integers(N_TREES // 2, size=len(targets))
        held_out = np.zeros(len(targets))
        for number in range(N_TREES):
            held = folds == number // 2
            seed = int(random.integers(2**31))
            tree = ExtraTreeRegressor(max_leaf_nodes=MAX_LEAVES, random_state=seed)
            self._trees.append(tree.fit(inputs[~held], targets[~held]))
            held_out[held] += tree.predict(inputs[held], check_input=False) / 2
        return held_out


def _deciding_columns(inputs: np.ndarray, targets: np.ndarray, seed: int) -> np.ndarray | None:
    """The few columns that fix the outcome, if there are such.

    Random trees also split on whatever is correlated with them, which misleads beyond the data.
    """

    def explaining(columns: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        tree = DecisionTreeRegressor(max_leaf_nodes=32, random_state=seed)
        errors = values - tree.fit(inputs[:, columns], values).predict(inputs[:, columns])
        nearly_exact = np.square(errors).mean() <= NEARLY_EXACT * values.var()
        return columns[tree.feature_importances_ > 1e-3] if nearly_exact else None

    # Ranks come first, because any column can single out a handful of extreme outcomes.
    everything = np.arange(inputs.shape[1])
    by_rank = explaining(everything, rankdata(targets))
    if by_rank is not None and explaining(by_rank, targets) is not None:
        return by_rank
    return explaining(everything, targets)
