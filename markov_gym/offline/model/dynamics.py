"""A model of the next observation, learned from the logs."""

import numpy as np
from scipy.stats import rankdata
from sklearn.tree import DecisionTreeRegressor

from markov_gym.forecasting.scaling import coarsened
from markov_gym.forecasting.smooth import SmoothRegression
from markov_gym.history.variables import vector_bounds
from markov_gym.offline.transitions import MAX_LEVELS, Transitions

# An extreme value that this many steps share is a wall, which no draw passes.
WALL_STEPS = 10
# Other draws stop this many standard deviations beyond the logged range of an observation.
FURTHEST_REACH = 4.0
# Dynamics are noisy if a model's errors are above this share of the one-step changes.
NOISY_SHARE = 0.2


class _ErrorScale:
    """How large errors are at each input, relative to their usual size; 1 unless that is clear."""

    def __init__(self, inputs: np.ndarray, errors: np.ndarray, random: np.random.Generator) -> None:
        sizes = np.abs(errors) / (np.abs(errors).mean(axis=0) + 1e-30)
        sizes = np.minimum(sizes, 4)  # a few outliers must not set the scale
        self._sizes = SmoothRegression(inputs, sizes, random)
        explained_variance = self._sizes.predict(inputs).var(axis=0)
        self._uneven = explained_variance > 0.02 * sizes.var(axis=0)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        if not self._uneven.any():
            return np.ones(len(self._uneven))
        return np.where(self._uneven, np.clip(self._sizes.predict(inputs), 0.3, 3), 1)


class Dynamics:
    """Draws next observations: a smooth mean, plus the rescaled error of a similar logged step.

    That step, the donor, also gives the variables that are not continuous. Steps are similar when
    they share a leaf of a tree that splits only on clear evidence, so noise that is alike
    everywhere is drawn from the whole log.
    """

    def __init__(self, steps: Transitions, rows: np.ndarray, random: np.random.Generator) -> None:
        self.continuous = steps.continuous
        inputs = steps.inputs(rows)
        following = steps.next_observations(rows)
        self._discrete = following[:, ~self.continuous].astype(np.float64)
        numbers = following[:, self.continuous].astype(np.float64)
        known = np.hstack([inputs, self._discrete])
        self._mean = SmoothRegression(known, numbers, random)
        errors = numbers - self._mean.predict(known)
        changes = numbers - steps.observations(rows)[:, self.continuous]
        self.noisy = bool((errors.std(axis=0) > NOISY_SHARE * changes.std(axis=0)).any())
        self._unit = changes.std(axis=0) + 1e-6 * numbers.std(axis=0) + 1e-30
        self._error_scale = _ErrorScale(known, errors, random)
        self._errors = errors / self._error_scale(known)
        self._bounds = _bounds(steps, following)

        self._tree = self._similarity_tree(inputs, numbers, int(random.integers(2**31)))
        leaves = self._tree.apply(inputs)
        self._donors = np.argsort(leaves, kind="stable")
        self._leaf_sizes = np.bincount(leaves)
        self._leaf_starts = np.cumsum(self._leaf_sizes) - self._leaf_sizes

    def draw(self, inputs: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """The observation after each window and action. ``uniforms`` in [0, 1) pick donors."""
        leaves = self._tree.apply(inputs.astype(np.float32), check_input=False)
        places_in_leaf = (uniforms * self._leaf_sizes[leaves]).astype(int)
        donors = self._donors[self._leaf_starts[leaves] + places_in_leaf]
        discrete = self._discrete[donors]
        known = np.hstack([inputs, discrete])
        errors = self._error_scale(known) * self._errors[donors]
        numbers = self._mean.predict(known) + errors
        drawn = np.empty((len(inputs), len(self.continuous)))
        drawn[:, ~self.continuous] = discrete
        # A long rollout would magnify the last bit, which depends on the processor.
        drawn[:, self.continuous] = coarsened(numbers / self._unit) * self._unit
        return np.clip(drawn, *self._bounds)

    def _similarity_tree(
        self, inputs: np.ndarray, numbers: np.ndarray, seed: int
    ) -> DecisionTreeRegressor:
        """A tree that splits where the errors, their sizes or the discrete variables differ."""
        # Coarse ranks: heavy tails and the tiny errors of a good fit must not pass for evidence.
        grain = 0.25 * self._errors.std(axis=0) + 1e-3 * numbers.std(axis=0) + 1e-30
        coarse = np.round(self._errors / grain)
        ranked = [*coarse.T, *np.abs(coarse).T]
        indicators = []
        for column in self._discrete.T:
            levels = np.unique(column)
            if len(levels) > MAX_LEVELS:
                ranked.append(column)
            else:
                indicators += [np.where(column == level, 2.0, 0.0) for level in levels[1:]]
        ranks = rankdata(ranked, axis=1) * np.sqrt(12) / len(inputs)  # of unit variance
        targets = np.vstack([ranks, *indicators]).T
        # By chance a split gains about as much as the targets' total variance, and rarely 40 more.
        least_gain = (40 + 2 * targets.var(axis=0).sum()) / targets.size
        # Discrete rules are often like XOR, where no single split helps: grow first, then prune.
        pruning = "ccp_alpha" if indicators else "min_impurity_decrease"
        tree = DecisionTreeRegressor(min_samples_leaf=5, random_state=seed, **{pruning: least_gain})
        return tree.fit(inputs, targets)


def _bounds(steps: Transitions, logged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Limits on a draw: the declared ones, walls where logged values pile up, and far outliers."""
    low = logged.min(axis=0)
    high = logged.max(axis=0)
    margin = FURTHEST_REACH * 1.01 * logged.std(axis=0)
    has_floor = np.count_nonzero(logged == low, axis=0) >= WALL_STEPS
    has_ceiling = np.count_nonzero(logged == high, axis=0) >= WALL_STEPS
    lowest = np.where(has_floor, low, low - margin)
    highest = np.where(has_ceiling, high, high + margin)
    # A log may itself break the declared bounds.
    declared_low, declared_high = vector_bounds(steps.layout.observation_variables)
    allowed_low = np.minimum(declared_low, low)
    allowed_high = np.maximum(declared_high, high)
    return np.maximum(allowed_low, lowest), np.minimum(allowed_high, highest)
