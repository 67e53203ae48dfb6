"""Share out the level: most goes to the few moments where memory usually shows."""

from collections import Counter

import numpy as np

from markov_gym.inference.codes import places_within
from markov_gym.inference.residuals.features.forward import ForwardFeatures, ForwardKind
from markov_gym.inference.residuals.features.past import PastFeatures, PastKind
from markov_gym.inference.residuals.regression.sample import StepSample


def moment_weights(steps: StepSample, forward: ForwardFeatures, past: PastFeatures) -> np.ndarray:
    """A weight for each forward and past feature. None depends on how the two correlate.

    Each family of moments has a fixed share of the level, which its members split by a prior.
    """
    prior = _prior(steps, forward, past)
    weights = np.zeros(prior.shape)
    families = _families(steps, forward, past)
    for share, is_member in zip(steps.settings.family_shares, families, strict=True):
        if is_member.any():
            weights += np.where(is_member, share * prior / prior[is_member].sum(), 0)
    return weights / weights.sum()


def _families(steps: StepSample, forward: ForwardFeatures, past: PastFeatures) -> list[np.ndarray]:
    """Masks over the moments, in the order of ``Settings.family_shares``."""
    targets = steps.targets
    target_numbers = {signal: i for i, signal in enumerate(targets.signals)}
    past_owners = [target_numbers.get(feature.signal, -1) for feature in past.features]
    is_same_variable = forward.owners[:, None] == past_owners
    kinds = forward.kinds[:, None]
    is_error = np.isin(kinds, (ForwardKind.ERROR, ForwardKind.BOUNDED))

    # A category has several columns, and each is paired with its own sum.
    sum_places = np.full(len(past.features), -1)
    sum_places[past.kinds == PastKind.SUM] = places_within(steps.variables.history.signals)
    target_places = places_within(targets.owner.tolist())[forward.columns, None]
    is_graded = targets.is_graded[forward.columns, None]
    is_best_form = kinds == np.where(is_graded, ForwardKind.ERROR, ForwardKind.WEIGHTED)
    own_sum = is_same_variable & (target_places == sum_places) & is_best_form

    nearest_lag = is_error & (past.kinds == PastKind.LAG) & (past.first_lags == steps.order)

    own_size = is_same_variable & (kinds == ForwardKind.SIZE) & (past.kinds == PastKind.SIZE)
    own_residual = np.arange(len(kinds))[:, None] == past.forward_features

    is_single = ~np.isin(past.kinds, (PastKind.SIZE, PastKind.PRODUCT, PastKind.RESIDUAL))
    everything = np.ones_like(own_sum)
    return [own_sum, nearest_lag, own_size | own_residual, is_error & is_single, everything]


def _prior(steps: StepSample, forward: ForwardFeatures, past: PastFeatures) -> np.ndarray:
    """A variable weighs the same however many columns it has, and near lags weigh more."""
    target_widths = np.bincount(steps.targets.owner)[forward.owners]
    forward_prior = (forward.above_floor + 1e-3) / target_widths
    widths = Counter(steps.variables.history.signals)
    column_shares = np.array([1 / widths.get(feature.signal, 1) for feature in past.features])
    steps_before_window = np.maximum(past.first_lags - steps.order, 0)
    return np.outer(forward_prior, column_shares / (1 + steps_before_window))
