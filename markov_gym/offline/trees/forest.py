"""Trees that are grown once and then only average.

Regrowing trees at every backup never converges. With their splits held fixed a backup is a
contraction, and costs two sparse products (Ernst, Geurts and Wehenkel, JMLR 2005).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.ensemble import ExtraTreesRegressor

from markov_gym.forecasting.scaling import coarsened

N_TREES = 16
# With more features than this, each split looks at half of them, for speed.
FEW_FEATURES = 12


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
        n_trees = len(self.roots)
        # Every row descends every tree at once. ``moving`` lists the pairs not yet at a leaf.
        nodes = np.tile(self.roots, len(features))
        moving = np.flatnonzero(self.children[nodes, 0] >= 0)
        while len(moving):
            splits = nodes[moving]
            is_above = features[moving // n_trees, self.features[splits]] > self.thresholds[splits]
            reached = self.children[splits, is_above.view(np.int8)]
            nodes[moving] = reached
            moving = moving[self.children[reached, 0] >= 0]
        return self.values[nodes].reshape(len(features), n_trees, self.values.shape[1])


class Averager:
    """Grows trees that separate ``split_targets``, and then averages any targets over their leaves.

    Args:
        split_targets: What the splits are chosen for. They are of about unit spread.
        counts: How many logged steps each row stands for.
        min_leaf: The fewest rows in a leaf.
        columns: A mask of the features to split on; all by default.
    """

    def __init__(
        self,
        features: np.ndarray,
        split_targets: np.ndarray,
        counts: np.ndarray,
        seed: int,
        *,
        min_leaf: int = 1,
        n_trees: int = N_TREES,
        columns: np.ndarray | None = None,
    ) -> None:
        if columns is not None:
            features = np.where(columns, features, np.float32(0))  # constants are never split on
        share = 1.0 if features.shape[1] <= FEW_FEATURES else 0.5
        grown = ExtraTreesRegressor(
            n_trees, min_samples_leaf=min_leaf, max_features=share, random_state=seed
        )
        grown.fit(features, coarsened(split_targets), counts)
        self._trees = [tree.tree_ for tree in grown.estimators_]
        sizes = [tree.node_count for tree in self._trees]
        self._n_nodes = sum(sizes)
        self._roots = np.cumsum(sizes) - sizes
        # From here on, nodes are numbered through all the trees.
        pairs = np.hstack([(tree.children_left, tree.children_right) for tree in self._trees]).T
        self._children = np.where(pairs < 0, -1, pairs + np.repeat(self._roots, sizes)[:, None])
        self._splits = np.flatnonzero(self._children[:, 0] >= 0)
        self._parents = np.arange(self._n_nodes)  # a root is its own parent
        self._parents[self._children[self._splits]] = self._splits[:, None]
        self._steps_under = np.concatenate([tree.weighted_n_node_samples for tree in self._trees])
        self._counts = counts
        self._own_leaves = self.leaves(features)
        self.pool(1)

    def pool(self, size: int) -> None:
        """Let a leaf of fewer than ``size`` steps use its nearest ancestor that has as many."""
        self._sources = self._nearest_ancestors(size)
        self._members = self._averaging_matrix()

    def _nearest_ancestors(self, size: int) -> np.ndarray:
        """For each node, the first on the way to its root that has ``size`` steps under it."""
        ancestors = np.arange(self._n_nodes)
        while True:
            parents = self._parents[ancestors]
            must_rise = (self._steps_under[ancestors] < size) & (parents != ancestors)
            if not must_rise.any():
                return ancestors
            ancestors[must_rise] = parents[must_rise]

    def _averaging_matrix(self) -> sparse.csr_array:
        """The share of each row in the average of each node that is in use."""
        is_used = np.zeros(self._n_nodes, dtype=bool)
        is_used[self._sources[self._own_leaves]] = True
        uses_only_leaves = not is_used[self._splits].any()

        # Walk each row up from its leaves, and note the nodes on the way that are in use.
        nodes = self._own_leaves.ravel()
        rows = np.repeat(np.arange(len(self._counts)), len(self._trees))
        used_nodes = []
        used_rows = []
        while len(nodes):
            used_nodes.append(nodes[is_used[nodes]])
            used_rows.append(rows[is_used[nodes]])
            if uses_only_leaves:
                break
            has_parent = self._parents[nodes] != nodes
            nodes = self._parents[nodes[has_parent]]
            rows = rows[has_parent]

        nodes = np.concatenate(used_nodes)
        rows = np.concatenate(used_rows)
        shares = self._counts[rows] / self._steps_under[nodes]
        return sparse.csr_array((shares, (nodes, rows)), (self._n_nodes, len(self._counts)))

    def leaves(self, features: np.ndarray) -> np.ndarray:
        return np.column_stack([tree.apply(features) for tree in self._trees]) + self._roots

    def sources(self, features: np.ndarray) -> np.ndarray:
        """For each row and tree, the node whose average is its prediction."""
        return self._sources[self.leaves(features)]

    def reader(self, features: np.ndarray) -> sparse.csr_array:
        """The matrix that turns node averages into the predictions at ``features``."""
        nodes = self.sources(features)
        n_rows, n_trees = nodes.shape
        starts = np.arange(n_rows + 1) * n_trees
        entries = (np.full(nodes.size, 1 / n_trees), nodes.ravel(), starts)
        return sparse.csr_array(entries, shape=(n_rows, self._n_nodes))

    def averages(self, targets: np.ndarray) -> np.ndarray:
        """The average of ``targets`` at each node that is in use."""
        return self._members @ targets

    def forest(self, averages: np.ndarray) -> Forest:
        return Forest(
            self._roots,
            self._children,
            np.concatenate([tree.feature for tree in self._trees]),
            np.concatenate([tree.threshold for tree in self._trees]),
            averages.reshape(self._n_nodes, -1)[self._sources],
        )
