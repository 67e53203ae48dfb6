"""Permutation tests that look in one direction, and so have power in groups of two or three."""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from markov_gym.inference.repeats.fisher import Association, varies_within

# Groups are cut into pieces so small that every arrangement can be listed.
MAX_PIECE_SIZE = 5

# From outcomes and pasts, a row for each piece, to the score of each past with each outcome.
Score = Callable[[np.ndarray, np.ndarray], np.ndarray]


def agreement(
    groups: np.ndarray, outcomes: np.ndarray, forecasts: np.ndarray, rng: np.random.Generator
) -> Association:
    """Whether a step's outcome equals its own forecast more often than another step's does."""

    def matches(actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        return forecast[:, :, None] == actual[:, None]

    return _permutation_test(groups, outcomes, forecasts, matches, rng)


def trend(
    groups: np.ndarray, outcomes: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> Association:
    """Whether the outcome rises or falls with the time, by their ranks."""

    def concordance(values: np.ndarray, when: np.ndarray) -> np.ndarray:
        return _centred_ranks(when)[:, :, None] * _centred_ranks(values)[:, None]

    return _permutation_test(groups, outcomes, times, concordance, rng, signs=(1, -1))


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    return np.sign(values[:, :, None] - values[:, None]).sum(axis=2) / 2


def _permutation_test(
    groups: np.ndarray,
    outcomes: np.ndarray,
    pasts: np.ndarray,
    score: Score,
    rng: np.random.Generator,
    signs: tuple[int, ...] = (1,),
) -> Association:
    """Chernoff's bound on the total score, under every arrangement of outcomes within pieces."""
    kept = np.flatnonzero(varies_within(groups, outcomes) & varies_within(groups, pasts))
    if not len(kept):
        return Association(1.0, 0, 0.0)
    excesses = []
    for pieces in _pieces(groups[kept], rng):
        scores = score(outcomes[kept[pieces]], pasts[kept[pieces]])
        places = range(pieces.shape[1])
        totals = scores[:, places, list(permutations(places))].sum(axis=2)
        excesses.append(totals - totals[:, :1])  # the first arrangement is the observed one

    one_sided = [_chernoff_bound([sign * excess for excess in excesses]) for sign in signs]
    log_bound, share = min(one_sided)
    pvalue = len(signs) * float(np.exp(min(log_bound, 0)))
    return Association(min(pvalue, 1.0), len(kept), share)


def _chernoff_bound(excesses: list[np.ndarray]) -> tuple[float, float]:
    """The log of a bound on the p-value, and the share of the possible score that was reached.

    For independent pieces with excesses x, log P(sum x >= 0) <= sum log E exp(t x) for any t > 0.

    Args:
        excesses: Scores less the observed one: a row for each piece, a column for each arrangement.
    """
    log_bounds = []
    for tilt in 2.0 ** np.arange(-6, 4):
        log_bounds.append(sum(np.log(np.exp(tilt * x).mean(axis=1)).sum() for x in excesses))
    above_chance = -sum(x.mean(axis=1).sum() for x in excesses)
    below_best = sum(x.max(axis=1).sum() for x in excesses)
    return min(log_bounds), max(above_chance, 0) / max(above_chance + below_best, 1e-12)


def _pieces(groups: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Each group's rows, dealt at random into even pieces: a matrix for each size of piece."""
    rows = np.lexsort((rng.random(len(groups)), groups))
    _, group_of_row, counts = np.unique(groups[rows], return_inverse=True, return_counts=True)
    group_starts = np.searchsorted(group_of_row, group_of_row)
    group_sizes = counts[group_of_row]
    places = np.arange(len(rows)) - group_starts
    n_pieces = (group_sizes + MAX_PIECE_SIZE - 1) // MAX_PIECE_SIZE
    piece_of_row: np.ndarray = group_starts + places * n_pieces // group_sizes
    piece_sizes = np.bincount(piece_of_row)[piece_of_row]
    return [rows[piece_sizes == size].reshape(-1, size) for size in np.unique(piece_sizes)]
