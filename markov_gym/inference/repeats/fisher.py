"""Fisher's exact test of independence, within many groups at once."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaln

from markov_gym.inference.codes import joint_codes

# Enough to measure the statistic's mean and variance.
N_SHUFFLES = 64


class Association(NamedTuple):
    """How strongly two codes go together within groups.

    Attributes:
        n_informative: The rows in groups where both vary. With none, the p-value is 1.
        share: The share of the outcome's disagreements that matching on the other code removes.
    """

    pvalue: float
    n_informative: int
    share: float


def association(
    groups: np.ndarray, outcomes: np.ndarray, pasts: np.ndarray, rng: np.random.Generator
) -> Association:
    """Test that ``outcomes`` and ``pasts`` are independent within each group.

    The statistic is minus the log of the tables' probability given their margins. Shuffles within
    groups give its mean and variance. Its tail is a gamma's of scale 1 however sparse the tables
    are, since a value x above the mean belongs to tables that are exp(-x) times as likely.
    """
    kept = np.flatnonzero(varies_within(groups, outcomes) & varies_within(groups, pasts))
    if not len(kept):
        return Association(1.0, 0, 0.0)
    kept = kept[np.argsort(groups[kept], kind="stable")]
    groups = joint_codes(len(kept), [groups[kept]])
    outcomes = joint_codes(len(kept), [groups, outcomes[kept]])
    pasts = joint_codes(len(kept), [groups, pasts[kept]])

    shuffles = np.argsort(groups + rng.random((N_SHUFFLES, len(kept))), axis=1)
    cells = outcomes * len(kept) + np.vstack([pasts, pasts[shuffles]])
    observed, *shuffled = _log_factorials(cells)
    # The estimated mean and variance are themselves uncertain.
    shape = 1 + np.var(shuffled, ddof=1) * (1 + 8 / N_SHUFFLES)
    pvalue = gammaincc(shape, max(observed - np.mean(shuffled) + shape - 1, 0))

    is_comparable = np.bincount(pasts)[pasts] > 1
    before = _disagreement(groups, outcomes, is_comparable)
    after = _disagreement(pasts, outcomes, is_comparable)
    return Association(float(pvalue), len(kept), max(1 - after / max(before, 1e-12), 0.0))


def varies_within(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each row, whether its group holds more than one code."""
    one_of_them = np.zeros(groups.max(initial=0) + 1, dtype=codes.dtype)
    one_of_them[groups] = codes
    return np.bincount(groups, codes != one_of_them[groups])[groups] > 0


def _log_factorials(cells: np.ndarray) -> np.ndarray:
    """For each row of cell numbers, the sum of the log factorials of the cells' counts."""
    cells = np.sort(cells, axis=1)
    first = np.ones(cells.shape, dtype=bool)
    first[:, 1:] = cells[:, 1:] != cells[:, :-1]
    starts = np.flatnonzero(first)
    counts = np.diff(starts, append=cells.size)
    log_factorials = gammaln(np.arange(cells.shape[1] + 1) + 1)
    return np.bincount(starts // cells.shape[1], log_factorials[counts])


def _disagreement(groups: np.ndarray, outcomes: np.ndarray, rows: np.ndarray) -> float:
    """The chance that another step of the same group had another outcome, summed over ``rows``."""
    cells = joint_codes(len(groups), [groups, outcomes])
    group_sizes = np.bincount(groups)[groups][rows]
    n_alike = np.bincount(cells)[cells][rows]
    return float(np.sum((group_sizes - n_alike) / (group_sizes - 1)))
