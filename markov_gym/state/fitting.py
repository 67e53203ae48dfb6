"""Fit the compact state to rollouts, and check it with the Markov test."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.history.options import StackOptions
from markov_gym.history.variables import rows_to_vectors, vector_bounds
from markov_gym.inference.selection import markov_test, select_order
from markov_gym.state.filter import FilterWeights
from markov_gym.state.fitted import FittedState, refuse_encoder
from markov_gym.state.memory import Memory, MemorySearch
from markov_gym.state.offline import check_vector_data
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError
from markov_gym.verdict.results import OrderSelection

# Where no window is enough, fading sums stand in for the lags that would make it wider than this.
WIDEST_WINDOW = 1024


def fit_state(
    data: Trajectories,
    k: int | Literal["auto"] = "auto",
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
        k: The longest window to draw on; ``"auto"`` leaves it to ``max_order``.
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
    return fit_and_select(data, k, window, options)[0]


def fit_and_select(
    data: Trajectories, k: int | str, window: StackOptions, options: dict[str, Any]
) -> tuple[FittedState, OrderSelection]:
    """:func:`fit_state`, and the selection behind it."""
    check_vector_data(data, "The state")
    refuse_encoder(options)
    acted = data.action_variables if window.include_actions else ()
    layout = WindowLayout(
        1, data.observation_variables, acted, window.include_rewards, window.padding
    )
    options = {**options, "include_rewards": layout.include_rewards}
    if k != "auto":
        options["max_order"] = whole_number(k, "k")
    selection = select_order(data, **options)
    order = selection.order or selection.max_order
    if not selection.conclusive:
        warnings.warn(
            f"{selection.summary} The state may lack memory. Use more steps.", stacklevel=3
        )

    def search(length: int, skip: int) -> MemorySearch:
        longer = replace(layout, k=max(length, 2))
        return MemorySearch(data, longer, _targets(data, options), skip, options.get("seed", 0))

    def build(memory: Memory, found_in: MemorySearch) -> FittedState:
        state = _assemble(order if k == "auto" else int(k), found_in.layout, memory, data)
        return replace(state, pvalue=_pvalue(state, data, options))

    within = search(order, order - 1) if selection.order else None
    if within is None or within.outlasts_window():
        wider = search(min(selection.max_order, WIDEST_WINDOW // layout.stride), 0)
        return build(wider.with_sums(), wider), selection
    if order == 1:
        state = _assemble(1 if k == "auto" else int(k), within.layout, Memory(), data)
        return replace(state, pvalue=selection.tests[0].pvalue), selection
    for memory in within.from_window():
        state = build(memory, within)
        if state.pvalue is not None and state.pvalue > selection.alpha:
            break
    return state, selection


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


def _targets(data: Trajectories, options: dict[str, Any]) -> list[str]:
    """The names of what is to be forecast. The name of a vector stands for its entries."""

    def named(name: str, names: str | Sequence[str]) -> bool:
        names = [names] if isinstance(names, str) else names
        return any(name == other or name.startswith(f"{other}[") for other in names)

    known = [variable.name for variable in data.observation_variables]
    known += ["reward"] * data.has_rewards + ["terminated"]
    return [
        name
        for name in known
        if named(name, options.get("targets") or known)
        and not (name in data.context or named(name, options.get("context") or ()))
    ]


def _assemble(k: int, layout: WindowLayout, memory: Memory, data: Trajectories) -> FittedState:
    """Turn weights on candidates into weights on the shortest window that holds them."""
    parts, widths = memory.parts, [len(part.columns) for part in memory.parts]
    start = np.vstack([np.zeros((0, layout.size + 1)), *(p.matrix(layout.size) for p in parts)])
    decays = np.repeat([part.decay for part in parts], widths)
    is_sum, is_first = decays > 0, np.repeat([part.first for part in parts], widths).astype(bool)
    from_window = memory.weights[:, ~is_sum] @ start[~is_sum]
    from_window[:, -1] += memory.offset
    used = np.flatnonzero(start.any(axis=0))
    unused_steps = min(used.min(initial=layout.size) // layout.stride, layout.k - 1)
    kept = slice(unused_steps * layout.stride, None)
    weights = FilterWeights(
        *_center_and_scale(data),
        decays=decays[is_sum],
        start=start[is_sum, kept],
        drive=(start * ~is_first[:, None])[is_sum, kept],
        from_window=from_window[:, kept],
        from_sums=memory.weights[:, is_sum],
    )
    shortest = replace(layout, k=int(layout.k - unused_steps))
    remembers = tuple(part.description for part in parts)
    return FittedState(k, shortest, weights, remembers, captured=memory.captured)


def _center_and_scale(data: Trajectories) -> tuple[np.ndarray, np.ndarray]:
    """Numbers go to unit spread. Categories stay one-hot: a rare one would grow large."""
    variables = data.observation_variables
    rows = np.concatenate([episode.observations for episode in data])
    vectors = rows_to_vectors(rows, variables).astype(float)
    center, spread = vectors.mean(axis=0), vectors.std(axis=0)
    # What never moved may move under a better policy: its declared range is the best guess.
    low, high = (bound.astype(float) for bound in vector_bounds(variables))
    guess = np.maximum(np.abs(center), 1)
    declared = (high - low) / 2
    guess = np.where((declared > 0) & (declared < 1e6 * guess), declared, guess)
    scale = np.where(np.ptp(vectors, axis=0) > 0, spread, guess)
    is_number = np.repeat([not v.n_categories for v in variables], [v.width for v in variables])
    return np.where(is_number, center, 0.0), np.where(is_number, scale, 1.0)


def _pvalue(state: FittedState, data: Trajectories, options: dict[str, Any]) -> float | None:
    """Test the state at order 1. The memory is a target too, or it could be one step too short."""
    names = state.names[state.size - state.memory_size :]
    memories = [state.states(episode)[:, state.size - state.memory_size :] for episode in data]
    extended = data.with_context({n: [m[:, i] for m in memories] for i, n in enumerate(names)})
    # The window was tested only where it was full.
    skip = state.layout.k - 1
    episodes = tuple(
        replace(
            episode,
            observations=episode.observations[skip:],
            actions=episode.actions[skip:],
            rewards=None if episode.rewards is None else episode.rewards[skip:],
            starts_at_reset=episode.starts_at_reset and not skip,
        )
        for episode in extended
        if episode.n_steps > skip
    )
    settings = {n: v for n, v in options.items() if n not in ("max_order", "alpha")}
    if settings.get("targets"):
        settings["targets"] = [*_targets(data, options), *names]
    try:
        return markov_test(
            replace(extended, episodes=episodes, context=data.context), **settings
        ).pvalue
    except InputError:  # too few steps, or too many variables
        return None
