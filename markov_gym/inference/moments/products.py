"""Studentised products of forward and backward residuals, and the p-value of their maximum."""

import numpy as np
from scipy.special import log_ndtr, ndtri

from markov_gym.inference.moments.forward import Forward
from markov_gym.learners.chunks import Chunk, Threads
from markov_gym.learners.cross_fitting import Responses

N_BLOCKS = 128
N_DRAWS = 1999
MAX_BOOTSTRAPPED = 1000
# A moment that rests on about this many rows, or fewer, cannot estimate its own variance.
FEW_ROWS = 50


class Moments:
    """Every forward feature times every past feature.

    Args:
        past_floors: The variance of the noise floor under each past feature.
        emphasis: How much each step counts.
        inflation: For each step, how much more its product adds to the variance than it shows.
        weights: Each moment's share of the false-alarm budget; they sum to 1.

    Attributes:
        z: The size of each studentised moment.
        shares: The squared correlations: how much of a forward feature a past feature explains.
        log_bounds: The log of each moment's weighted Bonferroni p-value, not capped at 1.
    """

    def __init__(
        self,
        forward: Forward,
        backward: Responses,
        past_floors: np.ndarray,
        emphasis: np.ndarray,
        inflation: np.ndarray,
        weights: np.ndarray,
        chunks: list[Chunk],
        threads: Threads,
    ) -> None:
        self._weights = weights
        self._main = np.argsort(-weights, axis=None, kind="stable")[:MAX_BOOTSTRAPPED]
        blocks_per_chunk = -(-N_BLOCKS // len(chunks))

        def measure(chunk: Chunk) -> tuple[list[np.ndarray], list[np.ndarray]]:
            (errors, variances, floors), past = forward(chunk), backward(chunk)
            root = np.sqrt(emphasis[chunk.span, None])
            errors, variances, past = errors * root, variances * root**2, past * root
            product, blocks = np.zeros(weights.shape, np.float32), []
            edges = np.linspace(0, len(past), blocks_per_chunk + 1).astype(int)
            for span in map(slice, edges[:-1], edges[1:]):
                block = errors[span].T @ past[span]
                product += block
                blocks.append(block.take(self._main))
            errors, past = np.square(errors), np.square(past)
            past_total = past.sum(axis=0)
            fourths = [np.einsum("ij,ij->j", squares, squares) for squares in (errors, past)]
            past *= inflation[chunk.span, None]
            sums = [product, errors.T @ past, variances.T @ past, np.outer(floors, past_total)]
            return [*sums, errors.sum(axis=0), past_total, *fourths], blocks

        totals, all_blocks = [np.zeros(1)] * 8, []
        for sums, blocks in threads.map(measure, chunks):
            totals = [total + part for total, part in zip(totals, sums, strict=True)]
            all_blocks += blocks
        product, seen, expected, floor, forward_total, past_total, *fourths = totals
        n_rows = chunks[-1].span.stop
        self._blocks = np.array(all_blocks)

        # A rare event that happens not to occur shrinks the seen variance, but not the expected.
        forward_rows, past_rows = (
            total**2 / np.maximum(fourth, 1e-30)
            for total, fourth in zip((forward_total, past_total), fourths, strict=True)
        )
        rarity = 1 / (1 + np.square(np.outer(forward_rows, past_rows) / n_rows / FEW_ROWS))
        variance = seen + rarity * np.maximum(expected - seen, 0) + floor
        variance += np.outer(forward_total, past_floors)
        # A past feature that the window determines leaves only rounding error.
        usable = (variance > 0) & (past_total > 1e-8 * n_rows)
        norms = np.sqrt(np.outer(forward_total, past_total))
        excess = np.maximum(np.abs(product) - forward.tolerances[:, None] * norms, 0)
        self.z = excess / np.sqrt(np.where(usable, variance, np.inf))
        self.shares = np.minimum(np.square(product / np.maximum(norms, 1e-15)), 1) * usable
        self.log_bounds = np.log(2 / weights) + log_ndtr(-self.z)

    def pvalue(self, log_bound: float, rng: np.random.Generator) -> float:
        """The chance under the null that some moment's bound is as small as this one.

        A Gaussian multiplier bootstrap covers the moments with most weight, which are strongly
        correlated. Sidak's inequality covers the rest, and the far tail beyond the draws' reach.
        """
        bound = max(np.exp(log_bound), np.finfo(float).tiny)
        if bound < 5 / N_DRAWS:
            return float(bound)
        chances = (bound * self._weights).ravel()
        if chances.max() >= 1:
            return 1.0
        quiet = np.exp(np.log1p(-np.delete(chances, self._main)).sum())
        norms = np.maximum(np.linalg.norm(self._blocks, axis=0), 1e-20)
        scaled = (self._blocks / (norms * -ndtri(chances[self._main] / 2))).astype(np.float32)
        draws = rng.standard_normal((N_DRAWS, len(scaled)), dtype=np.float32) @ scaled
        exceeded = (1 + np.sum(np.abs(draws, out=draws).max(axis=1) >= 1)) / (1 + N_DRAWS)
        return float(min(bound, 1 - (1 - exceeded) * quiet))
