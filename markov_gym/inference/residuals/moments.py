"""Studentised products of forward and backward residuals, and the p-value of their maximum."""

from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from markov_gym.forecasting.chunks import Chunk, Responses, Threads
from markov_gym.forecasting.scaling import NEGLIGIBLE_VARIANCE
from markov_gym.inference.residuals.features.forward import ForwardFeatures
from markov_gym.inference.residuals.regression.sample import StepSample
from markov_gym.inference.settings import N_BOOTSTRAP_DRAWS

# The bootstrap's cost grows with its moments, and those beyond this many have little weight.
MAX_BOOTSTRAPPED_MOMENTS = 1000


class _ChunkSums(NamedTuple):
    """Sums over the steps of one chunk. A block is a stretch of consecutive steps."""

    products: np.ndarray
    squared_block_sums: np.ndarray
    forward_squares: np.ndarray
    backward_squares: np.ndarray
    bootstrapped_block_sums: list[np.ndarray]


class Moments:
    """Every forward feature times the residual of every past feature.

    These are the moment conditions of Shi, Wan, Song, Lu and Leng (ICML 2020): each has mean zero
    if the window is enough. Arrays have a row for each forward feature, a column for each past one.

    Args:
        inflation: The variance of a sum of products, over that of as many independent ones.
        weights: Each moment's share of the level.

    Attributes:
        correlations: Their sizes, without sign.
    """

    def __init__(
        self,
        steps: StepSample,
        forward: ForwardFeatures,
        backward: Responses,
        inflation: float,
        weights: np.ndarray,
        threads: Threads,
    ) -> None:
        self.weights = weights
        self._n_rows = len(steps.rows)
        # Weights that differ only by rounding keep their order.
        heaviest_first = np.argsort(-np.log(weights).round(2), axis=None, kind="stable")
        self._bootstrapped = heaviest_first[:MAX_BOOTSTRAPPED_MOMENTS]
        n_blocks = ceil(steps.settings.n_blocks / len(steps.chunks))

        def chunk_sums(chunk: Chunk) -> _ChunkSums:
            return _sums(forward(chunk), backward(chunk), n_blocks, self._bootstrapped)

        products = np.zeros(weights.shape)
        squared_block_sums = np.zeros(weights.shape)
        forward_squares = np.zeros(weights.shape[0])
        backward_squares = np.zeros(weights.shape[1])
        block_sums = []
        for sums in threads.map(chunk_sums, steps.chunks):
            products += sums.products
            squared_block_sums += sums.squared_block_sums
            forward_squares += sums.forward_squares
            backward_squares += sums.backward_squares
            block_sums += sums.bootstrapped_block_sums
        self._block_sums = np.array(block_sums)

        least = NEGLIGIBLE_VARIANCE * self._n_rows
        norms = np.outer(np.sqrt(forward_squares + least), np.sqrt(backward_squares + least))
        self.correlations = np.minimum(np.abs(products) / norms, 1)
        self._block_variances = squared_block_sums / np.square(norms)
        # An error below the noise floor fades from the test.
        self._variance_factors = inflation / (forward.above_floor[:, None] + 1e-9)

    def z_scores(self, allowances: np.ndarray | float = 0.0) -> np.ndarray:
        """z = max(|r| - allowance, 0) / standard error, for each correlation r.

        The standard error is the larger of the classical one and that of the sums over blocks of
        steps. The second keeps a few events, such as one visit to a goal, from counting as many.
        """
        excess = np.maximum(self.correlations - allowances, 0)
        # The block sums are centred on what the allowance explains.
        centring = (np.square(self.correlations) - np.square(excess)) / len(self._block_sums)
        variances = np.maximum(self._block_variances - centring, 1 / self._n_rows)
        return excess / np.sqrt(variances * self._variance_factors)

    def log_pvalues(self, allowances: np.ndarray | float = 0.0) -> np.ndarray:
        """log(2 Phi(-z) / weight): each moment's weighted Bonferroni p-value, not capped at 1.

        Args:
            allowances: The correlation that the learner's own errors could cause.
        """
        return np.log(2 / self.weights) + log_ndtr(-self.z_scores(allowances))

    def joint_pvalue(self, best_log_pvalue: float, rng: np.random.Generator) -> float:
        """The chance under the null that some moment's p-value is as small as this one.

        A Gaussian multiplier bootstrap (Chernozhukov, Chetverikov and Kato, 2013) covers the
        moments with most weight, which are strongly correlated. Sidak's inequality covers the
        rest. Beyond the draws' reach, Bonferroni's bound stands.
        """
        bonferroni = max(np.exp(best_log_pvalue), np.finfo(float).tiny)
        if bonferroni < 5 / N_BOOTSTRAP_DRAWS:
            return float(bonferroni)
        levels = (bonferroni * self.weights).ravel()
        if levels.max() >= 1:
            return 1.0
        none_bootstrapped = 1 - self._chance_of_any(levels[self._bootstrapped], rng)
        none_other = np.exp(np.log1p(-np.delete(levels, self._bootstrapped)).sum())
        # Moments that are exactly zero draw nothing, yet any one moment's level is a lower limit.
        return float(np.clip(1 - none_bootstrapped * none_other, levels.max(), bonferroni))

    def _chance_of_any(self, levels: np.ndarray, rng: np.random.Generator) -> float:
        """The share of draws in which some bootstrapped moment is significant at its level."""
        norms = np.maximum(np.linalg.norm(self._block_sums, axis=0), 1e-20)
        critical_values = norms * -ndtri(levels / 2)
        scaled = (self._block_sums / critical_values).astype(np.float32)
        multipliers = rng.standard_normal((N_BOOTSTRAP_DRAWS, len(scaled)), dtype=np.float32)
        maxima = np.abs(multipliers @ scaled).max(axis=1)
        return (1 + np.count_nonzero(maxima >= 1)) / (1 + N_BOOTSTRAP_DRAWS)


def _sums(
    forward: np.ndarray, backward: np.ndarray, n_blocks: int, bootstrapped: np.ndarray
) -> _ChunkSums:
    products = np.zeros((forward.shape[1], backward.shape[1]), np.float32)
    squared_block_sums = np.zeros_like(products)
    bootstrapped_block_sums = []
    edges = np.linspace(0, len(forward), n_blocks + 1).astype(int)
    for start, end in pairwise(edges):
        block_sum = forward[start:end].T @ backward[start:end]
        bootstrapped_block_sums.append(block_sum.take(bootstrapped))
        products += block_sum
        squared_block_sums += np.square(block_sum, out=block_sum)
    return _ChunkSums(
        products,
        squared_block_sums,
        np.einsum("ij,ij->j", forward, forward),
        np.einsum("ij,ij->j", backward, backward),
        bootstrapped_block_sums,
    )
