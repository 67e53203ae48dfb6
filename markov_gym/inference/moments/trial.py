"""Train networks with less data, all the data, or extra history, and score them alike."""

import numpy as np

from markov_gym.inference.moments.past import PastKind
from markov_gym.inference.moments.screen import N_FOLDS, Problem, Screen
from markov_gym.inference.moments.window import Whitener, spread_sample
from markov_gym.learners.network import Network

MAX_ROWS = 20_000
MIN_HELD_OUT = 1500
N_POINTERS = 8
N_BLOCKS = 30
# Errors below this share of a target's one-step change count as none.
EXACT = 0.02


class Trial:
    """The networks learn what a linear forecast leaves of the suspect targets.

    Losses have a column for each suspect, and a row for each block of held-out steps.

    Attributes:
        screen_losses: The first stage's losses on the same steps.
    """

    def __init__(
        self, problem: Problem, screen: Screen, suspects: list[int], rng: np.random.Generator
    ) -> None:
        targets, design = problem.targets, problem.design
        sample = spread_sample(problem.rows, MAX_ROWS, rng)
        rows, self._folds = problem.rows[sample], problem.folds[sample]
        self._n_tested = min(-(-MIN_HELD_OUT * N_FOLDS // len(rows)), N_FOLDS)
        self._seed = int(rng.integers(2**63))

        columns = np.flatnonzero(np.isin(targets.owner, suspects))
        self._membership = targets.owner[columns, None] == np.array(suspects)
        self._known = targets.known[sample][:, columns]
        self._outputs = problem.beyond_linear()[sample][:, columns]
        errors, graded = screen.errors[sample][:, columns], targets.graded[columns]
        # A few collisions would decide a squared loss, so errors beyond these count less.
        self._bends = np.where(graded, np.hypot(3 * np.abs(errors).mean(axis=0), 5 * EXACT), 1e3)
        spread = np.where(graded, np.abs(self._outputs).mean(axis=0), self._outputs.std(axis=0))
        self._scale = np.hypot(spread, EXACT).astype(np.float32)
        self.screen_losses = self._block_losses(errors[self._folds < self._n_tested])

        raw = design.window(rows)
        linear = design.linear(raw)
        self._inputs = _softened(np.hstack([raw, linear[:, 1:], linear @ design.forecasts]))
        pointers = _pointers(problem, screen, suspects)
        history = np.vstack([problem.past(part)[:, pointers] for part in np.array_split(rows, 10)])
        history = history - linear @ np.linalg.lstsq(linear, history, rcond=1e-5)[0]
        self._history = _softened(Whitener(history)(history))

    def losses(self, share: float) -> np.ndarray:
        """Held-out losses from the window, after training on a ``share`` of the other folds."""
        return self._held_out_losses(self._networks(self._inputs, share), self._inputs)

    def losses_with_history(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of networks that also get the history; and theirs when it is blanked out."""
        inputs, blanked = (np.hstack([self._inputs, self._history * on]) for on in (1, 0))
        networks = self._networks(inputs, 1.0)
        return self._held_out_losses(networks, inputs), self._held_out_losses(networks, blanked)

    def _networks(self, inputs: np.ndarray, share: float) -> list[Network]:
        rng = np.random.default_rng(self._seed)
        limits = (self._bends / self._scale).astype(np.float32)
        networks = []
        for fold in range(self._n_tested):
            train = np.flatnonzero(self._folds != fold)
            train = train[: int(share * len(train))]
            network = Network(inputs.shape[1], len(limits), rng)
            networks.append(network.fit(inputs[train], self._outputs[train] / self._scale, limits))
        return networks

    def _held_out_losses(self, networks: list[Network], inputs: np.ndarray) -> np.ndarray:
        parts = [net.predict(inputs[self._folds == fold]) for fold, net in enumerate(networks)]
        predicted = np.concatenate(parts) * self._scale
        outputs, known = self._outputs[: len(predicted)], self._known[: len(predicted)]
        # Shrinking undoes overfitting to noise, which would look like room to learn.
        losses = np.array(
            [self._block_losses((outputs - t * predicted) * known) for t in np.linspace(0, 1, 6)]
        )
        return losses[losses.sum(axis=1).argmin(axis=0), :, np.arange(losses.shape[2])].T

    def _block_losses(self, errors: np.ndarray) -> np.ndarray:
        """Cauchy losses, in blocks long enough to be nearly independent."""
        losses = self._bends**2 * np.log1p(np.square(errors / self._bends))
        losses = losses @ (self._membership / self._membership.sum(axis=0))
        blocks = np.array_split(losses, min(N_BLOCKS, len(losses)))
        return np.array([block.mean(axis=0) for block in blocks]) + EXACT**2


def _softened(values: np.ndarray) -> np.ndarray:
    return 3 * np.arcsinh(values / 3)


def _pointers(problem: Problem, screen: Screen, suspects: list[int]) -> np.ndarray:
    """The past features to add: the step before the window, and those the screen points to."""
    past = problem.past
    bounds = screen.moments.log_bounds[np.isin(screen.owners, suspects)].min(axis=0)
    adjacent = (past.last_lags == problem.order) & (past.kinds == PastKind.LAG)
    strongest = np.argsort(bounds)[:N_POINTERS]
    return np.union1d(np.flatnonzero(adjacent), strongest[bounds[strongest] < 0])
