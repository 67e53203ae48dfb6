"""How many steps an action takes to show in the observation."""

import statistics

import numpy as np

from markov_gym.forecasting.partialling import PENALTY_PER_ROW, LightRidge, with_cosines
from markov_gym.state.linear.subspace import CHANCE_MULTIPLE, STANDARD_ERRORS
from markov_gym.state.search.contest import MemoryContest
from markov_gym.state.steps import ERROR_FLOOR, MAX_TARGETS, leading_columns


def action_delay(contest: MemoryContest) -> int:
    """The delay, which may lie in the actions or in the observations. 0 if none is seen.

    Each variable's change is regressed on the actions at every lag, given the observation and its
    last change. Its delay is the first lag with a clear Wald statistic. The result is the lower
    median over the variables, as a position follows its speed a step late.
    """
    steps = contest.steps
    rows = contest.rows
    n_lags = contest.problem.selection.order or contest.problem.longest_window
    actions = leading_columns(steps.actions, MAX_TARGETS)
    changes = contest.targets[:, ~contest.is_outcome]
    if n_lags < 2 or not (contest.layout.action_variables and actions.size and changes.any()):
        return 0

    ages = steps.ages[rows, None]
    lags = range(min(n_lags, ages.max() + 1))
    lagged = np.hstack([np.where(ages >= lag, actions[rows - lag], 0) for lag in lags])
    last_changes = np.where(ages > 0, np.roll(changes, 1, axis=0), 0)
    present = with_cosines(np.hstack([steps.observed[rows], last_changes]), contest.rng)
    ridge = LightRidge(present)
    lagged = ridge.residuals(lagged)
    changes = ridge.residuals(changes)

    gram = lagged.T @ lagged + PENALTY_PER_ROW * len(rows) * np.eye(lagged.shape[1])
    inverse = np.linalg.inv(gram)
    slopes = inverse @ (lagged.T @ changes)
    noise = (changes - lagged @ slopes).var(axis=0) + ERROR_FLOOR
    walds = np.zeros((len(lags), changes.shape[1]))
    for lag, block in enumerate(np.split(np.arange(len(slopes)), len(lags))):
        weighted = np.linalg.solve(inverse[np.ix_(block, block)], slopes[block])
        walds[lag] = np.sum(slopes[block] * weighted, axis=0) / (noise * len(block))
    delays = [_onset(column) for column in walds.T if column.max() > CHANCE_MULTIPLE]
    return statistics.median_low(delays) if delays else 0


def _onset(walds: np.ndarray) -> int:
    """The first lag with a clear effect, or an earlier one if that effect grows out of noise."""
    lag = int(np.argmax(walds > CHANCE_MULTIPLE))
    while lag > 0 and walds[lag - 1] > STANDARD_ERRORS**2:
        lag -= 1
    return lag
