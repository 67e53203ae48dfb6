"""Check the model against episodes that it has not seen, over many steps and to their ends."""

import numpy as np

from markov_gym.forecasting.smooth import SmoothRegression
from markov_gym.offline.bellman import Solver
from markov_gym.offline.model.simulator import Simulator
from markov_gym.offline.transitions import Transitions, distinct_rows

MAX_MODEL_ERROR = 0.1
TRAINING_SHARE, MAX_TRAINING_STEPS = 0.75, 20_000
N_PATHS, N_GROUPS = 200, 4
CRITICAL_Z = 2.5
SHORTEST, LONGEST = 10, 60
MAX_CHOICES, MAX_CLONED_STEPS = 32, 3_000


def held_out_model_error(steps: Transitions, solver: Solver) -> float:
    """By what share the model misses held-out returns or lifetimes; 0 if it may be chance.

    Paths are compared in groups that the model expects to fare alike, so noise averages out, and
    an error at good windows does not cancel one at bad windows.
    """
    random = solver.random
    training = steps.sample(min(TRAINING_SHARE, MAX_TRAINING_STEPS / len(steps)), random)
    simulator, held_out = Simulator(steps.select(training), random), steps.select(~training)
    openings = random.permutation(np.flatnonzero(held_out.opens))[: N_PATHS // 4]
    firsts = np.r_[openings, random.integers(len(held_out), size=N_PATHS - len(openings))]
    length = int(np.clip(2 * solver.horizon, SHORTEST, LONGEST))
    logged, drawn = _replay(held_out, np.tile(firsts, 2), simulator, length, solver)
    # Paths that start close together share steps, and so errors.
    lasts = held_out.last[firsts]
    clusters = lasts - (lasts - firsts) // (3 * length)
    # One draw forms the groups and the other is compared, or noise would pass for bias.
    return max(
        _relative_bias(real[:N_PATHS], simulated[:N_PATHS], simulated[N_PATHS:], clusters)
        for real, simulated in zip(logged, drawn, strict=True)
    )


def failure_in_words(error: float) -> str:
    return f"The learned model misses the returns or lengths of held-out episodes by {error:.0%}."


def _replay(
    steps: Transitions, firsts: np.ndarray, simulator: Simulator, length: int, solver: Solver
) -> tuple[np.ndarray, np.ndarray]:
    """The discounted return and lifetime from each first step: as logged, and in the model."""
    random, behaviour = solver.random, _Behaviour(steps, solver.random)
    lasts, windows = steps.last[firsts], steps.windows[steps.current[firsts]]
    logged, drawn = np.zeros((2, 2, len(firsts)))
    alive = np.ones(len(firsts))
    for t in range(length):
        in_log, weight = firsts + t <= lasts, solver.gamma**t
        # Past a terminal state the model may wrongly go on. Past a cut nothing is known.
        alive *= in_log | steps.terminal[lasts]
        rows = np.where(in_log, firsts + t, random.integers(len(steps), size=len(firsts)))
        logged += weight * in_log * np.array([steps.rewards[rows], in_log])
        going = np.flatnonzero(alive > 1e-3)
        if len(going):
            actions = behaviour.act(windows[going], rows[going])
            step = simulator.step(windows[going], actions, random.random(len(going)))
            drawn[:, going] += weight * alive[going] * np.array([step.rewards, np.ones(len(going))])
            alive[going] *= 1 - step.ending
            windows[going] = step.windows
    return logged, drawn


def _relative_bias(
    logged: np.ndarray, drawn: np.ndarray, expected: np.ndarray, clusters: np.ndarray
) -> float:
    groups = np.array_split(np.argsort(expected.astype(np.float32), kind="stable"), N_GROUPS)
    means = [_mean_and_variance((drawn - logged)[group], clusters[group]) for group in groups]
    biases, variances = np.transpose(means)
    bias, variance = _mean_and_variance(drawn - logged, clusters)
    # A group's bias is one of several chances to fail, so it must be clearer.
    in_a_group = (biases**2 > (CRITICAL_Z + 0.5) ** 2 * variances).any()
    clear = in_a_group or bias**2 > CRITICAL_Z**2 * variance
    size = max(np.abs(logged).mean(), np.abs(drawn).mean())
    return float(np.sqrt(max(np.mean(biases**2 - variances), 0)) / size) if clear else 0.0


def _mean_and_variance(errors: np.ndarray, clusters: np.ndarray) -> tuple[float, float]:
    """The mean, and its variance if errors in one cluster may be correlated."""
    centred = errors - errors.mean()
    squares = max(np.square(np.bincount(clusters, centred)).sum(), np.square(centred).sum())
    return errors.mean(), squares / len(errors) ** 2


class _Behaviour:
    """Repeats the logged actions, but for how the logging policy would react to other windows.

    A controller's actions answer the noise that it met. Replayed blindly under other noise, they
    would fail even a perfect model.
    """

    def __init__(self, steps: Transitions, random: np.random.Generator) -> None:
        self._random, self._taken = random, steps.taken
        self._choices, self._chosen = distinct_rows(steps.taken)
        self._finite = len(self._choices) <= MAX_CHOICES
        variables = steps.layout.action_variables
        self._numeric = np.repeat(
            [not v.n_categories for v in variables], [v.width for v in variables]
        )
        targets = np.eye(len(self._choices))[self._chosen] if self._finite else steps.taken
        windows = steps.windows[steps.current].astype(np.float64)
        rows = random.permutation(len(steps))[:MAX_CLONED_STEPS]
        self._clone = SmoothRegression(windows[rows], targets[rows].astype(np.float64), random)
        self._range = targets.min(axis=0), targets.max(axis=0)
        self._usual = self._expected(windows)

    def act(self, windows: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The actions at ``windows``, which stand in for those of the logged steps at ``rows``."""
        usual, here = self._usual[rows], self._expected(windows)
        if not self._finite:
            return np.clip(self._taken[rows] + self._numeric * (here - usual), *self._range)
        # A maximal coupling: the logged choice stands as often as the two distributions allow.
        chosen, each = self._chosen[rows], np.arange(len(rows))
        stands = self._random.random(len(rows)) * usual[each, chosen] <= here[each, chosen]
        gained = np.maximum(here - usual, 0).cumsum(axis=1)
        other = (gained >= self._random.random((len(rows), 1)) * gained[:, -1:]).argmax(axis=1)
        return self._choices[np.where(stands, chosen, other)]

    def _expected(self, windows: np.ndarray) -> np.ndarray:
        expected = np.clip(self._clone.predict(windows), *self._range)
        return (
            expected / (expected.sum(axis=1, keepdims=True) + 1e-12) if self._finite else expected
        )
