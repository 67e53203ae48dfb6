"""Under sensor noise, fit a forecast of where the observation is and where it is heading.

A linear memory can average noise away only where the dynamics are linear. A network that forecasts
from many steps learns the nonlinear filter, since the noise of later readings cannot be forecast.
"""

from collections.abc import Iterator

import numpy as np

from markov_gym.forecasting.held_out import held_out_errors
from markov_gym.forecasting.partialling import with_cosines
from markov_gym.state.linear.candidates import FEW_VALUES
from markov_gym.state.linear.search import SHORTEST_HORIZON
from markov_gym.state.memories.look_ahead import LookAhead
from markov_gym.state.search.contest import (
    MAX_INPUTS,
    N_FOLDS,
    MemoryContest,
    Proposal,
    clear_shares,
)
from markov_gym.state.search.fields import scaled_columns
from markov_gym.state.search.learners import FINAL_UPDATES, fit_perceptron, fit_ridge
from markov_gym.state.steps import StepTable, unit_columns
from markov_gym.verdict.phrases import listed

# Without noise, this many readings give a position and its speed.
EXACT_ORDER = 2


def propose(contest: MemoryContest) -> Iterator[Proposal]:
    """A filter, if old readings still help, and it beats every linear forecast from the state."""
    steps = contest.steps
    selection = contest.problem.selection
    length = min(selection.max_order, MAX_INPUTS // contest.layout.stride)
    columns = _continuous_targets(steps)
    is_known = steps.observations_left[contest.rows] >= SHORTEST_HORIZON
    folds = contest.folds[is_known]
    if min(selection.order or length, length) <= EXACT_ORDER or not len(columns):
        return
    if len(np.unique(folds)) < N_FOLDS or not _old_readings_help(contest, length):
        return
    rows = contest.rows[is_known]
    stretches = np.unique(contest.stretches[is_known], return_inverse=True)[1]

    _, windows = contest.windows(length)
    recent = scaled_columns(windows, np.flatnonzero(np.ptp(windows, axis=0)))
    states = contest.states().astype(float)[rows]
    inputs = np.hstack([states, recent(windows[rows])])
    following = steps.observed[rows + 1][:, columns]
    later = steps.observed[rows + SHORTEST_HORIZON][:, columns]
    outputs = unit_columns(np.hstack([following, later - following]))

    linear_errors = held_out_errors(fit_ridge, states, outputs, folds, contest.rng)
    own_errors = held_out_errors(fit_perceptron, inputs, outputs, folds, contest.rng)
    if not clear_shares(linear_errors, own_errors, stretches).any():
        return
    forecast = fit_perceptron(inputs, outputs, contest.rng, FINAL_UPDATES)
    names = listed([contest.state.names[column] for column in columns])
    description = f"a forecast of {names} and their trends, from the last {length} readings"
    memory = LookAhead(recent, contest.state.size, forecast)
    yield Proposal(memory, description, improve=np.asarray, stands_alone=False)


def _continuous_targets(steps: StepTable) -> np.ndarray:
    """The observation's columns that are forecast and have many values."""
    n_values = np.array([len(np.unique(column)) for column in steps.observed.T])
    return np.flatnonzero(steps.is_target & (n_values > FEW_VALUES))


def _old_readings_help(contest: MemoryContest, length: int) -> bool:
    """Whether readings before the last two add to the past actions and the accepted memories."""
    steps = contest.steps
    layout, windows = contest.windows(length)
    step, place = np.divmod(np.arange(layout.size), layout.stride)
    is_old = (place < layout.observation_size) & (step < length - EXACT_ORDER)
    past = unit_columns(windows[contest.rows])
    present = with_cosines(steps.observed[contest.rows], contest.rng)
    short = np.hstack([present, steps.actions[contest.rows], past[:, ~is_old]])
    long = np.hstack([short, past[:, is_old]])
    before = contest.improved(contest.held_out(fit_ridge, short, contest.targets))
    after = contest.improved(contest.held_out(fit_ridge, long, contest.targets))
    return bool(contest.shares(before, after)[~contest.is_outcome].any())
