"""Check the model against episodes that it has not seen, over many steps and to their ends."""

from typing import NamedTuple

import numpy as np

from markov_gym.forecasting.smooth import SmoothRegression
from markov_gym.offline.bellman import Solver
from markov_gym.offline.model.simulator import Simulator
from markov_gym.offline.transitions import Transitions, distinct_rows

# A model that misses by a larger share than this has failed.
MAX_MODEL_ERROR = 0.1
TRAINING_SHARE = 0.75
MAX_TRAINING_STEPS = 20_000
# The held-out paths, of which a quarter begin at the start of an episode if there are that many.
N_PATHS = 200
N_GROUPS = 4
SHORTEST_PATH = 10
LONGEST_PATH = 60
# A bias is clear from this many standard errors on. A group's is one of several chances to fail.
CRITICAL_Z = 2.5
CRITICAL_Z_IN_A_GROUP = 3.0
# Limits on the copy of the logging policy, for speed.
MAX_CLONED_ACTIONS = 32
MAX_CLONED_STEPS = 3_000


class _Totals(NamedTuple):
    """For each path, the discounted sum of its rewards, and that of its steps."""

    returns: np.ndarray
    lifetimes: np.ndarray


def held_out_model_error(steps: Transitions, solver: Solver) -> float:
    """By what share the model misses held-out returns or lifetimes; 0 if it may be chance.

    Paths are compared in groups that the model expects to fare alike, so noise averages out, and
    an error at good windows does not cancel one at bad windows.
    """
    random = solver.random
    training = steps.sample(min(TRAINING_SHARE, MAX_TRAINING_STEPS / len(steps)), random)
    simulator = Simulator(steps.select(training), random)
    held_out = steps.select(~training)
    openings = random.permutation(np.flatnonzero(held_out.opens))[: N_PATHS // 4]
    others = random.integers(len(held_out), size=N_PATHS - len(openings))
    firsts = np.concatenate([openings, others])
    length = int(np.clip(2 * solver.horizon, SHORTEST_PATH, LONGEST_PATH))
    # Paths that start close together share steps, and so errors.
    lasts = held_out.last[firsts]
    clusters = lasts - (lasts - firsts) // (3 * length)

    # Each path is simulated twice. One draw forms the groups and the other is compared, or noise
    # would pass for bias.
    logged, simulated = _replay(held_out, np.tile(firsts, 2), simulator, length, solver)
    errors = []
    for logged_totals, simulated_totals in zip(logged, simulated, strict=True):
        compared, expected = np.split(simulated_totals, 2)
        errors.append(_relative_bias(logged_totals[:N_PATHS], compared, expected, clusters))
    return max(errors)


def failure_in_words(error: float) -> str:
    return f"The learned model misses the returns or lengths of held-out episodes by {error:.0%}."


def _replay(
    steps: Transitions, firsts: np.ndarray, simulator: Simulator, length: int, solver: Solver
) -> tuple[_Totals, _Totals]:
    """The totals of the path from each first step: as logged, and in the model."""
    random = solver.random
    behaviour = _LoggingPolicy(steps, random)
    n_paths = len(firsts)
    lasts = steps.last[firsts]
    windows = steps.windows[steps.current[firsts]]
    logged = _Totals(np.zeros(n_paths), np.zeros(n_paths))
    simulated = _Totals(np.zeros(n_paths), np.zeros(n_paths))
    survival = np.ones(n_paths)
    for t in range(length):
        discount = solver.gamma**t
        is_logged = firsts + t <= lasts
        rows = np.where(is_logged, firsts + t, random.integers(len(steps), size=n_paths))
        logged.returns[is_logged] += discount * steps.rewards[rows[is_logged]]
        logged.lifetimes[is_logged] += discount

        # Past a terminal state the model may wrongly go on. Past a cut nothing is known.
        survival[~is_logged & ~steps.terminal[lasts]] = 0
        going = np.flatnonzero(survival > 1e-3)
        if not len(going):
            continue
        actions = behaviour.act(windows[going], rows[going])
        step = simulator.step(windows[going], actions, random.random(len(going)))
        simulated.returns[going] += discount * survival[going] * step.rewards
        simulated.lifetimes[going] += discount * survival[going]
        survival[going] *= 1 - step.ending
        windows[going] = step.windows
    return logged, simulated


def _relative_bias(
    logged: np.ndarray, simulated: np.ndarray, expected: np.ndarray, clusters: np.ndarray
) -> float:
    """``sqrt(mean over groups of (bias^2 - its variance))``, as a share of the totals' size."""
    errors = simulated - logged
    groups = np.array_split(np.argsort(expected.astype(np.float32), kind="stable"), N_GROUPS)
    by_group = [_mean_and_variance(errors[group], clusters[group]) for group in groups]
    group_biases, group_variances = np.transpose(by_group)
    bias, variance = _mean_and_variance(errors, clusters)
    is_clear_in_a_group = (group_biases**2 > CRITICAL_Z_IN_A_GROUP**2 * group_variances).any()
    is_clear_overall = bias**2 > CRITICAL_Z**2 * variance
    if not (is_clear_in_a_group or is_clear_overall):
        return 0.0
    squared_bias = max(np.mean(group_biases**2 - group_variances), 0)
    size = max(np.abs(logged).mean(), np.abs(simulated).mean())
    return float(np.sqrt(squared_bias) / size)


def _mean_and_variance(errors: np.ndarray, clusters: np.ndarray) -> tuple[float, float]:
    """The mean, and its variance if errors in one cluster may be correlated."""
    centred = errors - errors.mean()
    clustered_squares = np.square(np.bincount(clusters, centred)).sum()
    independent_squares = np.square(centred).sum()
    return errors.mean(), max(clustered_squares, independent_squares) / len(errors) ** 2


class _LoggingPolicy:
    """Repeats the logged actions, but for how the logging policy would react to other windows.

    A controller's actions answer the noise that it met. Replayed blindly under other noise, they
    would fail even a perfect model.
    """

    def __init__(self, steps: Transitions, random: np.random.Generator) -> None:
        self._random = random
        self._taken = steps.taken
        self._choices, self._chosen = distinct_rows(steps.taken)
        self._is_finite = len(self._choices) <= MAX_CLONED_ACTIONS
        variables = steps.layout.action_variables
        widths = [variable.width for variable in variables]
        self._is_number = np.repeat([not variable.n_categories for variable in variables], widths)
        targets = np.eye(len(self._choices))[self._chosen] if self._is_finite else steps.taken
        windows = steps.windows[steps.current].astype(np.float64)
        rows = random.permutation(len(steps))[:MAX_CLONED_STEPS]
        self._clone = SmoothRegression(windows[rows], targets[rows].astype(np.float64), random)
        self._range = targets.min(axis=0), targets.max(axis=0)
        self._expected_in_log = self._expected(windows)

    def act(self, windows: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The actions at ``windows``, which stand in for those of the logged steps at ``rows``."""
        there = self._expected_in_log[rows]
        here = self._expected(windows)
        if not self._is_finite:
            reaction = np.where(self._is_number, here - there, 0.0)
            return np.clip(self._taken[rows] + reaction, *self._range)
        # A maximal coupling: the logged choice stands as often as the two distributions allow.
        chosen = self._chosen[rows]
        paths = np.arange(len(rows))
        stands = self._random.random(len(rows)) * there[paths, chosen] <= here[paths, chosen]
        # Otherwise an action is drawn in proportion to the probability that it has gained.
        gained = np.maximum(here - there, 0).cumsum(axis=1)
        thresholds = self._random.random((len(rows), 1)) * gained[:, -1:]
        other = (gained >= thresholds).argmax(axis=1)
        return self._choices[np.where(stands, chosen, other)]

    def _expected(self, windows: np.ndarray) -> np.ndarray:
        """The probability of each action, or the mean of continuous ones."""
        expected = np.clip(self._clone.predict(windows), *self._range)
        if not self._is_finite:
            return expected
        return expected / (expected.sum(axis=1, keepdims=True) + 1e-12)
