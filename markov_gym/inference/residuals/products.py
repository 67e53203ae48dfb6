"""Studentised products of forward and backward residuals, and the p-value of their maximum."""

import numpy as np
from scipy.special import log_ndtr, ndtri

from markov_gym.forecasting.chunks import Chunk, Responses, Threads
from markov_gym.forecasting.scaling import NEGLIGIBLE_VARIANCE
from markov_gym.inference.residuals.fit import Steps
from markov_gym.inference.residuals.forward import Forward

N_DRAWS = 1999
MAX_BOOTSTRAPPED = 1000


class Moments:
    """Every forward feature times every past feature.

    Args:
        inflation: The variance of a sum of products, over that of as many independent ones.
        weights: Each moment's share of the level; they sum to 1.

    Attributes:
        correlations: Their sizes.
    """

    def __init__(
        self,
        steps: Steps,
        forward: Forward,
        backward: Responses,
        inflation: float,
        weights: np.ndarray,
        threads: Threads,
    ) -> None:
        self.weights, n_rows = weights, len(steps.rows)
        # Weights that differ only by rounding keep their order.
        self._main = np.argsort(-np.log(weights).round(2), axis=None, kind="stable")
        self._main = self._main[:MAX_BOOTSTRAPPED]
        blocks_per_chunk = -(-steps.settings.n_blocks // len(steps.chunks))

        def measure(chunk: Chunk) -> tuple[list[np.ndarray], list[np.ndarray]]:
            errors, past = forward(chunk), backward(chunk)
            (total, squares), blocks = np.zeros((2, *weights.shape), np.float32), []
            edges = np.linspace(0, len(past), blocks_per_chunk + 1).astype(int)
            for span in map(slice, edges[:-1], edges[1:]):
                block = errors[span].T @ past[span]
                blocks.append(block.take(self._main))
                total += block
                squares += np.square(block, out=block)
            norms = [np.einsum("ij,ij->j", side, side) for side in (errors, past)]
            return [total, squares, *norms], blocks

        totals, all_blocks = [np.zeros(1)] * 4, []
        for sums, blocks in threads.map(measure, steps.chunks):
            totals = [total + part for total, part in zip(totals, sums, strict=True)]
            all_blocks += blocks
        product, block_squares, forward_squares, past_squares = totals
        self._blocks = np.array(all_blocks)

        norms = np.outer(
            np.sqrt(forward_squares + NEGLIGIBLE_VARIANCE * n_rows),
            np.sqrt(past_squares + NEGLIGIBLE_VARIANCE * n_rows),
        )
        self.correlations = np.minimum(np.abs(product) / norms, 1)
        self._block_variances, self._n_rows = block_squares / np.square(norms), n_rows
        self._scales = inflation / (forward.above_floor[:, None] + 1e-9)

    def z(self, allowances: np.ndarray | float = 0.0) -> np.ndarray:
        """How many standard errors each correlation lies beyond its allowance.

        The standard error is the larger of the classical one and that of the sums over blocks of
        steps. The second keeps a few events, such as one visit to a goal, from counting as many.
        """
        excess = np.maximum(self.correlations - allowances, 0)
        centring = (np.square(self.correlations) - np.square(excess)) / len(self._blocks)
        variances = np.maximum(self._block_variances - centring, 1 / self._n_rows)
        return excess / np.sqrt(variances * self._scales)

    def log_bounds(self, allowances: np.ndarray | float = 0.0) -> np.ndarray:
        """The log of each moment's weighted Bonferroni p-value, not capped at 1.

        Args:
            allowances: The correlation that the learner's own errors could cause.
        """
        return np.log(2 / self.weights) + log_ndtr(-self.z(allowances))

    def pvalue(self, log_bound: float, rng: np.random.Generator) -> float:
        """The chance under the null that some moment's bound is as small as this one.

        A Gaussian multiplier bootstrap covers the moments with most weight, which are strongly
        correlated. Sidak's inequality covers the rest, and the far tail beyond the draws' reach.
        """
        bound = max(np.exp(log_bound), np.finfo(float).tiny)
        if bound < 5 / N_DRAWS:
            return float(bound)
        chances = (bound * self.weights).ravel()
        if chances.max() >= 1:
            return 1.0
        quiet = np.exp(np.log1p(-np.delete(chances, self._main)).sum())
        norms = np.maximum(np.linalg.norm(self._blocks, axis=0), 1e-20)
        scaled = (self._blocks / (norms * -ndtri(chances[self._main] / 2))).astype(np.float32)
        draws = rng.standard_normal((N_DRAWS, len(scaled)), dtype=np.float32) @ scaled
        exceeded = (1 + np.sum(np.abs(draws, out=draws).max(axis=1) >= 1)) / (1 + N_DRAWS)
        # Moments that are exactly zero draw nothing, yet any one moment's chance is a lower limit.
        return float(np.clip(1 - (1 - exceeded) * quiet, chances.max(), bound))
