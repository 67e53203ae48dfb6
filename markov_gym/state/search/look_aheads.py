"""Under a delay, fit a forecast of the observation on which the next action will act."""

from collections.abc import Iterator

import numpy as np

from markov_gym.forecasting.held_out import Learner, held_out_errors
from markov_gym.forecasting.scaling import column_scales
from markov_gym.state.memories.look_ahead import LookAhead
from markov_gym.state.search.contest import N_FOLDS, MemoryContest, Proposal, clear_shares
from markov_gym.state.search.delay import action_delay
from markov_gym.state.search.fields import scaled_columns
from markov_gym.state.search.learners import FINAL_UPDATES, fit_perceptron, fit_ridge
from markov_gym.state.steps import ERROR_FLOOR
from markov_gym.verdict.phrases import count, listed


def propose(contest: MemoryContest) -> Iterator[Proposal]:
    """A look-ahead, if it beats every linear forecast from the state, which an agent has anyway."""
    delay = action_delay(contest)
    steps = contest.steps
    is_known = steps.observations_left[contest.rows] >= delay
    folds = contest.folds[is_known]
    if delay == 0 or len(np.unique(folds)) < N_FOLDS:
        return
    rows = contest.rows[is_known]
    stretches = np.unique(contest.stretches[is_known], return_inverse=True)[1]

    layout, windows = contest.windows(delay + 1)
    place_in_step = np.arange(layout.size) % layout.stride - layout.observation_size
    is_action = (place_in_step >= 0) & (place_in_step < layout.action_size)
    waiting = scaled_columns(windows, np.flatnonzero(is_action))
    states = contest.states().astype(float)
    columns = np.flatnonzero(steps.is_target & steps.observed.any(axis=0))
    landing = states[rows + delay][:, columns]
    changes = landing - states[rows][:, columns]
    changes /= column_scales(changes)

    def inputs(n_state: int) -> np.ndarray:
        return np.hstack([states[rows, :n_state], waiting(windows[rows])])

    def errors(learner: Learner, inputs: np.ndarray) -> np.ndarray:
        return held_out_errors(learner, inputs, changes, folds, contest.rng)

    n_state = layout.observation_size
    own_errors = errors(fit_perceptron, inputs(n_state))
    with_memory = errors(fit_perceptron, inputs(contest.state.size))
    needs_memory = clear_shares(own_errors, with_memory, stretches).any()
    if needs_memory:
        # The observation hides something, such as a speed, so its last change is forecast too.
        n_state = contest.state.size
        own_errors = with_memory
        last_changes = landing - states[rows + delay - 1][:, columns]
        landing = np.hstack([landing, last_changes / column_scales(last_changes)])
    linear_errors = errors(fit_ridge, states[rows])
    is_nonlinear = np.square(linear_errors).mean(axis=0) > ERROR_FLOOR
    if not clear_shares(linear_errors, own_errors, stretches)[is_nonlinear].any():
        return

    forecast = fit_perceptron(inputs(n_state), landing, contest.rng, FINAL_UPDATES)
    names = listed([contest.state.names[column] for column in columns])
    if needs_memory:
        names += " and their changes"
    description = f"a forecast of {names} {count(delay, 'step')} ahead, when the next action lands"
    memory = LookAhead(waiting, n_state, forecast)
    yield Proposal(memory, description, improve=np.asarray, stands_alone=False)
