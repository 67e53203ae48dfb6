"""The second stage: is it memory, or does history only help a learner that is still learning?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from markov_gym.inference.chunks import Threads
from markov_gym.inference.network import Network
from markov_gym.inference.screen import N_FOLDS, Problem, Screen
from markov_gym.inference.window import Whitener, spread_sample

MAX_ROWS = 20_000
MIN_HELD_OUT = 1500
N_POINTERS = 8
N_BLOCKS = 30
# The learner is the limit if a network, or twice the data, cuts its error by this share.
LIMITED_GAIN = 0.1
# History must then cut the error by more than this many doublings of the data would.
DOUBLINGS = 1.5
# Errors below this share of a target's one-step change count as none.
EXACT = 0.02
DEBUG = False


@dataclass(frozen=True)
class Confirmation:
    """For one target that the learner limits: the evidence, and the cut that it asked for."""

    pvalue: float
    required_share: float


def confirm(
    problem: Problem,
    screen: Screen,
    suspects: list[int],
    rng: np.random.Generator,
    threads: Threads,
) -> dict[int, Confirmation]:
    """Test again each suspect target that the learner limits; the screen stands for the others."""
    trial = _Trial(problem, screen, suspects, rng)
    seed = int(rng.integers(2**63))
    shares = [(0.5, False), (1.0, False)]
    half, full = threads.map(lambda setting: trial.losses(*setting, seed), shares)
    ridge = trial.block_losses(screen.errors[trial.held_out][:, trial.columns])

    def gain(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return 1 - after.sum(axis=0) / before.sum(axis=0)

    best = np.where(full.sum(axis=0) < ridge.sum(axis=0), full, ridge)
    learning = np.maximum(
        gain(ridge, full), np.where(gain(ridge, full) > -LIMITED_GAIN, gain(half, full), 0)
    )
    limited = np.maximum(learning, np.median(learning)) > LIMITED_GAIN
    if DEBUG:
        print("   names", [problem.targets.signals[t].name for t in suspects])
        print(
            "   ridge",
            ridge.mean(0).round(4),
            "\n   net/ridge",
            gain(ridge, full).round(2),
            "\n   double",
            gain(half, full).round(2),
        )
    if not limited.any():
        return {}
    informed = trial.losses(1.0, True, seed)
    if DEBUG:
        print("   hist", gain(best, informed).round(2))
    doubling = np.log(half.sum(axis=0) / full.sum(axis=0))
    margins = np.maximum(DOUBLINGS * doubling, -np.log1p(-LIMITED_GAIN))
    confirmations = {}
    for i in np.flatnonzero(limited):
        relative = best[:, i] / best[:, i].mean() - informed[:, i] / informed[:, i].mean()
        error = relative.std(ddof=1) / np.sqrt(len(relative))
        excess = np.log(best[:, i].sum() / informed[:, i].sum()) - margins[i]
        pvalue = stdtr(len(relative) - 1, -excess / max(error, 1e-9)) * limited.sum()
        required = -np.expm1(-margins[i] - 3 * error)
        confirmations[suspects[i]] = Confirmation(float(min(pvalue, 1)), float(required))
    return confirmations


class _Trial:
    """Trains networks on what a linear forecast leaves, and scores them on held-out folds."""

    def __init__(
        self, problem: Problem, screen: Screen, suspects: list[int], rng: np.random.Generator
    ) -> None:
        targets, design = problem.targets, problem.design
        sample = spread_sample(problem.rows, MAX_ROWS, rng)
        rows, self._folds = problem.rows[sample], problem.folds[sample]
        self._n_tested = min(-(-MIN_HELD_OUT * N_FOLDS // len(rows)), N_FOLDS)
        self.held_out = sample[self._folds < self._n_tested]
        self.columns = np.flatnonzero(np.isin(targets.owner, suspects))
        self._membership = targets.owner[self.columns, None] == np.array(suspects)
        self._known = targets.known[sample][:, self.columns]
        self._outputs = problem.beyond_linear()[sample][:, self.columns]
        self._scale = np.hypot(self._outputs.std(axis=0), EXACT)

        raw = design.window(rows)
        linear = design.linear(raw)
        self._inputs = np.clip(np.hstack([raw, linear[:, 1:]]), -8, 8)
        pointers = _pointers(problem, screen, suspects)
        history = np.vstack([problem.past(part)[:, pointers] for part in np.array_split(rows, 10)])
        history = history - linear @ np.linalg.lstsq(linear, history, rcond=1e-5)[0]
        self._history = np.clip(Whitener(history)(history), -8, 8)

    def losses(self, share: float, with_history: bool, seed: int) -> np.ndarray:
        """Held-out losses after training on a ``share`` of the other folds."""
        rng = np.random.default_rng(seed)
        inputs = np.hstack([self._inputs, self._history]) if with_history else self._inputs
        parts = []
        for fold in range(self._n_tested):
            train = np.flatnonzero(self._folds != fold)
            train = train[: int(share * len(train))]
            network = Network(inputs.shape[1], len(self.columns), rng)
            network.fit(inputs[train], self._outputs[train] / self._scale)
            parts.append(network.predict(inputs[self._folds == fold]) * self._scale)
        predicted = np.concatenate(parts)
        outputs, known = self._outputs[: len(predicted)], self._known[: len(predicted)]
        # Shrinking undoes overfitting to noise, which would look like room to learn.
        trust = np.sum(predicted * outputs, axis=0) / (np.sum(predicted**2, axis=0) + 1e-12)
        return self.block_losses((outputs - np.clip(trust, 0, 1) * predicted) * known)

    def block_losses(self, errors: np.ndarray) -> np.ndarray:
        """Mean squared error of each suspect, in blocks long enough to be nearly independent."""
        squares = np.square(errors) @ (self._membership / self._membership.sum(axis=0))
        blocks = np.array_split(squares, min(N_BLOCKS, len(squares)))
        return np.array([block.mean(axis=0) for block in blocks]) + EXACT**2


def _pointers(problem: Problem, screen: Screen, suspects: list[int]) -> np.ndarray:
    """The past features to add: the step before the window, and those the screen points to."""
    past = problem.past
    bounds = screen.moments.log_bounds[np.isin(screen.owners, suspects)].min(axis=0)
    adjacent = (
        (past.first_lags == problem.order) & (past.last_lags == problem.order) & (past.kinds == 0)
    )
    strongest = np.argsort(bounds)[:N_POINTERS]
    return np.union1d(np.flatnonzero(adjacent), strongest[bounds[strongest] < 0])
