"""A model of the next observation, learned from the logs."""

import numpy as np
from scipy.stats import rankdata
from sklearn.tree import DecisionTreeRegressor

from markov_gym.agents.fitted.smooth import SmoothRegression
from markov_gym.agents.fitted.transitions import Transitions
from markov_gym.history.variables import vector_bounds

MAX_LEVELS = 32


def continuous_columns(steps: Transitions) -> np.ndarray:
    """Which columns of an observation take many values, whatever their declared space."""
    newest = steps.windows[:, -steps.layout.observation_size :]
    few = max(min(MAX_LEVELS, len(steps) // 10), 2)
    return np.array([len(np.unique(column)) > few for column in newest.T])


class Dynamics:
    """Draws next observations: a smooth mean, plus the error of a similar logged step.

    That step, the donor, also gives the discrete variables. Steps are similar when they share a
    leaf of a tree that splits only on clear evidence, so noise that is alike everywhere is drawn
    from the whole log.
    """

    def __init__(self, steps: Transitions, rows: np.ndarray, random: np.random.Generator) -> None:
        self.continuous = continuous_columns(steps)
        inputs = steps.inputs(rows)
        following = steps.windows[steps.following[rows], -steps.layout.observation_size :]
        self._discrete = following[:, ~self.continuous].astype(np.float64)
        numbers = following[:, self.continuous].astype(np.float64)
        known = np.hstack([inputs, self._discrete])
        self._mean = SmoothRegression(known, numbers, random)
        self._errors = numbers - self._mean.predict(known)
        now = steps.windows[steps.current[rows], -steps.layout.observation_size :]
        changes = numbers - now[:, self.continuous]
        self.noisy = bool((self._errors.std(axis=0) > 0.2 * changes.std(axis=0)).any())
        self._bounds = vector_bounds(steps.layout.observation_variables)

        self._tree = self._similarity_tree(inputs, numbers, int(random.integers(2**31)))
        leaves = self._tree.apply(inputs)
        self._donors = np.argsort(leaves, kind="stable")
        self._leaf_sizes = np.bincount(leaves)
        self._leaf_starts = np.cumsum(self._leaf_sizes) - self._leaf_sizes

    def draw(self, inputs: np.ndarray, luck: np.ndarray) -> np.ndarray:
        """The observation after each window and action. ``luck``, in [0, 1), picks the donor."""
        leaves = self._tree.apply(inputs.astype(np.float32), check_input=False)
        donors = self._donors[
            self._leaf_starts[leaves] + (luck * self._leaf_sizes[leaves]).astype(int)
        ]
        drawn = np.empty((len(inputs), len(self.continuous)))
        drawn[:, ~self.continuous] = discrete = self._discrete[donors]
        mean = self._mean.predict(np.hstack([inputs, discrete]))
        drawn[:, self.continuous] = mean + self._errors[donors]
        return np.clip(drawn, *self._bounds)

    def _similarity_tree(
        self, inputs: np.ndarray, numbers: np.ndarray, seed: int
    ) -> DecisionTreeRegressor:
        # Coarse ranks: heavy tails and the tiny errors of a good fit must not pass for evidence.
        coarse = np.round(
            self._errors / (0.25 * self._errors.std(axis=0) + 1e-3 * numbers.std(axis=0) + 1e-30)
        )
        ranks = rankdata(np.hstack([coarse, np.abs(coarse)]), axis=0) * np.sqrt(12) / len(inputs)
        spans = np.ptp(self._discrete, axis=0)
        guide = np.hstack([ranks, 2 * self._discrete / np.where(spans > 0, spans, 1)])
        n_rows, n_outputs = guide.shape
        evidence = (40 + 2 * n_outputs) / (n_rows * n_outputs)
        # Discrete rules are often like XOR, where no single split helps: grow first, then prune.
        pruning = "ccp_alpha" if (spans > 0).any() else "min_impurity_decrease"
        tree = DecisionTreeRegressor(min_samples_leaf=10, random_state=seed, **{pruning: evidence})
        return tree.fit(inputs, guide)
