"""How much correlation the learner's own errors could cause.

If the window is enough, a forward and a backward residual correlate only through what both
regressions failed to learn. Call those shares of the two residuals' variances u and v. By the
Cauchy-Schwarz inequality,

    |correlation| <= sqrt(u v).

That bound is the moment's *allowance*, and only the excess over it counts as evidence. The shares
are unknown, so each is estimated as

    a * (the ridge's gain over a linear fit) + b * (a challenger's gain over the ridge).

A gain is the share of the squared error that the better learner removes. The first term says that
a fixed set of features which found much has probably missed some too. The second is measured by
``challengers.py``, and is zero until then. The multiples are in ``Settings``; they were tuned, and
are not proved. A table has nothing to learn, so there u = v = 0.
"""

from typing import NamedTuple

import numpy as np

from markov_gym.forecasting.chunks import FittedResiduals
from markov_gym.inference.residuals.features.forward import ForwardFeatures, ForwardKind
from markov_gym.inference.residuals.features.past import PastFeatures
from markov_gym.inference.residuals.regression.fit import WindowFit
from markov_gym.inference.residuals.regression.sample import StepSample

# On n steps, the best of the ridge's penalties gains up to about this over n by chance.
CHANCE_GAIN_STEPS = 20
# Up to this kurtosis an error looks like plain noise. A Gaussian's is 3.
MAX_LIGHT_KURTOSIS = 4


class ChallengerGains(NamedTuple):
    """The share of each feature's residual that a second learner predicts from the window.

    Attributes:
        forward: By the best challenger, for each forward feature; 0 where none was tried.
        backward: The same for each past feature.
        forward_by_network: As ``forward``, by the network alone.
    """

    forward: np.ndarray
    backward: np.ndarray
    forward_by_network: np.ndarray

    @classmethod
    def zeros(cls, forward: ForwardFeatures, past: PastFeatures) -> "ChallengerGains":
        n_forward = len(forward.kinds)
        return cls(np.zeros(n_forward), np.zeros(len(past.kinds)), np.zeros(n_forward))


class Audit:
    """Estimates the unlearned shares u and v of one order's residuals."""

    def __init__(
        self,
        steps: StepSample,
        fit: WindowFit,
        forward: ForwardFeatures,
        past: PastFeatures,
        backward: FittedResiduals,
    ) -> None:
        self._settings = steps.settings
        self._forward = forward
        n_steps = len(steps.rows)
        chance_gain = CHANCE_GAIN_STEPS / n_steps

        # A forward feature inherits the ridge's gain from its target, unless it has a larger one.
        target_gains = np.maximum(fit.nonlinear_gains() - chance_gain, 0)
        self._forward_ridge_gains = target_gains[forward.columns]
        self._forward_ridge_gains[forward.is_bounded] = np.maximum(
            self._forward_ridge_gains[forward.is_bounded], forward.bounded.nonlinear_gains
        )
        self._backward_ridge_gains = np.maximum(backward.nonlinear_gains() - chance_gain, 0)
        self._ridge_multiples = _ridge_multiples(steps, fit)[forward.columns]

        mean_squares = np.square(fit.errors, dtype=np.float64).mean(axis=0)
        self._observation_errors = np.where(steps.targets.has_role("observation"), mean_squares, 0)
        past_roles = [feature.signal.role for feature in past.features]
        self._is_past_outcome = np.isin(past_roles, ("observation", "reward"))
        # No learner shows structure that is worth less than a few steps for each input.
        self._undetectable_share = steps.settings.steps_per_input * fit.n_inputs / n_steps

    def allowances(self, gains: ChallengerGains) -> np.ndarray:
        """sqrt(u v), with a row for each forward feature and a column for each past feature."""
        forward_shares = self.forward_shares(gains)[:, None]
        backward_shares = self._backward_shares(gains, forward_shares)
        return np.sqrt(forward_shares * backward_shares)

    def forward_shares(self, gains: ChallengerGains) -> np.ndarray:
        """u, for each forward feature."""
        # What a challenger finds in an error is in every feature made from that error too.
        challenger_gains = np.maximum(gains.forward, gains.forward[self._forward.columns])
        shares = self._ridge_multiples * self._forward_ridge_gains
        shares += self._settings.challenger_multiple * challenger_gains

        # Hard dynamics are hard in every variable, so no share is below the observations' mean.
        errors = self._observation_errors
        total_error = errors.sum() + self._settings.noise_floor**2
        mean_share = shares[: len(errors)] @ errors / total_error
        shares = np.minimum(np.maximum(shares, mean_share), 1)

        # A learner's errors bunch where it is worst, so they show more in the error's size.
        is_size = self._forward.kinds == ForwardKind.SIZE
        return np.where(is_size, np.sqrt(shares), shares)

    def _backward_shares(self, gains: ChallengerGains, forward_shares: np.ndarray) -> np.ndarray:
        """v, for each moment."""
        shares = np.outer(self._ridge_multiples, self._backward_ridge_gains)
        shares += self._settings.challenger_multiple * gains.backward

        # Old observations and rewards come from the same dynamics as the targets. Old actions
        # need not, which is why a delayed action is found even where the dynamics are hard.
        ratios = np.where(self._is_past_outcome, self._settings.backward_ratio, 0)
        from_dynamics = forward_shares * ratios
        undetectable = np.minimum(forward_shares, self._undetectable_share)
        return np.clip(shares, np.maximum(from_dynamics, undetectable), 1)


def _ridge_multiples(steps: StepSample, fit: WindowFit) -> np.ndarray:
    """The multiple a, for each target column.

    It grows with the inputs of one step, since a fixed set of features spans less in more
    dimensions. It also grows with the error's kurtosis, since few events teach a learner little.
    """
    settings = steps.settings
    squares = np.square(fit.errors, dtype=np.float64)
    kurtosis = np.square(squares).mean(axis=0) / (np.square(squares.mean(axis=0)) + 1e-30)
    tail_heaviness = 1 - MAX_LIGHT_KURTOSIS / np.maximum(kurtosis, MAX_LIGHT_KURTOSIS)
    for_inputs = settings.multiple_per_input * fit.n_inputs / steps.order
    return for_inputs + settings.heavy_tail_multiple * tail_heaviness
