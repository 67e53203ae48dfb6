"""Permutation tests that look in one direction, and so have power in groups of two or three."""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from markov_gym.inference.repeats.shuffle import Association, varies_within

# Groups are cut into pieces so small that every arrangement can be listed.
PIECE = 5
TILTS = 2.0 ** np.arange(-6, 4)

# From outcomes and pasts, a row for each piece, to the score of each past with each outcome.
Score = Callable[[np.ndarray, np.ndarray], np.ndarray]


def agreement(
    groups: np.ndarray, outcomes: np.ndarray, forecasts: np.ndarray, rng: np.random.Generator
) -> Association:
    """Whether a step's outcome equals its own forecast more often than another step's does."""
    return _tested(
        groups, outcomes, forecasts, lambda found, said: said[:, :, None] == found[:, None], rng
    )


def trend(
    groups: np.ndarray, outcomes: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> Association:
    """Whether the outcome rises or falls with the time, by their ranks."""

    def concordance(values: np.ndarray, when: np.ndarray) -> np.ndarray:
        return _centred_ranks(when)[:, :, None] * _centred_ranks(values)[:, None]

    return _tested(groups, outcomes, times, concordance, rng, signs=(1, -1))


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    return np.sign(values[:, :, None] - values[:, None]).sum(axis=2) / 2


def _tested(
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
        scores, places = score(outcomes[kept[pieces]], pasts[kept[pieces]]), range(pieces.shape[1])
        totals = scores[:, places, list(permutations(places))].sum(axis=2)
        excesses.append(totals - totals[:, :1])  # the first arrangement is the observed one

    def one_sided(sign: int) -> tuple[float, float]:
        signed = [sign * excess for excess in excesses]
        bound = min(sum(np.log(np.exp(t * x).mean(axis=1)).sum() for x in signed) for t in TILTS)
        gained = -sum(x.mean(axis=1).sum() for x in signed)
        missed = sum(x.max(axis=1).sum() for x in signed)
        return bound, max(gained, 0) / max(gained + missed, 1e-12)

    log_bound, share = min(map(one_sided, signs))
    return Association(min(len(signs) * float(np.exp(min(log_bound, 0))), 1.0), len(kept), share)


def _pieces(groups: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Each group's rows, dealt at random into even pieces: a matrix for each size of piece."""
    rows = np.lexsort((rng.random(len(groups)), groups))
    _, group, counts = np.unique(groups[rows], return_inverse=True, return_counts=True)
    first, sizes = np.searchsorted(group, group), counts[group]
    place, n_pieces = np.arange(len(rows)) - first, (sizes + PIECE - 1) // PIECE
    piece: np.ndarray = first + place * n_pieces // sizes
    size = np.bincount(piece)[piece]
    return [rows[size == n].reshape(-1, n) for n in np.unique(size)]
