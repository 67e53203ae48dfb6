"""Second learners that try to predict the ridge's residuals from the same window.

Whatever they find, the ridge had failed to learn. ``audit.py`` turns that into an allowance.
"""

from collections.abc import Iterator

import numpy as np

from markov_gym.forecasting.chunks import Chunk, FittedResiduals, Threads
from markov_gym.forecasting.group_means import held_out_means
from markov_gym.forecasting.held_out import NETWORK_UPDATES
from markov_gym.forecasting.network import Network
from markov_gym.inference.residuals.audit import ChallengerGains
from markov_gym.inference.residuals.features.forward import ForwardFeatures
from markov_gym.inference.residuals.features.past import PastFeatures
from markov_gym.inference.residuals.regression.fit import WindowFit
from markov_gym.inference.residuals.regression.sample import StepSample
from markov_gym.inference.series import spread_sample

# The network sees the raw window anyway, so the later whitened columns would only slow it.
MAX_WHITENED_INPUTS = 200
# A challenger's gain counts only beyond this many standard errors.
CHANCE_Z = 2


class Challengers:
    """A small network, and the means of steps in the same state, on the residuals of suspects.

    Args:
        suspects: The forward and the past feature of each moment to audit.
    """

    def __init__(
        self,
        steps: StepSample,
        fit: WindowFit,
        forward: ForwardFeatures,
        past: PastFeatures,
        backward: FittedResiduals,
        suspects: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        threads: Threads,
    ) -> None:
        self._forward = forward
        self._past = past
        self._forward_features = _forward_features(steps, fit, forward, suspects[0])
        self._past_features = np.unique(suspects[1])
        sample = spread_sample(len(steps.rows), steps.settings.max_sampled_steps, rng)

        def gather(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
            first, end = np.searchsorted(sample, [chunk.span.start, chunk.span.stop])
            kept = sample[first:end] - chunk.span.start
            forward_residuals = forward(chunk)[:, self._forward_features]
            backward_residuals = backward(chunk, self._past_features)
            residuals = np.hstack([forward_residuals, backward_residuals])
            return _network_inputs(steps, fit, chunk, kept), residuals[kept]

        parts = list(threads.map(gather, steps.chunks))
        self._inputs = np.vstack([inputs for inputs, _ in parts]).astype(np.float32)
        self._residuals = np.vstack([residuals for _, residuals in parts]).astype(np.float32)
        self._residuals /= self._residuals.std(axis=0) + 1e-9
        self._table_gains = _table_gains(steps, sample, self._residuals)

    def stages(self, rng: np.random.Generator) -> Iterator[ChallengerGains]:
        """The gains early in the network's training, and then at its end.

        They are measured on a held-out third. Single steps are held out, not episodes: history
        too learns from the steps just before.
        """
        is_held_out = rng.permutation(len(self._inputs)) % 3 == 0
        network = Network(self._inputs.shape[1], self._residuals.shape[1], rng)
        training = network.training(
            self._inputs[~is_held_out], self._residuals[~is_held_out], NETWORK_UPDATES
        )
        for count in training:
            if count in (NETWORK_UPDATES // 8, NETWORK_UPDATES):
                forecasts = network.predict(self._inputs[is_held_out])
                yield self._gains(_squared_correlations(self._residuals[is_held_out], forecasts))

    def _gains(self, network_gains: np.ndarray) -> ChallengerGains:
        best_gains = np.maximum(network_gains, self._table_gains)
        n_forward = len(self._forward_features)
        gains = ChallengerGains.zeros(self._forward, self._past)
        gains.forward[self._forward_features] = best_gains[:n_forward]
        gains.backward[self._past_features] = best_gains[n_forward:]
        gains.forward_by_network[self._forward_features] = network_gains[:n_forward]
        return gains


def _forward_features(
    steps: StepSample, fit: WindowFit, forward: ForwardFeatures, suspects: np.ndarray
) -> np.ndarray:
    """The suspects, the errors that they are made from, and the largest errors.

    The last show how hard the dynamics are as a whole.
    """
    mean_squares = np.square(fit.errors).mean(axis=0).round(3)
    largest = np.argsort(-mean_squares, kind="stable")[: steps.settings.n_audited // 3]
    return np.unique(np.concatenate([suspects, forward.columns[suspects], largest]))


def _network_inputs(
    steps: StepSample, fit: WindowFit, chunk: Chunk, kept: np.ndarray
) -> np.ndarray:
    """The raw and the whitened window, the linear forecasts, and which frames are repeats."""
    rows = chunk.rows[kept]
    raw = steps.window(rows, slice(steps.settings.max_window_columns))
    linear = fit.design(chunk)[kept, : fit.n_inputs]
    whitened = linear[:, 1:MAX_WHITENED_INPUTS]
    forecasts = linear @ fit.forecast_slopes
    # A frame that repeats exactly was often dropped, and no smooth function sees that.
    frames = steps.series.role_codes("observation")[rows[:, None] - np.arange(steps.order)]
    is_repeat = np.diff(frames) == 0
    soft_limit = 3.0  # standard deviations, past which an input grows only as its logarithm
    inputs = np.hstack([raw, whitened, forecasts, np.where(is_repeat, soft_limit, 0)])
    return soft_limit * np.arcsinh(inputs / soft_limit)


def _squared_correlations(actual: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
    """Column by column, less what chance could give."""
    norms = np.linalg.norm(actual, axis=0) * np.linalg.norm(forecasts, axis=0)
    correlations = np.einsum("ij,ij->j", actual, forecasts) / (norms + 1e-12)
    return np.square(np.maximum(correlations - CHANCE_Z / np.sqrt(len(actual)), 0))


def _table_gains(steps: StepSample, sample: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The share of each residual that steps in the same state have in common.

    Smooth features cannot tell hundreds of states apart, but their own means can. The state is in
    turn the newest observation, the oldest, and the whole window.
    """
    observations = steps.series.role_codes("observation")
    rows = steps.rows[sample]
    gains = np.zeros(residuals.shape[1])
    for states in (observations[rows], observations[rows - steps.order + 1], steps.cells[sample]):
        if np.bincount(states).max() == 1:  # no state comes twice
            continue
        products = residuals * held_out_means(states, steps.folds[sample], residuals)
        # Each pair of steps enters twice, which doubles the variance.
        standard_error = np.sqrt(2 * np.square(products).sum(axis=0))
        beyond_chance = products.sum(axis=0) - CHANCE_Z * standard_error
        gains = np.maximum(gains, beyond_chance / len(rows))
    return gains
