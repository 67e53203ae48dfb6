"""Split steps into folds. Neighbouring steps are alike, so they are held out together."""

import numpy as np


def stretches(episodes: np.ndarray, longest: int) -> np.ndarray:
    """Number the stretches: whole episodes, or pieces of at most ``longest`` of their steps.

    Args:
        episodes: Each step's episode, in rising order.

    >>> stretches(np.array([0, 0, 0, 1, 1]), longest=2).tolist()
    [0, 0, 1, 2, 2]
    """
    position = np.arange(len(episodes)) - np.searchsorted(episodes, episodes)
    return np.cumsum(position % max(longest, 1) == 0) - 1


def episode_folds(
    episodes: np.ndarray, n_folds: int, rng: np.random.Generator, pieces_per_fold: int = 1
) -> np.ndarray:
    """A fold for each step. An episode stays whole unless it outgrows a piece of a fold.

    Args:
        episodes: Each step's episode, in rising order.
    """
    pieces = stretches(episodes, len(episodes) // (n_folds * pieces_per_fold))
    sizes = np.bincount(pieces)
    shuffled = rng.permutation(len(sizes))
    middles = np.empty(len(sizes))
    middles[shuffled] = np.cumsum(sizes[shuffled]) - sizes[shuffled] / 2
    return (middles * n_folds / len(episodes)).astype(np.intp)[pieces]


def random_share(pieces: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """A mask of whole pieces, drawn at random, that hold about this share of the steps.

    Args:
        pieces: Each step's piece, as :func:`stretches` numbers them.

    >>> int(random_share(np.array([0, 0, 1, 1, 2, 2]), 1 / 3, np.random.default_rng(0)).sum())
    2
    """
    sizes = np.bincount(pieces)
    shuffled = rng.permutation(len(sizes))
    misses = np.abs(np.cumsum(sizes[shuffled]) - share * len(pieces))
    return np.isin(pieces, shuffled[: misses.argmin() + 1])
