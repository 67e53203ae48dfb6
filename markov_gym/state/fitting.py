"""Fit the compact state to rollouts."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.history.options import Lengths, StackOptions, as_one_length
from markov_gym.inference.selection import select_order
from markov_gym.state.fitted import FittedState, refuse_encoder
from markov_gym.state.linear.fitting import assemble, fit_linear
from markov_gym.state.linear.search import LinearMemory
from markov_gym.state.offline import check_vector_data
from markov_gym.state.problem import Problem
from markov_gym.state.search import estimates, filters, look_aheads, tables
from markov_gym.state.search.assessment import assessed, shortfalls
from markov_gym.state.search.contest import MemoryContest, can_hold_contest
from markov_gym.support.arguments import whole_number
from markov_gym.verdict.phrases import printable
from markov_gym.verdict.results import OrderSelection

# In this order, so that each forecast can use the memories before it.
PROPOSERS = (tables.propose, estimates.propose, filters.propose, look_aheads.propose)


def fit_state(
    data: Trajectories,
    k: Lengths | Literal["auto"] = "auto",
    *,
    include_actions: bool = True,
    include_rewards: bool = False,
    padding: str = "reset",
    **options: Any,
) -> FittedState:
    """Fit the state that ``output="state"`` gives: the scaled observation, and a little memory.

    Where a window up to ``k`` passes the Markov test, the memory is a few directions of it, with
    more added until the state passes too. Elsewhere it draws on fading sums of the past as well.
    Tables of counts and means, an estimate of an episode's hidden parameters and forecasts across a
    delay or through sensor noise follow, each only if it improves held-out forecasts. It warns of
    what the state leaves.

    Args:
        data: From ``collect``, ``load`` or ``Trajectories.from_episodes``.
        k: The longest window to draw on; ``"auto"`` leaves it to ``max_order``. A dict of
            lengths, such as ``selection.recommended``, stands for its longest.
        include_actions: The memory may draw on past actions.
        include_rewards: The memory may draw on past rewards.
        padding: As in ``HistoryStackWrapper``.
        **options: Arguments of ``select_order``: ``max_order``, ``alpha``, ``seed``, ...

    Returns:
        The state. Pass it to a wrapper as ``state=``, or ``transform`` data with it.

    Raises:
        InputError: The data holds pictures or too few steps, or an option is out of range.

    >>> import markov_gym as mg
    >>> mg.fit_state(mg.collect("CartPole-v1", steps=2000))
    FittedState(4 observed and 0 remembered numbers)
    """
    window = StackOptions(include_actions, include_rewards, padding)
    if isinstance(k, Mapping):
        k, window = as_one_length(k, window)
    return fit_and_select(data, k, window, options)[0]


def fit_and_select(
    data: Trajectories, k: int | str, window: StackOptions, options: dict[str, Any]
) -> tuple[FittedState, OrderSelection]:
    """:func:`fit_state`, and the selection behind it."""
    check_vector_data(data, "The state")
    refuse_encoder(options)
    options = {**options, "include_rewards": window.include_rewards}
    if k != "auto":
        options["max_order"] = whole_number(k, "k")
    selection = select_order(data, **options)
    acted = data.action_variables if window.include_actions else ()
    layout = WindowLayout(
        1, data.observation_variables, acted, window.include_rewards, window.padding
    )
    state = _fitted(Problem(data, layout, selection, options))
    for caution in state.cautions:
        warnings.warn(printable(caution), stacklevel=3)
    length = selection.order if k == "auto" else None
    return replace(state, k=length or selection.max_order), selection


def _fitted(problem: Problem) -> FittedState:
    """The linear state, followed by each memory that improves held-out forecasts."""
    linear = fit_linear(problem)
    if not can_hold_contest(problem):
        if linear.pvalue is None:
            linear = problem.tested(linear)
        return replace(linear, cautions=shortfalls(problem, linear))
    contest = MemoryContest(problem, linear)
    for propose in PROPOSERS:
        for proposal in propose(contest):
            contest.accept(proposal)
    state = _without_idle_linear_memory(contest, linear)
    if state is None:
        state = contest.state
        # More numbers cannot make a state that passed any less Markov.
        if state.pvalue is None or (state.memories and not problem.passes(state)):
            state = problem.tested(state)
    return assessed(contest, state)


def _without_idle_linear_memory(contest: MemoryContest, linear: FittedState) -> FittedState | None:
    """The state without its linear memory, if that only stood in for the other memories."""
    problem = contest.problem
    proposals = contest.accepted
    # Forecasts cannot vouch for a cue whose use the rollouts never reached.
    holds_cue = (linear.weights.decays == 1).any()
    if not (linear.memory_size and proposals) or holds_cue:
        return None
    if not all(proposal.stands_alone for proposal in proposals):
        return None
    without = contest.improved(contest.errors_without_memory())
    if contest.shares(without, contest.errors()).any():
        return None
    state = assemble(problem.layout, LinearMemory(), problem.data)
    for proposal in proposals:
        state = state.with_memory(proposal.memory, proposal.description)
    state = problem.tested(state)
    if problem.passes(linear) and not problem.passes(state):
        return None
    return state


def without_variables(data: Trajectories, names: Sequence[str]) -> Trajectories:
    kept = [
        i for i, variable in enumerate(data.observation_variables) if variable.name not in names
    ]
    if len(kept) == len(data.observation_variables):
        return data
    return replace(
        data,
        episodes=tuple(replace(e, observations=e.observations[:, kept]) for e in data),
        observation_variables=tuple(data.observation_variables[i] for i in kept),
        observation_space=None,
    )
