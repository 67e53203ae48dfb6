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
from markov_gym.state.linear.fitting import fit_linear
from markov_gym.state.offline import check_vector_data
from markov_gym.state.problem import Problem
from markov_gym.support.arguments import whole_number
from markov_gym.verdict.results import OrderSelection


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
    if not selection.conclusive:
        advice = "The state may lack memory. Use more steps."
        warnings.warn(f"{selection.summary} {advice}", stacklevel=3)
    acted = data.action_variables if window.include_actions else ()
    layout = WindowLayout(
        1, data.observation_variables, acted, window.include_rewards, window.padding
    )
    problem = Problem(data, layout, selection, options)
    state = fit_linear(problem)
    if state.pvalue is None:
        state = problem.tested(state)
    if not window.include_actions and state.pvalue is not None and not problem.passes(state):
        warnings.warn(
            "The state does not pass the Markov test. It may need include_actions=True.",
            stacklevel=3,
        )
    length = selection.order if k == "auto" else None
    return replace(state, k=length or selection.max_order), selection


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
