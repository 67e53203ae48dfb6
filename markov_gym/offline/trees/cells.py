"""Steps grouped by their window, so that a repeated window costs the trees one row."""

from typing import NamedTuple

import numpy as np

from markov_gym.forecasting.scaling import unit_spread
from markov_gym.offline.trees.forest import Averager

POOL_SIZES = (1, 4, 12, 36, 108)
WELL_VISITED = 20


class Shape(NamedTuple):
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
        self, targets: np.ndarray, shape: Shape, random: np.random.Generator, n_trees: int
    ) -> Averager:
        # The jitter separates windows whose targets are equal now and may not be later.
        guide = unit_spread(self.means(targets)) + 0.01 * random.standard_normal(len(self.counts))
        seed = int(random.integers(2**31))
        averager = Averager(
            self.features, guide, self.counts, seed, n_trees=n_trees, columns=shape.columns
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
        repeats = len(own) - len(self.counts)
        scatter = np.square(own - self.means(targets)[self.of_row]).sum()
        agree = repeats >= WELL_VISITED and scatter / repeats <= 0.01 * own.var()
        return bool(agree or np.mean(self.counts[self.of_row] >= WELL_VISITED) > 0.95)
