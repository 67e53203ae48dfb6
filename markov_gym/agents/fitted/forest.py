"""Trees that are grown once and then only average.

Regrowing trees at every backup never converges. With their splits held fixed a backup is a
contraction, and costs two sparse products (Ernst, Geurts and Wehenkel, JMLR 2005).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.ensemble import ExtraTreesRegressor

N_TREES = 16


@dataclass(frozen=True, eq=False)
class Forest:
    """The nodes of all trees as plain arrays, which save without pickling.

    Attributes:
        roots: The first node of each tree.
        children: For each node, where to go if its feature is at most its threshold, and if it is
            not; -1 at a leaf.
        values: One row for each node, of which only the leaves' are used.
    """

    roots: np.ndarray
    children: np.ndarray
    features: np.ndarray
    thresholds: np.ndarray
    values: np.ndarray

    def tree_values(self, features: np.ndarray) -> np.ndarray:
        """What each tree predicts: an array of rows by trees by outputs."""
        nodes = np.tile(self.roots, len(features))
        moving = np.flatnonzero(self.children[nodes, 0] >= 0)
        while len(moving):
            at = nodes[moving]
            above = features[moving // len(self.roots), self.features[at]] > self.thresholds[at]
            nodes[moving] = at = self.children[at, above.view(np.int8)]
            moving = moving[self.children[at, 0] >= 0]
        return self.values[nodes].reshape(len(features), len(self.roots), self.values.shape[1])


class Averager:
    """Grows trees that separate ``guide``, and then averages any targets over their leaves.

    Args:
        counts: How many logged steps each row stands for.
        leaf_size: The fewest steps in a leaf.
    """

    def __init__(
        self,
        features: np.ndarray,
        guide: np.ndarray,
        counts: np.ndarray,
        leaf_size: int,
        seed: int,
        n_trees: int = N_TREES,
    ) -> None:
        share = min((leaf_size - 0.5) / counts.sum(), 0.5)
        grown = ExtraTreesRegressor(n_trees, min_weight_fraction_leaf=share, random_state=seed)
        self._trees = [tree.tree_ for tree in grown.fit(features, guide, counts).estimators_]
        sizes = [tree.node_count for tree in self._trees]
        self._roots, self._n_nodes = np.cumsum(sizes) - sizes, sum(sizes)
        members = self.reader(features).T.multiply(counts)
        totals = np.maximum(members.sum(axis=1), np.finfo(float).tiny)
        self._members = sparse.csr_array(members.multiply(1 / totals[:, None]))

    def leaves(self, features: np.ndarray) -> np.ndarray:
        return np.column_stack([tree.apply(features) for tree in self._trees]) + self._roots

    def reader(self, features: np.ndarray) -> sparse.csr_array:
        """The matrix that turns leaf values into the predictions at ``features``."""
        leaves = self.leaves(features)
        n_rows, n_trees = leaves.shape
        entries = (
            np.full(leaves.size, 1 / n_trees),
            leaves.ravel(),
            np.arange(n_rows + 1) * n_trees,
        )
        return sparse.csr_array(entries, shape=(n_rows, self._n_nodes))

    def leaf_values(self, targets: np.ndarray) -> np.ndarray:
        return self._members @ targets

    def forest(self, targets: np.ndarray) -> Forest:
        children = [
            np.where(pair < 0, -1, pair + root)
            for tree, root in zip(self._trees, self._roots, strict=True)
            for pair in [np.column_stack([tree.children_left, tree.children_right])]
        ]
        return Forest(
            self._roots,
            np.concatenate(children),
            np.concatenate([tree.feature for tree in self._trees]),
            np.concatenate([tree.threshold for tree in self._trees]),
            self.leaf_values(targets.reshape(len(targets), -1)),
        )


def unit_spread(columns: np.ndarray) -> np.ndarray:
    """The columns, centred and scaled together to a total variance of 1, or 0 if constant."""
    centred = columns - columns.mean(axis=0)
    total = np.sqrt(np.square(centred).sum() / len(centred))
    return centred / total if total > 1e-9 * np.abs(columns).max(initial=0) else 0 * centred
