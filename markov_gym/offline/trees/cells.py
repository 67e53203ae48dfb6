"""Steps grouped by their window, so that a repeated window costs the trees one row."""

from typing import NamedTuple

import numpy as np

from markov_gym.forecasting.scaling import unit_spread
from markov_gym.offline.trees.forest import Averager

# The numbers of steps that a leaf may average over. Held-out error chooses among them.
POOL_SIZES = (1, 4, 12, 36, 108)
# A mean of this many steps is good enough to stand alone.
WELL_VISITED = 20


class TreeShape(NamedTuple):
    """How coarse the trees are: the steps they pool, and a mask of the columns they split on."""

    pool_size: int = 1
    columns: np.ndarray | None = None


class Cells:
    """The steps at ``rows``. For every step, ``places`` gives its row of ``features``."""

    def __init__(self, rows: np.ndarray, places: np.ndarray, features: np.ndarray) -> None:
        self.rows = rows
        distinct, self.of_row, self.counts = np.unique(
            places[rows], return_inverse=True, return_counts=True
        )
        self.features = features[distinct]

    def means(self, targets: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, targets[self.rows]) / self.counts

    def grow(
        self, targets: np.ndarray, shape: TreeShape, random: np.random.Generator, n_trees: int
    ) -> Averager:
        # The jitter separates windows whose targets are equal now and may not be later.
        jitter = 0.01 * random.standard_normal(len(self.counts))
        split_targets = unit_spread(self.means(targets)) + jitter
        seed = int(random.integers(2**31))
        averager = Averager(
            self.features, split_targets, self.counts, seed, n_trees=n_trees, columns=shape.columns
        )
        averager.pool(shape.pool_size)
        return averager

    def pooling_errors(
        self, averager: Averager, targets: np.ndarray, held_out: np.ndarray, features: np.ndarray
    ) -> np.ndarray:
        """The squared error for each of ``POOL_SIZES``, at other steps and their features."""
        errors = []
        for size in POOL_SIZES:
            averager.pool(size)
            predicted = averager.reader(features) @ averager.averages(self.means(targets))
            errors.append(np.square(predicted - targets[held_out]).sum())
        return np.array(errors)

    def fill_a_table(self, targets: np.ndarray) -> bool:
        """Whether each window's own steps tell its value: they are many, or they all agree."""
        own = targets[self.rows]
        degrees_of_freedom = len(own) - len(self.counts)
        if degrees_of_freedom >= WELL_VISITED:
            squares_within = np.square(own - self.means(targets)[self.of_row]).sum()
            if squares_within / degrees_of_freedom <= 0.01 * own.var():
                return True
        well_visited_share = np.mean(self.counts[self.of_row] >= WELL_VISITED)
        return bool(well_visited_share > 0.95)
