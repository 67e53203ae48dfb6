"""The held-out forecasts that a new memory must improve."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markov_gym.forecasting.folds import episode_folds, stretches
from markov_gym.forecasting.group_means import held_out_means
from markov_gym.forecasting.held_out import Learner, best_errors, fit_trees, gain, held_out_errors
from markov_gym.forecasting.partialling import with_cosines
from markov_gym.history.layout import WindowLayout
from markov_gym.state.fitted import FittedState
from markov_gym.state.linear.filter import WIDEST_WINDOW
from markov_gym.state.linear.subspace import STANDARD_ERRORS
from markov_gym.state.problem import Problem
from markov_gym.state.protocol import Memory
from markov_gym.state.search.learners import fit_perceptron, fit_ridge
from markov_gym.state.steps import ERROR_FLOOR, unit_columns

# Each fold costs a network's fit, so there are fewer than in the linear search.
N_FOLDS = 3
# Long episodes are cut, so that a standard error rests on at least this many stretches.
MIN_STRETCHES = 20
# A memory costs the agent inputs, so it must remove this share of some target's error.
SMALLEST_SHARE = 0.02
# The most columns of the past that a learner is given. Its time grows with their square.
MAX_INPUTS = 128


class Proposal(NamedTuple):
    """A fitted memory that has improved held-out forecasts.

    Attributes:
        improve: From held-out errors without the memory to those with it.
        stands_alone: The agent can use it without the linear memory.
    """

    memory: Memory
    description: str
    improve: Callable[[np.ndarray], np.ndarray]
    stands_alone: bool


class MemoryContest:
    """One-step forecasts from the state so far, the coming action and the episode's age.

    The age is given so that no memory is kept merely for telling the time.

    Attributes:
        layout: A window of one step, which says what a memory may draw on.
        state: The linear state, followed by the memories in ``accepted``.
        rows: The rows of ``steps`` that have a next observation. Errors are given for these.
        targets: Their outcomes and then their observation's changes, at unit spread.
    """

    def __init__(self, problem: Problem, linear_state: FittedState) -> None:
        self.problem = problem
        self.layout = problem.layout
        self.state = linear_state
        self.accepted: list[Proposal] = []
        self.rng = np.random.default_rng(problem.seed)
        self.steps = problem.steps
        self.rows = np.flatnonzero(self.steps.observations_left > 0)
        episodes = self.steps.episodes[self.rows]
        self.folds = episode_folds(episodes, N_FOLDS, self.rng)
        self.stretches = stretches(episodes, len(episodes) // MIN_STRETCHES)

        changes = np.diff(self.steps.forecast, axis=0)[self.rows]
        self.targets = unit_columns(np.hstack([self.steps.outcomes[self.rows], changes]))
        self.is_outcome = np.arange(self.targets.shape[1]) < self.steps.outcomes.shape[1]
        self._linear_state = linear_state
        self._baselines: dict[str, np.ndarray] = {}

    def drawing_on(self, layout: WindowLayout) -> "MemoryContest":
        """A copy in which memories may draw on other inputs."""
        other = copy(self)
        other.layout = layout
        other.accepted = list(self.accepted)
        return other

    def accept(self, proposal: Proposal) -> None:
        self.accepted.append(proposal)
        self.state = self.state.with_memory(proposal.memory, proposal.description)

    def windows(self, order: int) -> tuple[WindowLayout, np.ndarray]:
        layout = replace(self.layout, k=order)
        return layout, self.steps.windows(layout)

    def states(self) -> np.ndarray:
        """The state so far, at every row of ``steps``."""
        return np.concatenate([self.state.states(episode) for episode in self.problem.data])

    def quick_errors(self) -> np.ndarray:
        """Errors of the quick learners, to screen candidates before the slow ones are fitted."""
        return self.improved(self._quick_baseline())

    def errors(self) -> np.ndarray:
        """The best learner's errors for each target, with the memories accepted so far."""
        if "state" not in self._baselines:
            slow = self._slow_errors(self._inputs(self._linear_memory()))
            self._baselines["state"] = best_errors(self._quick_baseline(), slow)
        return self.improved(self._baselines["state"])

    def errors_without_memory(self) -> np.ndarray:
        """The best errors from the current observation alone."""
        if "present" not in self._baselines:
            if self._linear_state.memory_size:
                self._baselines["present"] = self._best_errors(self._inputs())
            else:
                self.errors()
                self._baselines["present"] = self._baselines["state"]
        return self._baselines["present"]

    def errors_with(self, columns: np.ndarray) -> np.ndarray:
        """The best errors when the learners are also given ``columns``, a row for each step."""
        errors = self._best_errors(self._inputs(self._linear_memory(), columns))
        return best_errors(self.errors(), self.improved(errors))

    @cached_property
    def is_reward_open(self) -> np.ndarray:
        """At each step, whether the present leaves the reward in doubt.

        A task may ask its question only once, as at an episode's end.
        """
        if not self.steps.forecasts_reward:
            return np.ones(len(self.rows), dtype=bool)
        doubt = np.abs(self._quick_baseline()[:, :1])
        centred = doubt - doubt.mean()
        by_age = held_out_means(self.steps.ages[self.rows], self.folds, centred)
        by_observation = held_out_means(self._cells(self.steps.observed), self.folds, centred)
        expected = doubt - best_errors(centred, centred - by_age, centred - by_observation)
        # Half the doubt of a typical doubtful step, which is the doubt's own weighted mean.
        return expected[:, 0] * expected.sum() >= np.square(expected).sum() / 2

    def improved(self, errors: np.ndarray) -> np.ndarray:
        """``errors``, less what the accepted memories explain."""
        for proposal in self.accepted:
            errors = proposal.improve(errors)
        return errors

    def held_out(self, learner: Learner, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        return held_out_errors(learner, inputs, outputs, self.folds, self.rng)

    def shares(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return clear_shares(before, after, self.stretches)

    def _linear_memory(self) -> np.ndarray:
        if "linear memory" not in self._baselines:
            states = [self._linear_state.states(episode) for episode in self.problem.data]
            memory = np.concatenate(states)[self.rows, self.layout.observation_size :]
            self._baselines["linear memory"] = memory
        return self._baselines["linear memory"]

    def _inputs(self, *memories: np.ndarray) -> np.ndarray:
        steps = self.steps
        ages = unit_columns(np.column_stack([steps.ages, np.log1p(steps.ages)]))
        present = np.hstack([steps.observed, steps.actions, ages])[self.rows]
        return np.hstack([present, *memories])

    def _quick_baseline(self) -> np.ndarray:
        if "quick" not in self._baselines:
            self._baselines["quick"] = self._quick_errors(self._inputs(self._linear_memory()))
        return self._baselines["quick"]

    def _best_errors(self, inputs: np.ndarray) -> np.ndarray:
        return best_errors(self._quick_errors(inputs), self._slow_errors(inputs))

    def _quick_errors(self, inputs: np.ndarray) -> np.ndarray:
        """A ridge on random cosines; and means over steps with the same observation and action."""
        smooth = self.held_out(fit_ridge, with_cosines(inputs, self.rng), self.targets)
        cells = self._cells(np.hstack([self.steps.observed, self.steps.actions]))
        tabular = self.targets - held_out_means(cells, self.folds, self.targets)
        return best_errors(smooth, tabular)

    def _cells(self, columns: np.ndarray) -> np.ndarray:
        """A number for each step, shared by the steps whose ``columns`` are the same."""
        fingerprints = (columns[self.rows] * self.rng.normal(size=columns.shape[1])).sum(axis=1)
        return np.unique(fingerprints, return_inverse=True)[1]

    def _slow_errors(self, inputs: np.ndarray) -> np.ndarray:
        """A network; and boosted trees for the reward, which often has steps in it."""
        errors = self.held_out(fit_perceptron, inputs, self.targets)
        reward = self.targets[:, :1]
        if self.steps.forecasts_reward and reward.any():
            errors[:, :1] = best_errors(errors[:, :1], self.held_out(fit_trees, inputs, reward))
        return errors


def can_hold_contest(problem: Problem) -> bool:
    """Whether there is something to forecast, on enough steps and few enough columns."""
    if problem.layout.observation_size > WIDEST_WINDOW:
        return False
    steps = problem.steps
    has_targets = steps.forecast.any() or steps.outcomes.any()
    has_enough_steps = np.count_nonzero(steps.observations_left) >= N_FOLDS * MIN_STRETCHES
    return bool(has_targets and has_enough_steps)


def clear_shares(before: np.ndarray, after: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """The share of each target's squared error that is removed, or 0 where that is not clear.

    Args:
        before: Errors of targets at unit spread.
    """
    removed = gain(np.square(before), np.square(after), stretches)
    shares = removed.mean / (np.square(before).mean(axis=0) + ERROR_FLOOR)
    is_clear = (shares > SMALLEST_SHARE) & (removed.mean > STANDARD_ERRORS * removed.standard_error)
    return np.where(is_clear, shares, 0.0)
