"""Choose the linear memory, and check it with the Markov test."""

from dataclasses import replace

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.history.variables import rows_to_vectors, vector_bounds
from markov_gym.state.fitted import FittedState
from markov_gym.state.linear.filter import WIDEST_WINDOW, FilterWeights
from markov_gym.state.linear.search import LinearMemory, LinearSearch
from markov_gym.state.problem import Problem
from markov_gym.state.steps import StepTable
from markov_gym.support.errors import InputError


def fit_linear(problem: Problem) -> FittedState:
    """The scaled observation, and the smallest linear memory that the evidence asks for.

    A state made of fading sums may come back untested, with no p-value.
    """
    order = problem.selection.order
    observation_size = problem.layout.observation_size
    if observation_size > WIDEST_WINDOW:
        if order == 1:
            return _from_window(problem, order)
        raise InputError(
            f"The observation has {observation_size:,} columns, and a memory can be fitted for "
            f"{WIDEST_WINDOW:,} at most. Shorten it, or use output='flat'."
        )
    if order is None or _has_distant_lag(problem, order):
        return _with_sums(problem, problem.longest_window)
    if _outlasts_window(problem, order):
        search = _search(problem, problem.steps, order, order)
        longer = problem.tested(assemble(search.layout, search.with_sums(True), problem.data))
        if problem.passes(longer):
            return longer
    state = _from_window(problem, order)
    if order > 2:
        # On little data, a long window passes where the true memory is one sum.
        summed = _with_sums(problem, min(problem.selection.max_order, problem.longest_window))
        if len(summed.weights.decays) and 2 * summed.memory_size <= state.memory_size:
            summed = problem.tested(summed)
            if problem.passes(summed):
                return summed
    return state


def _from_window(problem: Problem, order: int) -> FittedState:
    if order == 1:
        state = assemble(problem.layout, LinearMemory(), problem.data)
        return replace(state, pvalue=problem.selection.tests[0].pvalue)
    search = _search(problem, problem.steps, order, order, skip=order - 1)
    for memory in search.from_window():
        state = problem.tested(assemble(search.layout, memory, problem.data))
        if problem.passes(state):
            break
    return state


def _outlasts_window(problem: Problem, order: int) -> bool:
    """Only rewards overrule the test: they are what a forgotten cue would cost."""
    if "reward" not in problem.targets:
        return False
    rewards_only = StepTable(problem.data, ["reward"])
    return _search(problem, rewards_only, order, order, skip=order - 1).outlasts_window()


def _has_distant_lag(problem: Problem, order: int) -> bool:
    """Whether the reward depends on one step that lies beyond the tested windows."""
    max_order = problem.selection.max_order
    if "reward" not in problem.targets or problem.longest_window <= max_order:
        return False
    rewards_only = StepTable(problem.data, ["reward"])
    search = _search(problem, rewards_only, problem.longest_window, order, skip=order - 1)
    return search.has_distant_lag(beyond=max_order)


def _with_sums(problem: Problem, length: int) -> FittedState:
    search = _search(problem, problem.steps, length, problem.selection.max_order)
    return assemble(search.layout, search.with_sums(), problem.data)


def _search(
    problem: Problem, steps: StepTable, length: int, order: int, skip: int = 0
) -> LinearSearch:
    layout = replace(problem.layout, k=max(length, 2))
    return LinearSearch(steps, layout, max(order, 2), skip, problem.seed)


def assemble(layout: WindowLayout, memory: LinearMemory, data: Trajectories) -> FittedState:
    """Turn weights on candidates into weights on the shortest window that holds them."""
    parts = memory.parts
    widths = [len(part.columns) for part in parts]
    matrices = [part.matrix(layout.size) for part in parts]
    start = np.vstack([np.zeros((0, layout.size + 1)), *matrices])
    is_first = np.repeat([part.first for part in parts], widths).astype(bool)
    drive = np.where(is_first[:, None], 0.0, start)
    decays = np.repeat([part.decay for part in parts], widths)
    is_sum = decays > 0
    from_window = memory.weights[:, ~is_sum] @ start[~is_sum]
    from_window[:, -1] += memory.offset

    oldest_column = np.flatnonzero(start.any(axis=0)).min(initial=layout.size)
    unused_steps = int(min(oldest_column // layout.stride, layout.k - 1))
    kept = slice(unused_steps * layout.stride, None)
    center, scale = _center_and_scale(data)
    weights = FilterWeights(
        center=center,
        scale=scale,
        decays=decays[is_sum],
        start=start[is_sum, kept],
        drive=drive[is_sum, kept],
        from_window=from_window[:, kept],
        from_sums=memory.weights[:, is_sum],
    )
    shortest = replace(layout, k=layout.k - unused_steps)
    remembers = tuple(part.description for part in parts)
    return FittedState(layout.k, shortest, weights, remembers, captured=memory.captured)


def _center_and_scale(data: Trajectories) -> tuple[np.ndarray, np.ndarray]:
    """Numbers go to unit spread. Categories stay one-hot: a rare one would grow large."""
    variables = data.observation_variables
    rows = np.concatenate([episode.observations for episode in data])
    vectors = rows_to_vectors(rows, variables).astype(float)
    center = vectors.mean(axis=0)

    # What never moved may move under a better policy. Its declared range is the best guess,
    # unless that is so wide that it only stands for "unbounded".
    low, high = vector_bounds(variables)
    half_range = (high.astype(float) - low) / 2
    magnitude = np.maximum(np.abs(center), 1)
    is_plausible = (half_range > 0) & (half_range < 1e6 * magnitude)
    guess = np.where(is_plausible, half_range, magnitude)
    scale = np.where(np.ptp(vectors, axis=0) > 0, vectors.std(axis=0), guess)

    is_number = np.repeat([not v.n_categories for v in variables], [v.width for v in variables])
    return np.where(is_number, center, 0.0), np.where(is_number, scale, 1.0)
