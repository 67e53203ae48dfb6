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

# In columns. Where no window is enough, fading sums stand in for the lags beyond it.
WIDEST_WINDOW = 1024
FURTHEST_LAG = 64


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
    options = {**options, "include_rewards": window.include_rewards}
    if k != "auto":
        options["max_order"] = whole_number(k, "k")
    selection = select_order(data, **options)
    if not selection.conclusive:
        advice = "The state may lack memory. Use more steps."
        warnings.warn(f"{selection.summary} {advice}", stacklevel=3)
    state = _Fitter(data, window, selection, options).fit()
    if not window.include_actions and state.pvalue is not None and state.pvalue <= selection.alpha:
        warnings.warn(
            "The state does not pass the Markov test. It may need include_actions=True.",
            stacklevel=3,
        )
    length = selection.order if k == "auto" else None
    return replace(state, k=length or selection.max_order), selection


class _Fitter:
    def __init__(
        self,
        data: Trajectories,
        window: StackOptions,
        selection: OrderSelection,
        options: dict[str, Any],
    ) -> None:
        self._data, self._selection, self._options = data, selection, options
        self._targets = _targets(data, options)
        acted = data.action_variables if window.include_actions else ()
        self._layout = WindowLayout(
            1, data.observation_variables, acted, window.include_rewards, window.padding
        )

    def fit(self) -> FittedState:
        order = self._selection.order
        if self._layout.observation_size > WIDEST_WINDOW:
            if order == 1:
                return self._from_window(1)
            raise InputError(
                f"The observation has {self._layout.observation_size:,} columns, and a memory can "
                f"be fitted for {WIDEST_WINDOW:,} at most. Shorten it, or use output='flat'."
            )
        if order is None:
            return self._tested(self._with_sums())
        if self._outlasts(order):
            search = self._search(order, max(order, 2), 0, self._targets)
            longer = _assemble(search.layout, search.with_sums(signs_only=True), self._data)
            if self._passes(longer := self._tested(longer)):
                return longer
        state = self._from_window(order)
        # On little data, a long window passes where the true memory is one sum.
        if order > 2 and len((summed := self._with_sums()).weights.decays):
            is_smaller = 2 * summed.memory_size <= state.memory_size
            if is_smaller and self._passes(summed := self._tested(summed)):
                return summed
        return state

    def _from_window(self, order: int) -> FittedState:
        if order == 1:
            state = _assemble(self._layout, Memory(), self._data)
            return replace(state, pvalue=self._selection.tests[0].pvalue)
        search = self._search(order, order, order - 1, self._targets)
        for memory in search.from_window():
            if self._passes(state := self._tested(_assemble(search.layout, memory, self._data))):
                break
        return state

    def _outlasts(self, order: int) -> bool:
        """Only rewards overrule the test: they are what a forgotten cue would cost."""
        if "reward" not in self._targets:
            return False
        return self._search(order, order, order - 1, ["reward"]).outlasts_window()

    def _with_sums(self) -> FittedState:
        order = reach = self._selection.max_order
        if self._selection.order is None and "max_order" not in self._options:
            reach = max(order, min(FURTHEST_LAG, WIDEST_WINDOW // (2 * self._layout.stride)))
        reach = min(reach, WIDEST_WINDOW // self._layout.stride)
        search = self._search(reach, max(order, 2), 0, self._targets)
        return _assemble(search.layout, search.with_sums(), self._data)

    def _search(self, length: int, order: int, skip: int, targets: list[str]) -> MemorySearch:
        layout, seed = replace(self._layout, k=max(length, 2)), self._options.get("seed", 0)
        return MemorySearch(self._data, layout, targets, order, skip, seed)

    def _tested(self, state: FittedState) -> FittedState:
        return replace(state, pvalue=_pvalue(state, self._data, self._options))

    def _passes(self, state: FittedState) -> bool:
        return state.pvalue is not None and state.pvalue > self._selection.alpha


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


def _assemble(layout: WindowLayout, memory: Memory, data: Trajectories) -> FittedState:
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
    return FittedState(layout.k, shortest, weights, remembers, captured=memory.captured)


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
