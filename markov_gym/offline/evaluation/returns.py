"""Fit values to returns over many steps.

Trees blur a value a little at every backup, and over a long horizon the blur adds up. So a path is
followed for as long as it follows the policy, and the trees stand in only for the rest: tree backup
(Precup, Sutton and Singh, ICML 2000).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from markov_gym.offline.bellman import ROUGH_TOLERANCE, Solver
from markov_gym.offline.trees.cells import POOL_SIZES, WELL_VISITED, Cells, Shape
from markov_gym.offline.trees.forest import Averager, Forest
from markov_gym.offline.trees.projection import Projection

_BATCH = 4_096
_CHOOSING_TREES = 3


class Points(NamedTuple):
    """Windows with actions: each has a row of ``features``, and the trees of one group."""

    features: np.ndarray
    places: np.ndarray
    groups: np.ndarray


class Returns(NamedTuple):
    """The value at each point is its ``rewards``, plus ``discounts`` times that at its tail.

    Attributes:
        tail_of: Each point's place among ``tails``.
        paths: Points of one path share their noise, so they are held out together.
    """

    points: Points
    rewards: np.ndarray
    discounts: np.ndarray
    tails: Points
    tail_of: np.ndarray
    paths: np.ndarray


@dataclass(frozen=True, eq=False)
class Encoding:
    """Turns windows and actions into points.

    Attributes:
        choices: The action vector of each group of trees, or None for a single group.
        with_actions: The action is among the features.
    """

    projection: Projection
    choices: np.ndarray | None = None
    with_actions: bool = False

    def __call__(self, windows: np.ndarray, places: np.ndarray, actions: np.ndarray) -> Points:
        """The points at the rows ``places`` of ``windows``."""
        features, groups = self.projection.features(windows), np.zeros(len(places), dtype=int)
        if self.with_actions:
            features = np.hstack([features[places], actions], dtype=np.float32)
            return Points(features, np.arange(len(places)), groups)
        if self.choices is not None:
            distances = [np.square(actions - choice).sum(axis=1) for choice in self.choices]
            groups = np.argmin(distances, axis=0)
        return Points(features, places, groups)


@dataclass(frozen=True, eq=False)
class ForestValue:
    """The fitted value of windows, given the policy's actions there."""

    encoding: Encoding
    forests: tuple[Forest, ...]

    def __call__(self, windows: np.ndarray, actions: np.ndarray) -> np.ndarray:
        points = self.encoding(windows, np.arange(len(windows)), actions)
        values = np.empty(len(windows))
        for group in np.unique(points.groups):
            rows = np.flatnonzero(points.groups == group)
            for batch in np.array_split(rows, len(rows) // _BATCH + 1):
                trees = self.forests[group].tree_values(points.features[batch])
                values[batch] = trees.mean(axis=(1, 2))
        return values


class ValueTrees:
    """Trees grown to separate ``guide``, and the linear equations that they make of the returns.

    Args:
        pooled: Average over as many steps as predicts held-out paths best; otherwise over one cell.
    """

    def __init__(
        self, returns: Returns, guide: np.ndarray, solver: Solver, n_trees: int, pooled: bool
    ) -> None:
        self._returns, self._solver = returns, solver
        features, places, groups = returns.points
        self._cells = [
            Cells(np.flatnonzero(groups == group), places, features)
            for group in range(groups.max() + 1)
        ]
        self._averagers: list[Averager] = []
        for cells in self._cells:
            shape = Shape(self._pool_size(cells, guide) if pooled else 1)
            self._averagers.append(cells.grow(guide, shape, solver.random, n_trees))
        self._tails = self._readers(returns.tails)

    def targets(self) -> np.ndarray:
        """The whole return at each point, with the trees' own values at the tails."""
        discounts, tail_of = self._returns.discounts, self._returns.tail_of
        return self._solver.solve(
            lambda targets: discounts * self._read(self._tails, targets)[tail_of],
            self._returns.rewards,
        )

    def reaching(self, marked: np.ndarray, points: Points) -> np.ndarray:
        """From each of ``points``, the discounted chance of reaching one of the marked tails."""
        discounts, tail_of = self._returns.discounts, self._returns.tail_of
        if not marked.any():
            return np.zeros(len(points.places))
        chances = replace(self._solver, tol=ROUGH_TOLERANCE).solve(
            lambda chances: discounts * (~marked * self._read(self._tails, chances))[tail_of],
            discounts * marked[tail_of],
        )
        return self._read(self._readers(points), chances)

    def value(self, encoding: Encoding, targets: np.ndarray) -> ForestValue:
        forests = (
            averager.forest(averager.averages(cells.means(targets)))
            for cells, averager in zip(self._cells, self._averagers, strict=True)
        )
        return ForestValue(encoding, tuple(forests))

    def _readers(self, points: Points) -> list[tuple[np.ndarray, np.ndarray, sparse.csr_array]]:
        readers = []
        for group, averager in enumerate(self._averagers):
            mine = points.groups == group
            distinct, place = np.unique(points.places[mine], return_inverse=True)
            readers.append((mine, place, averager.reader(points.features[distinct])))
        return readers

    def _read(
        self, readers: list[tuple[np.ndarray, np.ndarray, sparse.csr_array]], targets: np.ndarray
    ) -> np.ndarray:
        values = np.empty(len(readers[0][0]))
        for cells, averager, (mine, place, reader) in zip(
            self._cells, self._averagers, readers, strict=True
        ):
            if len(place):
                values[mine] = (reader @ averager.averages(cells.means(targets)))[place]
        return values

    def _pool_size(self, cells: Cells, guide: np.ndarray) -> int:
        random, (features, places, _) = self._solver.random, self._returns.points
        paths = self._returns.paths[cells.rows]
        hidden = (random.random(paths.max() + 1) < 0.5)[paths]
        if min(hidden.sum(), (~hidden).sum()) < WELL_VISITED:
            return 1
        kept, held_out = Cells(cells.rows[~hidden], places, features), cells.rows[hidden]
        averager = kept.grow(guide, Shape(), random, _CHOOSING_TREES)
        errors = kept.pooling_errors(averager, guide, held_out, features[places[held_out]])
        return POOL_SIZES[errors.astype(np.float32).argmin()]


def sums_to_ends(
    rewards: np.ndarray, discounts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each step to the next one that ``ends`` marks: the return, the discount, that step."""
    totals, left = rewards.astype(np.float64), discounts.astype(np.float64)
    marked = np.flatnonzero(ends)
    last, span = np.repeat(marked, np.diff(marked, prepend=-1)), 1
    # Each pass doubles the number of steps that an entry holds.
    while len(rows := np.flatnonzero(np.arange(len(last)) + span <= last)):
        totals[rows] += left[rows] * totals[rows + span]
        left[rows] *= left[rows + span]
        span *= 2
    return totals, left, last
