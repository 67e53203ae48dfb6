"""Share out the level: most goes to the few moments where memory usually shows."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from itertools import count

import numpy as np

from markov_gym.inference.residuals.fit import Steps
from markov_gym.inference.residuals.forward import Forward, ForwardKind
from markov_gym.inference.residuals.past import Past, PastKind


def moment_weights(steps: Steps, forward: Forward, past: Past) -> np.ndarray:
    """A weight for each forward and past feature. None depends on how the two correlate."""
    number = {signal: i for i, signal in enumerate(steps.targets.signals)}
    own = forward.owners[:, None] == [number.get(f.signal, -1) for f in past.features]
    kind = forward.kinds[:, None]
    is_error = np.isin(kind, (ForwardKind.ERROR, ForwardKind.BOUNDED))
    is_lag, is_sum = past.kinds == PastKind.LAG, past.kinds == PastKind.SUM
    echo = np.arange(len(kind))[:, None] == past.echoed
    same_size = own & (kind == ForwardKind.SIZE) & (past.kinds == PastKind.SIZE)
    graded, places = steps.targets.graded[forward.columns, None], np.full(len(is_sum), -1)
    places[is_sum] = _places(steps.variables.history.signals)
    same_column = _places(steps.targets.owner.tolist())[forward.columns, None] == places
    families = (
        own & same_column & (kind == np.where(graded, ForwardKind.ERROR, ForwardKind.WEIGHTED)),
        is_error & is_lag & (past.first_lags == steps.order),
        same_size | echo,
        is_error & (is_lag | is_sum | (past.kinds >= PastKind.FIRST)),
        np.ones_like(own),
    )
    # A variable weighs the same however many columns it has, and near lags weigh more.
    widths = Counter(steps.variables.history.signals)
    prior = np.outer(
        (forward.above_floor + 1e-3) / np.bincount(steps.targets.owner)[forward.owners],
        np.array([1 / widths.get(f.signal, 1) for f in past.features])
        / (1 + np.maximum(past.first_lags - steps.order, 0)),
    )
    weights = sum(
        share * where * prior / prior[where].sum()
        for share, where in zip(steps.settings.budget, families, strict=True)
        if where.any()
    )
    return weights / np.sum(weights)


def _places(owners: Iterable[Hashable]) -> np.ndarray:
    """Each column's position among those of its own variable."""
    counters: defaultdict[Hashable, count[int]] = defaultdict(count)
    return np.array([next(counters[owner]) for owner in owners])
