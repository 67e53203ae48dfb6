"""Trees for pixels, a ridge and then trees for whole steps, and a network to challenge both.

Each takes inputs and outcomes in their own units.
"""

import numpy as np

from markov_gym.forecasting.held_out import Predict
from markov_gym.forecasting.network import BATCH, Network
from markov_gym.forecasting.ridge import RidgePath
from markov_gym.forecasting.scaling import ClippedScaler
from markov_gym.forecasting.trees import BoostedTrees
from markov_gym.inference.pictures.pixels import N_TREE_BINS

# From next to no penalty to one that leaves only the mean.
RIDGE_PENALTIES_PER_ROW = np.logspace(-6, 2, 9)
# The network needs only to find what the trees cannot, and its time grows with each pass.
NETWORK_PASSES = 14
# The trees stop by the error on a tenth of the rows, which fewer rows than this cannot spare.
MIN_ROWS_FOR_TREES = 100


def fit_pixels(inputs: np.ndarray, outcomes: np.ndarray) -> Predict:
    trees = BoostedTrees(
        inputs, outcomes, max_bins=N_TREE_BINS, max_iter=30, max_leaf_nodes=64, early_stopping=False
    )
    return trees.predict


def fit_steps(inputs: np.ndarray, outcomes: np.ndarray) -> Predict:
    linear = fit_ridge(inputs, outcomes)
    if len(inputs) < MIN_ROWS_FOR_TREES:
        return linear
    scale = outcomes.std()
    # Rounded, so that the trees' splits do not turn on the last bits of a sum.
    residuals = np.round((outcomes - linear(inputs)) / scale, 6)
    trees = BoostedTrees(
        inputs,
        residuals,
        max_bins=N_TREE_BINS,
        max_iter=40,
        max_leaf_nodes=16,
        early_stopping=True,
        n_iter_no_change=4,
    )
    return lambda new: linear(new) + scale * trees.predict(new)


def fit_ridge(inputs: np.ndarray, outcomes: np.ndarray) -> Predict:
    """One penalty for all columns of ``outcomes``, by generalised cross-validation."""
    n_rows = len(inputs)
    scaler = ClippedScaler(inputs)
    design = scaler(inputs)
    mean = outcomes.mean(axis=0)
    centred = (outcomes - mean).reshape(n_rows, -1)
    path = RidgePath(design.T @ design)
    products = design.T @ centred

    def cross_validation_score(penalty: float) -> float:
        residuals = centred - design @ path.solve(products, penalty)
        n_free = n_rows - path.variances @ path.inverses(penalty)[:, 0]
        return np.square(residuals).sum() / n_free**2

    best_penalty = min(n_rows * RIDGE_PENALTIES_PER_ROW, key=cross_validation_score)
    slopes = path.solve(products, best_penalty).reshape(-1, *outcomes.shape[1:])
    return lambda new: scaler(new) @ slopes + mean


def fit_challenger(inputs: np.ndarray, outcomes: np.ndarray) -> Predict:
    """A network finds products, such as that of an edge and a speed, which trees only approach."""
    scaler = ClippedScaler(inputs)
    mean = outcomes.mean()
    scale = outcomes.std()
    outputs = (outcomes[:, None] - mean) / scale
    n_updates = NETWORK_PASSES * len(inputs) // BATCH + 1
    network = Network(inputs.shape[1], 1, np.random.default_rng(0))
    network.fit(scaler(inputs).astype(np.float32), outputs.astype(np.float32), n_updates)
    return lambda new: mean + scale * network.predict(scaler(new).astype(np.float32))[:, 0]
