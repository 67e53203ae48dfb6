"""How much correlation the learner's own errors could cause.

If the window is enough, the two residuals correlate only through what both regressions failed to
learn. By Cauchy-Schwarz that is at most the root of the product of their unlearned shares. Those
are estimated from what the ridge found, and from what challengers still find in its residuals.
"""

import numpy as np

from markov_gym.forecasting.chunks import FittedResiduals, Threads
from markov_gym.forecasting.group_means import held_out_means
from markov_gym.forecasting.network import Network
from markov_gym.inference.residuals.fit import Fit, Steps
from markov_gym.inference.residuals.forward import Forward, ForwardKind
from markov_gym.inference.residuals.past import Past
from markov_gym.inference.series import spread_sample

CHANCE_STEPS = 20
MAX_WHITENED = 200
# The kurtosis up to which an error looks like plain noise; a Gaussian's is 3.
LIGHT_TAIL = 4


class Audit:
    """The unlearned share of each residual. ``challenge`` can only raise them.

    Attributes:
        network_gains: The share of each challenged forward feature that the network forecast.
    """

    def __init__(
        self, steps: Steps, fit: Fit, forward: Forward, past: Past, backward: FittedResiduals
    ) -> None:
        self._steps, self._fit, self._forward, self._past = steps, fit, forward, past
        self._backward, settings = backward, steps.settings
        # A gain of a few steps' worth is chance.
        self._found, self._found_of_past = (
            np.maximum(gains - CHANCE_STEPS / len(steps.rows), 0)
            for gains in (fit.nonlinear_gains(), backward.nonlinear_gains())
        )
        squares = np.square(fit.errors, dtype=np.float64)
        self._errors = squares.mean(axis=0)
        kurtosis = np.square(squares).mean(axis=0) / (np.square(self._errors) + 1e-30)
        self._multiples = settings.multiple_per_input * fit.n_inputs / steps.order
        self._multiples += settings.heavy_tail_multiple * (
            1 - LIGHT_TAIL / np.maximum(kurtosis, LIGHT_TAIL)
        )
        self._gains, self.network_gains = np.zeros((2, len(forward.kinds)))
        self._gains_of_past = np.zeros(len(past.features))

    def forward_shares(self) -> np.ndarray:
        """A feature inherits its error's share, and an error that of the dynamics as a whole."""
        forward, targets, settings = self._forward, self._steps.targets, self._steps.settings
        columns, gains = forward.columns, self._gains
        found = self._found[columns]
        found[forward.is_shape] = np.maximum(
            found[forward.is_shape], forward.shapes.nonlinear_gains
        )
        shares = self._multiples[columns] * found
        shares += settings.challenger_multiple * np.maximum(gains, gains[columns])
        observed = np.array([s.role == "observation" for s in targets.signals])[targets.owner]
        sizes = self._errors * observed
        overall = shares[: len(sizes)] @ sizes / (sizes.sum() + settings.noise_floor**2)
        shares = np.minimum(np.maximum(shares, overall), 1)
        # A learner's errors bunch where it is worst, so they show more in the error's size.
        return np.where(forward.kinds == ForwardKind.SIZE, np.sqrt(shares), shares)

    def allowances(self) -> np.ndarray:
        """For each moment, the correlation that counts as none."""
        forward, settings = self.forward_shares()[:, None], self._steps.settings
        backward = np.outer(self._multiples[self._forward.columns], self._found_of_past)
        backward += settings.challenger_multiple * self._gains_of_past
        is_outcome = [f.signal.role in ("observation", "reward") for f in self._past.features]
        invisible = settings.steps_per_input * self._fit.n_inputs / len(self._steps.rows)
        least = np.maximum(
            forward * settings.backward_ratio * is_outcome, np.minimum(forward, invisible)
        )
        return np.sqrt(forward * np.clip(backward, least, 1))

    def challenge(
        self, features: np.ndarray, pasts: np.ndarray, rng: np.random.Generator, threads: Threads
    ) -> None:
        """Try to predict these residuals from the window, with a network and with tables."""
        steps = self._steps
        features = np.union1d(features, self._forward.columns[features])
        pasts = np.unique(pasts)
        sample = spread_sample(len(steps.rows), steps.settings.max_sampled_steps, rng)
        seen = steps.series.role_codes("observation")

        def gather(number: int) -> tuple[np.ndarray, np.ndarray]:
            chunk = steps.chunks[number]
            first, end = np.searchsorted(sample, [chunk.span.start, chunk.span.stop])
            kept = sample[first:end] - chunk.span.start
            linear = self._fit.design(chunk)[kept, : self._fit.n_inputs]
            raw = steps.window(chunk.rows[kept], slice(steps.settings.max_window_columns))
            # A frame that repeats exactly was often dropped, and no smooth function sees that.
            stale = np.diff(seen[chunk.rows[kept, None] - np.arange(steps.order)]) == 0
            forecasts = linear @ self._fit.forecasts
            inputs = np.hstack([raw, linear[:, 1:MAX_WHITENED], forecasts, 3.0 * stale])
            sides = self._forward(chunk)[:, features], self._backward(chunk)[:, pasts]
            return 3 * np.arcsinh(inputs / 3), np.hstack(sides)[kept]

        parts = zip(*threads.map(gather, range(len(steps.chunks))), strict=True)
        inputs, residuals = (np.vstack(part).astype(np.float32) for part in parts)
        residuals /= residuals.std(axis=0) + 1e-9
        by_network = _network_gains(inputs, residuals, steps.settings.network_steps, rng)
        self.network_gains[features] = by_network[: len(features)]
        gains = np.maximum(by_network, self._table_gains(sample, residuals))
        self._gains[features], self._gains_of_past[pasts] = np.split(gains, [len(features)])

    def _table_gains(self, sample: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """The share of each residual that steps with the same observation have in common.

        Smooth features cannot tell hundreds of states apart, but their own means can.
        """
        steps, gains = self._steps, np.zeros(residuals.shape[1])
        seen, rows = steps.series.role_codes("observation"), steps.rows[sample]
        for groups in seen[rows], seen[rows - steps.order + 1], steps.cells[sample]:
            products = residuals * held_out_means(groups, steps.folds[sample], residuals)
            # Each pair of steps enters twice, which doubles the variance.
            beyond_chance = products.sum(axis=0) - 2 * np.sqrt(2 * np.square(products).sum(axis=0))
            gains = np.maximum(gains, beyond_chance / len(rows))
        return gains


def _network_gains(
    inputs: np.ndarray, residuals: np.ndarray, n_steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Single steps are held out, not episodes: history too learns from the steps just before."""
    held_out = rng.permutation(len(inputs)) % 3 == 0
    network = Network(inputs.shape[1], residuals.shape[1], rng)
    network.fit(inputs[~held_out], residuals[~held_out], n_steps)
    wanted, forecasts = residuals[held_out], network.predict(inputs[held_out])
    norms = np.linalg.norm(wanted, axis=0) * np.linalg.norm(forecasts, axis=0)
    correlations = np.einsum("ij,ij->j", wanted, forecasts) / (norms + 1e-12)
    return np.square(np.maximum(correlations - 2 / np.sqrt(len(wanted)), 0))
