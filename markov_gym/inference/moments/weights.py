"""Share out the false-alarm budget: most goes to the few moments where memory usually shows."""

from collections import Counter
from itertools import compress

import numpy as np

from markov_gym.inference.moments.forward import Forward, ForwardKind
from markov_gym.inference.moments.past import Past, PastKind
from markov_gym.inference.moments.targets import Targets


def moment_weights(past: Past, order: int, targets: Targets, forward: Forward) -> np.ndarray:
    """A weight for each forward and past feature. None depends on how the two correlate."""
    owners = targets.owner[forward.columns]
    own = np.array([[s is target for s in past.signals] for target in targets.signals])[owners]
    kind = forward.kinds[:, None]
    is_lag, is_sum = past.kinds == PastKind.LAG, past.kinds == PastKind.SUM
    level = np.isin(kind, (ForwardKind.ERROR, ForwardKind.BOUNDED)) & (is_lag | is_sum)
    size = (kind == ForwardKind.SIZE) & (past.kinds == PastKind.SIZE)
    unbounded = np.isin(kind, (ForwardKind.ERROR, ForwardKind.UNSURE))
    longest_sum = is_sum & (past.last_lags == past.last_lags.max())
    families = (
        (0.35, unbounded & own & longest_sum),  # a hidden state that persists
        (0.15, level & own & (past.first_lags <= order)),  # a hidden rate of change
        (0.25, level),
        (0.05, size & own),
        (0.05, size),
        (0.15, np.ones_like(own)),
    )
    # A variable weighs the same however many columns it has, and near lags weigh more.
    widths = Counter(compress(past.signals, is_lag & (past.first_lags == order)))
    prior = np.outer(
        (forward.above_floor + 1e-3) / np.bincount(targets.owner)[owners],
        np.array([1 / widths[s] for s in past.signals])
        / (1 + np.maximum(past.first_lags - order, 0)),
    )
    weights = sum(
        share * where * prior / prior[where].sum() for share, where in families if where.any()
    )
    return weights / np.sum(weights)
