"""Which columns of the past forecast the future, and in which directions.

This is reduced-rank regression, as in subspace identification, after a forward selection.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.fft import idct

from markov_gym.forecasting.ridge import RidgePath
from markov_gym.forecasting.scaling import NEGLIGIBLE_VARIANCE

# A gain is clear if it is at least this share of the error,
SMALLEST_GAIN = 0.003
# and this many times what a useless column gains in its own sample,
CHANCE_MULTIPLE = 25
# and this many standard errors, taken over the folds.
STANDARD_ERRORS = 3
# One more input must raise some forecast's gain by this share of what it had.
WORTHWHILE_RISE = 0.2
# Heavy enough to stop two similar columns from cancelling, which fails on any other policy's data.
PENALTY_PER_ROW = 0.02
# A weak direction may be one that control needs, so it keeps this share of the strongest's scale.
WEAKEST_STRENGTH = 0.1
# These bound the time on wide observations: the columns that are screened, the blocks that are
# chosen, and the blocks that are tried in vain before a search ends.
MAX_COLUMNS = 512
MAX_CHOSEN = 64
PATIENCE = 16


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
        n_rows = len(past)
        self._past = past
        self._weights = weights
        self._folds = [folds == fold for fold in np.unique(folds)]
        squares = np.square(future)
        variances = squares.mean(axis=0)
        self._threshold = np.maximum(SMALLEST_GAIN, CHANCE_MULTIPLE * variances / n_rows)
        # A Gaussian error that occurs on one step in m has m times the Gaussian kurtosis of 3.
        kurtosis = np.square(squares).mean(axis=0) / np.square(variances + NEGLIGIBLE_VARIANCE)
        self._rarity = np.maximum(kurtosis / 3, 1)
        self._products = np.array([past[rows].T @ future[rows] / n_rows for rows in self._folds])

    def select(
        self,
        blocks: Sequence[np.ndarray],
        groups: Sequence[Hashable],
        preferences: Sequence[float],
    ) -> list[int]:
        """Add the best block of columns at a time while that is worthwhile, one to a group.

        A block's gain is multiplied by its preference when the best is picked.
        """
        left = self._screened(blocks)
        if not left:
            return []
        columns = np.concatenate([blocks[i] for i in left])
        places = {i: np.flatnonzero(np.isin(columns, blocks[i])) for i in left}
        gram = self._gram(columns) + PENALTY_PER_ROW * np.eye(len(columns))
        products = self._products.sum(axis=0)[columns]
        chosen: list[int] = []
        gains = self._no_gains()
        failures = 0
        promises: dict[int, float] = {}
        while left and len(chosen) < MAX_CHOSEN and failures < PATIENCE:
            needed = np.maximum(self._threshold, WORTHWHILE_RISE * gains.sum(axis=0))
            if failures == 0:  # a failure changes nothing
                promises = {i: self._promise(gram, products, places[i], needed) for i in left}
            best = max(left, key=lambda i: preferences[i] * promises[i])
            left.remove(best)
            new_gains = self._gains(np.concatenate([blocks[i] for i in (*chosen, best)]))
            if not (self._clear(new_gains - gains) > needed).any():
                failures += 1
                continue
            chosen.append(best)
            left = [i for i in left if groups[i] != groups[best]]
            gains = new_gains
            failures = 0
            gram, products = _partialled_out(places[best], gram, products)
        return chosen

    def directions(self, columns: np.ndarray) -> np.ndarray:
        """Weights on ``columns``, which span the directions that have a clear gain.

        Each row mixes all of those, in proportion to their gains. An agent then learns from the
        strong ones first, even if its inputs are normalised one by one.
        """
        if not len(columns):
            return np.zeros((0, 0))
        kept: list[np.ndarray] = []
        gains = self._no_gains()
        whitening, axes, strengths = self._reduced_rank(columns)
        for row in (whitening @ axes * strengths).T:
            rise = self._gains(columns, np.array([*kept, row])) - gains
            if self._clear(rise).any():
                kept.append(row)
                gains = gains + rise
        if not kept:
            return np.zeros((0, len(columns)))
        return _mixed(np.array(kept))

    def all_directions(self, columns: np.ndarray) -> np.ndarray:
        """Weights that lose nothing of ``columns``, mixed so that the strong directions lead."""
        if not len(columns):
            return np.zeros((0, 0))
        whitening, axes, strengths = self._reduced_rank(columns)
        # The weak axes are all but equal, so rounding would choose among their eigenvectors.
        strong_axes = axes[:, strengths > WEAKEST_STRENGTH]
        completed = np.linalg.qr(np.hstack([strong_axes, np.eye(len(columns))]))[0]
        return _mixed((whitening @ completed * strengths).T)

    def largest_share(self, blocks: Sequence[np.ndarray], given: np.ndarray) -> float:
        """The most that one more block explains of any error, on the steps where it occurs."""
        given = given[self._ranked(list(given[:, None]))[:MAX_CHOSEN]]
        before = self._gains(given)
        largest = 0.0
        for i in self._ranked(blocks)[:PATIENCE]:
            after = self._gains(np.concatenate([given, blocks[i]]))
            largest = np.max(self._clear(after - before) * self._rarity, initial=largest)
        return float(largest)

    def share_captured(self, columns: np.ndarray, directions: np.ndarray) -> float:
        """The gain of ``directions``, as a share of what all the columns offer together."""
        own = np.maximum(self._gains(columns, directions).sum(axis=0), 0)
        best = np.where(own > self._threshold, own, 0)
        single_columns = list(np.arange(self._past.shape[1])[:, None])
        everything = np.array(self._screened(single_columns))
        for penalty in (PENALTY_PER_ROW, 1.0):
            best = np.maximum(best, self._clear(self._gains(everything, penalty=penalty)))
        # The gain on a rare error comes mostly from guessing when it occurs.
        counted = np.where(best > 0, self._weights / self._rarity, 0)
        if not counted.any():
            return 0.0
        return float(own @ counted / (np.maximum(own, best) @ counted))

    def _reduced_rank(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Reduced-rank regression (Izenman, 1975): a whitening, axes, and the axes' strengths.

        With the past whitened, the axes are the eigenvectors of ``C W C'``, strongest first. ``C``
        is the past's covariance with the future, and ``W`` weighs the errors that it clearly helps.
        """
        path = RidgePath(self._gram(columns))
        whitening = (path.axes * np.sqrt(path.inverses(PENALTY_PER_ROW)).T) @ path.axes.T
        covariances = whitening @ self._products.sum(axis=0)[columns]
        is_helped = self._clear(self._gains(columns)) > 0
        weighted = covariances * np.where(is_helped, self._weights, 0)
        spectrum = RidgePath(weighted @ covariances.T)
        powers = spectrum.variances[::-1]
        strengths = np.maximum(powers / (powers[0] + NEGLIGIBLE_VARIANCE), WEAKEST_STRENGTH)
        return whitening, spectrum.axes[:, ::-1], strengths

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
        columns_before = np.cumsum([0, *(len(blocks[i]) for i in ranked)])
        return sorted(ranked[: np.searchsorted(columns_before, MAX_COLUMNS)])

    def _promise(
        self, gram: np.ndarray, products: np.ndarray, place: np.ndarray, needed: np.ndarray
    ) -> float:
        """A block's in-sample gain, less that of chance, on the errors where it is worthwhile."""
        part = products[place]
        slopes = np.linalg.inv(gram[np.ix_(place, place)]) @ part
        rise = np.sum(part * slopes, axis=0) - len(place) / len(self._past)
        worthwhile = np.where(rise > needed, rise, 0)
        # Rounded, so that the earlier of two equal blocks wins on every processor.
        return round(float(worthwhile @ self._weights), 8)

    def _clear(self, gains: np.ndarray) -> np.ndarray:
        """The gains of all folds together where they are clear, and zeros elsewhere."""
        total = gains.sum(axis=0)
        standard_error = gains.std(axis=0) * np.sqrt(len(gains))
        is_clear = total > np.maximum(self._threshold, STANDARD_ERRORS * standard_error)
        return np.where(is_clear, total, 0)

    def _no_gains(self) -> np.ndarray:
        return np.zeros((len(self._folds), len(self._weights)))

    def _gains(
        self,
        columns: np.ndarray,
        directions: np.ndarray | None = None,
        penalty: float = PENALTY_PER_ROW,
    ) -> np.ndarray:
        """Each fold's part of the fall in each future column's mean square.

        With slopes ``b`` from the other folds, and the fold's own Gram matrix ``G`` and products
        ``c``, that is ``2 b'c - b'Gb``.
        """
        gains = self._no_gains()
        inputs = self._past[:, columns]
        products = self._products[:, columns]
        if directions is not None:
            # Orthonormal, so that the penalty weighs on them as it does on the columns.
            basis = np.linalg.qr(directions.T)[0]
            inputs = inputs @ basis
            products = basis.T @ products
        if not inputs.shape[1]:
            return gains
        grams = np.array([inputs[rows].T @ inputs[rows] / len(inputs) for rows in self._folds])
        total_gram = grams.sum(axis=0)
        total_product = products.sum(axis=0)
        for fold, (gram, product) in enumerate(zip(grams, products, strict=True)):
            slopes = RidgePath(total_gram - gram).solve(total_product - product, penalty)
            gains[fold] = np.sum(slopes * (2 * product - gram @ slopes), axis=0)
        return gains


def _mixed(directions: np.ndarray) -> np.ndarray:
    """As many rows, each of which holds some of every direction."""
    # The sign of an eigenvector depends on the linear algebra library.
    signs = np.sign(directions @ np.cos(np.arange(directions.shape[1])))
    return idct(signs[:, None] * directions, axis=0, norm="ortho")


def _partialled_out(
    place: np.ndarray, gram: np.ndarray, products: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Gram matrix and the products of what the columns at ``place`` leave unexplained."""
    explained = np.linalg.solve(gram[np.ix_(place, place)], gram[place]).T
    return gram - explained @ gram[place], products - explained @ products[place]
