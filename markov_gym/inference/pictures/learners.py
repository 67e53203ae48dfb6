"""Trees for places, a ridge and then trees for whole steps, and a network to challenge both."""

from collections.abc import Callable

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

from markov_gym.forecasting.network import BATCH, Network
from markov_gym.forecasting.ridge import RidgePath
from markov_gym.inference.pictures.forecasts import Predict
from markov_gym.inference.pictures.places import N_BINS

_PENALTIES = np.logspace(-6, 2, 9)
_FARTHEST = 6.0
_NETWORK_PASSES = 14
_FEWEST_ROWS_TO_VALIDATE = 100
_THREADS = ThreadpoolController().select(user_api="openmp")


def fit_places(inputs: np.ndarray, outcomes: np.ndarray) -> Predict:
    return _boosted(inputs, outcomes, max_iter=30, max_leaf_nodes=64, early_stopping=False)


def fit_steps(inputs: np.ndarray, outcomes: np.ndarray) -> Predict:
    linear = fit_ridge(inputs, outcomes)
    if len(inputs) < _FEWEST_ROWS_TO_VALIDATE:
        return linear
    # Rounded, so that the trees' splits do not turn on the last bits of a sum.
    scale = outcomes.std()
    residuals = np.round((outcomes - linear(inputs)) / scale, 6)
    rest = _boosted(
        inputs, residuals, max_iter=40, max_leaf_nodes=16, early_stopping=True, n_iter_no_change=4
    )
    return lambda new: linear(new) + scale * rest(new)


def fit_ridge(inputs: np.ndarray, outcomes: np.ndarray) -> Predict:
    """One penalty for all columns of ``outcomes``, by generalised cross-validation."""
    scaled = _standardiser(inputs)
    design, mean, n = scaled(inputs), outcomes.mean(axis=0), len(inputs)
    centred = (outcomes - mean).reshape(n, -1)
    path, products = RidgePath(design.T @ design), design.T @ centred

    def score(penalty: float) -> float:
        freedom = n - path.variances @ path.inverses(penalty)[:, 0]
        return np.square(centred - design @ path.solve(products, penalty)).sum() / freedom**2

    weights = path.solve(products, min(n * _PENALTIES, key=score)).reshape(-1, *outcomes.shape[1:])
    return lambda new: scaled(new) @ weights + mean


def fit_network(inputs: np.ndarray, outcomes: np.ndarray) -> Predict:
    """It finds products, such as that of an edge and a speed, which trees can only approach."""
    scaled, mean, scale = _standardiser(inputs), outcomes.mean(), outcomes.std()
    network = Network(inputs.shape[1], 1, np.random.default_rng(0)).fit(
        scaled(inputs).astype(np.float32),
        ((outcomes[:, None] - mean) / scale).astype(np.float32),
        _NETWORK_PASSES * len(inputs) // BATCH + 1,
    )
    return lambda new: mean + scale * network.predict(scaled(new).astype(np.float32))[:, 0]


def _standardiser(inputs: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    spread[spread < 1e-12] = np.inf
    return lambda values: ((values - centre) / spread).clip(-_FARTHEST, _FARTHEST)


def _boosted(inputs: np.ndarray, outcomes: np.ndarray, **options: int) -> Predict:
    """On one thread, whose sums do not depend on the number of cores."""
    varies = np.ptp(inputs, axis=0) > 0
    varies[0] = True
    trees = HistGradientBoostingRegressor(
        learning_rate=0.3, max_bins=N_BINS, l2_regularization=5.0, random_state=0, **options
    )
    with _THREADS.limit(limits=1):
        trees.fit(inputs[:, varies], outcomes)

    def predict(new: np.ndarray) -> np.ndarray:
        with _THREADS.limit(limits=1):
            return trees.predict(new[:, varies])

    return predict
