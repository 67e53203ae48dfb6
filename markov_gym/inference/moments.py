"""Studentised products of forward and backward residuals, and the p-value of their maximum."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from markov_gym.inference.chunks import Chunk, Threads
from markov_gym.inference.ridge import Responses

N_BLOCKS = 128
N_DRAWS = 1999
MAX_BOOTSTRAPPED = 1000


class Moments:
    """Every forward feature times every past feature.

    Args:
        weights: Each moment's share of the false-alarm budget; they sum to 1.

    Attributes:
        z: The studentised moments.
        shares: The squared correlations: how much of a forward feature a past feature explains.
        log_bounds: The log of each moment's weighted Bonferroni p-value, not capped at 1.
    """

    def __init__(
        self,
        forward: Callable[[Chunk], tuple[np.ndarray, np.ndarray, np.ndarray]],
        backward: Responses,
        weights: np.ndarray,
        chunks: list[Chunk],
        threads: Threads,
    ) -> None:
        self._weights = weights
        self._main = np.argsort(-weights, axis=None, kind="stable")[:MAX_BOOTSTRAPPED]
        blocks_per_chunk = -(-N_BLOCKS // len(chunks))

        def measure(chunk: Chunk) -> tuple[list[np.ndarray], list[np.ndarray]]:
            (errors, variances, floors), past = forward(chunk), backward(chunk)
            product, blocks = np.zeros(weights.shape, np.float32), []
            edges = np.linspace(0, len(past), blocks_per_chunk + 1).astype(int)
            for span in map(slice, edges[:-1], edges[1:]):
                block = errors[span].T @ past[span]
                product += block
                blocks.append(block.take(self._main))
            errors, past = np.square(errors), np.square(past)
            past_total = past.sum(axis=0)
            sums = [product, errors.T @ past, variances.T @ past, np.outer(floors, past_total)]
            return [*sums, errors.sum(axis=0), past_total], blocks

        totals, all_blocks = [np.zeros(1)] * 6, []
        for sums, blocks in threads.map(measure, chunks):
            totals = [total + part for total, part in zip(totals, sums, strict=True)]
            all_blocks += blocks
        product, seen, expected, floor, forward_total, past_total = totals
        # A rare event that happens not to occur shrinks the seen variance, but not the expected.
        variance = np.maximum(seen, expected) + floor
        # A past feature that the window determines leaves only rounding error.
        variance[:, past_total < 1e-8 * chunks[-1].span.stop] = np.inf
        variance[variance <= 0] = np.inf
        self.z = product / np.sqrt(variance)
        self.shares = np.square(product) / np.maximum(np.outer(forward_total, past_total), 1e-30)
        self.shares = np.minimum(self.shares, 1) * np.isfinite(variance)
        self.log_bounds = np.log(2 / weights) + log_ndtr(-np.abs(self.z))
        self._spread = np.sqrt(seen / variance)
        self._blocks = np.array(all_blocks)

    def pvalue(self, log_bound: float, rng: np.random.Generator) -> float:
        """The chance under the null that some moment's bound is as small as this one.

        A Gaussian multiplier bootstrap covers the moments with most weight, which are strongly
        correlated. Sidak's inequality covers the rest, and the far tail beyond the draws' reach.
        """
        bound = max(np.exp(log_bound), np.finfo(float).tiny)
        if bound < 5 / N_DRAWS:
            return float(bound)
        critical = -ndtri(np.minimum(bound * self._weights, 1) / 2).ravel()
        if (critical <= 0).any():
            return 1.0
        critical /= np.maximum(self._spread.ravel(), 1e-6)
        others = np.delete(critical, self._main)
        quiet = np.exp(np.log1p(-2 * ndtr(-others)).sum())
        norms = np.maximum(np.linalg.norm(self._blocks, axis=0), 1e-20)
        scaled = (self._blocks / (norms * critical[self._main])).astype(np.float32)
        draws = rng.standard_normal((N_DRAWS, len(scaled)), dtype=np.float32) @ scaled
        exceeded = (1 + np.sum(np.abs(draws, out=draws).max(axis=1) >= 1)) / (1 + N_DRAWS)
        return float(min(bound, 1 - (1 - exceeded) * quiet))
