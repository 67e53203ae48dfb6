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
from markov_gym.offline.trees.cells import POOL_SIZES, WELL_VISITED, Cells, TreeShape
from markov_gym.offline.trees.forest import Averager, Forest
from markov_gym.offline.trees.projection import Projection

# Windows valued at once, which bounds the memory.
_BATCH = 4_096
# So few trees are enough to choose a pool size.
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
class PointEncoder:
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
        features = self.projection.features(windows)
        groups = np.zeros(len(places), dtype=int)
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

    encoder: PointEncoder
    forests: tuple[Forest, ...]

    def __call__(self, windows: np.ndarray, actions: np.ndarray) -> np.ndarray:
        points = self.encoder(windows, np.arange(len(windows)), actions)
        values = np.empty(len(windows))
        for group in np.unique(points.groups):
            rows = np.flatnonzero(points.groups == group)
            for batch in np.array_split(rows, len(rows) // _BATCH + 1):
                trees = self.forests[group].tree_values(points.features[batch])
                values[batch] = trees.mean(axis=(1, 2))
        return values


class _GroupReader(NamedTuple):
    """How one group's trees are read at some points.

    Attributes:
        in_group: A mask of the points that belong to the group.
        matrix: From the trees' node averages to the values at the distinct ones of those points.
        row_of_point: Each such point's row of ``matrix``.
    """

    in_group: np.ndarray
    matrix: sparse.csr_array
    row_of_point: np.ndarray


class ValueTrees:
    """Trees grown on a ``guess`` of the values, and the linear equations that they make of them.

    Args:
        pooled: Average over as many steps as predicts held-out paths best; otherwise over one cell.
    """

    def __init__(
        self, returns: Returns, guess: np.ndarray, solver: Solver, n_trees: int, pooled: bool
    ) -> None:
        self._returns = returns
        self._solver = solver
        features, places, groups = returns.points
        self._cells = [
            Cells(np.flatnonzero(groups == group), places, features)
            for group in range(groups.max() + 1)
        ]
        self._averagers: list[Averager] = []
        for cells in self._cells:
            shape = TreeShape(self._pool_size(cells, guess) if pooled else 1)
            self._averagers.append(cells.grow(guess, shape, solver.random, n_trees))
        self._tails = self._readers(returns.tails)

    def targets(self) -> np.ndarray:
        """The whole return at each point, with the trees' own values at the tails."""
        returns = self._returns

        def discounted_tails(targets: np.ndarray) -> np.ndarray:
            return returns.discounts * self._read(self._tails, targets)[returns.tail_of]

        return self._solver.solve(discounted_tails, returns.rewards)

    def reaching(self, marked: np.ndarray, points: Points) -> np.ndarray:
        """From each of ``points``, the discounted chance of reaching one of the marked tails."""
        if not marked.any():
            return np.zeros(len(points.places))
        returns = self._returns
        at_once = np.where(marked[returns.tail_of], returns.discounts, 0.0)

        def later(chances: np.ndarray) -> np.ndarray:
            from_tails = np.where(marked, 0.0, self._read(self._tails, chances))
            return returns.discounts * from_tails[returns.tail_of]

        chances = replace(self._solver, tol=ROUGH_TOLERANCE).solve(later, at_once)
        return self._read(self._readers(points), chances)

    def value(self, encoder: PointEncoder, targets: np.ndarray) -> ForestValue:
        forests = (
            averager.forest(averager.averages(cells.means(targets)))
            for cells, averager in zip(self._cells, self._averagers, strict=True)
        )
        return ForestValue(encoder, tuple(forests))

    def _readers(self, points: Points) -> list[_GroupReader]:
        readers = []
        for group, averager in enumerate(self._averagers):
            in_group = points.groups == group
            distinct, row_of_point = np.unique(points.places[in_group], return_inverse=True)
            matrix = averager.reader(points.features[distinct])
            readers.append(_GroupReader(in_group, matrix, row_of_point))
        return readers

    def _read(self, readers: list[_GroupReader], targets: np.ndarray) -> np.ndarray:
        """The trees' averages of ``targets``, at the points that ``readers`` were made for."""
        values = np.empty(len(readers[0].in_group))
        for cells, averager, reader in zip(self._cells, self._averagers, readers, strict=True):
            if len(reader.row_of_point):
                predicted = reader.matrix @ averager.averages(cells.means(targets))
                values[reader.in_group] = predicted[reader.row_of_point]
        return values

    def _pool_size(self, cells: Cells, guess: np.ndarray) -> int:
        """The size that best predicts a random half of the paths from the other half."""
        random = self._solver.random
        features, places, _ = self._returns.points
        paths = self._returns.paths[cells.rows]
        is_held_out = (random.random(paths.max() + 1) < 0.5)[paths]
        held_out = cells.rows[is_held_out]
        training = cells.rows[~is_held_out]
        if min(len(held_out), len(training)) < WELL_VISITED:
            return 1
        kept = Cells(training, places, features)
        averager = kept.grow(guess, TreeShape(), random, _CHOOSING_TREES)
        errors = kept.pooling_errors(averager, guess, held_out, features[places[held_out]])
        return POOL_SIZES[errors.astype(np.float32).argmin()]


def sums_to_ends(
    rewards: np.ndarray, discounts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each step to the next one that ``ends`` marks: the return, the discount, that step."""
    returns = rewards.astype(np.float64)
    discounts = discounts.astype(np.float64)
    marked = np.flatnonzero(ends)
    last = np.repeat(marked, np.diff(marked, prepend=-1))
    steps_left = last - np.arange(len(last))
    # A prefix sum by doubling: before each pass, an entry holds ``span`` steps.
    span = 1
    while span <= steps_left.max(initial=0):
        rows = np.flatnonzero(steps_left >= span)
        returns[rows] += discounts[rows] * returns[rows + span]
        discounts[rows] *= discounts[rows + span]
        span *= 2
    return returns, discounts, last
