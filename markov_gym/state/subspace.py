"""Which columns of the past forecast the future, and in which directions.

This is reduced-rank regression, as in subspace identification, after a forward selection.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.fft import idct

from markov_gym.forecasting.ridge import RidgePath

# A gain is clear if it is this share of the error, and this many times what a useless column
# gains in its own sample. It must also hold from fold to fold, by this many standard errors.
SMALLEST_GAIN, CHANCE_MULTIPLE, STANDARD_ERRORS = 0.003, 25, 3
# One more input must raise some forecast's gain by this share of what it had.
WORTHWHILE_RISE = 0.2
# Heavy enough to stop two similar columns from cancelling, which fails on any other policy's data.
PENALTY_PER_ROW = 0.02
# A weak direction may be one that control needs, so it keeps this share of the strongest's scale.
WEAKEST = 0.1
# These bound the time on wide observations.
MAX_COLUMNS, MAX_GIVEN, MAX_CHOSEN, PATIENCE, SHORTLIST = 512, 128, 64, 16, 5


class PastRegression:
    """Regressions of future errors on parts of the past. Every gain is on held-out folds.

    Args:
        past: Residuals of columns that were at unit spread.
        future: Residuals near unit spread.
        weights: How much each column of ``future`` counts.
    """

    def __init__(
        self, past: np.ndarray, future: np.ndarray, weights: np.ndarray, folds: np.ndarray
    ) -> None:
        self._past, self._weights = past, weights
        self._folds = [folds == fold for fold in np.unique(folds)]
        n, variances = len(past), np.mean(np.square(future), axis=0)
        self._threshold = np.maximum(SMALLEST_GAIN, CHANCE_MULTIPLE * variances / n)
        kurtosis = np.mean(np.square(np.square(future)), axis=0) / np.square(variances + 1e-12)
        self._rarity = np.maximum(kurtosis / 3, 1)
        self._products = np.array([past[rows].T @ future[rows] / n for rows in self._folds])

    def select(
        self, blocks: Sequence[np.ndarray], groups: Sequence[Hashable], merits: Sequence[float]
    ) -> list[int]:
        """Add the best block of columns at a time while that is worthwhile, one to a group.

        A block's gain is multiplied by its merit when the best is picked.
        """
        if not (left := self._screened(blocks)):
            return []
        columns = np.concatenate([blocks[i] for i in left])
        places = {i: np.flatnonzero(np.isin(columns, blocks[i])) for i in left}
        gram = self._gram(columns) + PENALTY_PER_ROW * np.eye(len(columns))
        products = self._products.sum(axis=0)[columns]
        chosen: list[int] = []
        gains, failures = np.zeros(self._products.shape[::2]), 0
        while left and len(chosen) < MAX_CHOSEN and failures < PATIENCE:
            needed = np.maximum(self._threshold, WORTHWHILE_RISE * gains.sum(axis=0))
            best = max(
                left, key=lambda i: merits[i] * self._promise(gram, products, places[i], needed)
            )
            left.remove(best)
            new_gains = self._gains(np.concatenate([blocks[i] for i in (*chosen, best)]))
            if not (self._clear(new_gains - gains) > needed).any():
                failures += 1
                continue
            chosen.append(best)
            left = [i for i in left if groups[i] != groups[best]]
            gains, failures, place = new_gains, 0, places[best]
            explained = np.linalg.solve(gram[np.ix_(place, place)], gram[place]).T
            products, gram = products - explained @ products[place], gram - explained @ gram[place]
        return chosen

    def directions(self, columns: np.ndarray) -> np.ndarray:
        """Weights on ``columns``, which span the directions that have a clear gain.

        Each row mixes all of those, in proportion to their gains. An agent then learns from the
        strong ones first, even if its inputs are normalised one by one.
        """
        if not len(columns):
            return np.zeros((0, 0))
        path = RidgePath(self._gram(columns))
        whitening = path.axes * np.sqrt(path.inverses(PENALTY_PER_ROW)).T
        loadings = whitening.T @ self._products.sum(axis=0)[columns]
        counted = self._weights * (self._clear(self._gains(columns)) > 0)
        spectrum = RidgePath(loadings * counted @ loadings.T)
        rows, powers = (whitening @ spectrum.axes).T[::-1], spectrum.variances[::-1]
        strengths = np.maximum(powers / (powers[0] + 1e-12), WEAKEST)
        kept: list[np.ndarray] = []
        gains = np.zeros(self._products.shape[::2])
        for row in rows * strengths[:, None]:
            rise = self._gains(columns, np.array([*kept, row])) - gains
            if self._clear(rise).any():
                # The sign of an eigenvector depends on the linear algebra library.
                kept.append(row * np.sign(row @ np.cos(np.arange(len(row)))))
                gains = gains + rise
        if not kept:
            return np.zeros((0, len(columns)))
        return idct(np.array(kept), axis=0, norm="ortho")

    def largest_share(self, blocks: Sequence[np.ndarray], given: np.ndarray) -> float:
        """The most that one more block explains of any error, on the steps where it occurs."""
        singles = list(given[:, None])
        given = given[self._ranked(singles)[:MAX_GIVEN]]
        before, shares = self._gains(given), [0.0]
        for i in self._ranked(blocks)[:SHORTLIST]:
            rise = self._clear(self._gains(np.concatenate([given, blocks[i]])) - before)
            shares.append(np.max(rise * self._rarity, initial=0))
        return float(max(shares))

    def share_captured(self, columns: np.ndarray, directions: np.ndarray) -> float:
        """The gain of ``directions``, as a share of what all the columns offer together."""
        own = np.maximum(self._gains(columns, directions).sum(axis=0), 0)
        everything = np.array(self._screened(list(np.arange(self._past.shape[1])[:, None])))
        offered = (self._clear(self._gains(everything, None, p)) for p in (PENALTY_PER_ROW, 1.0))
        best = np.max([own * (own > self._threshold), *offered], axis=0)
        # The gain on a rare error comes mostly from guessing when it occurs.
        counted = self._weights * (best > 0) / self._rarity
        return float(own @ counted / (np.maximum(own, best) @ counted)) if counted.any() else 0.0

    def _gram(self, columns: np.ndarray) -> np.ndarray:
        part = self._past[:, columns]
        return part.T @ part / len(part)

    def _ranked(self, blocks: Sequence[np.ndarray]) -> list[int]:
        """The blocks by what they promise alone, best first."""
        alone = np.square(self._products.sum(axis=0)) @ self._weights
        alone /= self._past.var(axis=0) + PENALTY_PER_ROW
        return np.argsort([-alone[block].mean() for block in blocks], kind="stable").tolist()

    def _screened(self, blocks: Sequence[np.ndarray]) -> list[int]:
        """The most promising blocks, up to a number of columns that stays quick."""
        ranked = self._ranked(blocks)
        before = np.cumsum([0, *(len(blocks[i]) for i in ranked)])
        return sorted(ranked[: np.searchsorted(before, MAX_COLUMNS)])

    def _promise(
        self, gram: np.ndarray, products: np.ndarray, place: np.ndarray, needed: np.ndarray
    ) -> float:
        part = products[place]
        rise = np.sum(part * np.linalg.solve(gram[np.ix_(place, place)], part), axis=0)
        rise -= len(place) / len(self._past)
        # Rounded, so that the earlier of two equal blocks wins on every processor.
        return round(float(rise @ (self._weights * (rise > needed))), 8)

    def _clear(self, gains: np.ndarray) -> np.ndarray:
        """The gains of all folds together where they are clear, and zeros elsewhere."""
        total, standard_error = gains.sum(axis=0), gains.std(axis=0) * np.sqrt(len(gains))
        return total * (total > np.maximum(self._threshold, STANDARD_ERRORS * standard_error))

    def _gains(
        self,
        columns: np.ndarray,
        directions: np.ndarray | None = None,
        penalty: float = PENALTY_PER_ROW,
    ) -> np.ndarray:
        """Each fold's part of the fall in each future column's mean square."""
        gains = np.zeros(self._products.shape[::2])
        inputs, products = self._past[:, columns], self._products[:, columns]
        if directions is not None:
            # Orthonormal, so that the penalty weighs on them as it does on the columns.
            basis = np.linalg.qr(directions.T)[0]
            inputs, products = inputs @ basis, basis.T @ products
        if inputs.shape[1]:
            grams = np.array([inputs[rows].T @ inputs[rows] / len(inputs) for rows in self._folds])
            for gain, gram, product in zip(gains, grams, products, strict=True):
                path = RidgePath(grams.sum(axis=0) - gram)
                slopes = path.solve(products.sum(axis=0) - product, penalty)
                gain += np.sum(slopes * (2 * product - gram @ slopes), axis=0)
        return gains
