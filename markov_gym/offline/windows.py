"""The windows that FQI and FQE work on, whether ``order`` is one length or a dict of them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from markov_gym.history.matching import match_entries
from markov_gym.history.options import (
    ACTIONS_KEY,
    REWARDS_KEY,
    Lengths,
    StackOptions,
    checked_lengths,
)
from markov_gym.history.spacing import SpacedWindow, spaced_window
from markov_gym.history.variables import Variable
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError

Variables = tuple[Variable, ...]


def checked_order(order: object, name: str = "order") -> int | dict[str, int]:
    return checked_lengths(order) if isinstance(order, Mapping) else whole_number(order, name)


def window_of(
    order: Lengths, observed: Variables, acted: Variables, include_rewards: bool = False
) -> SpacedWindow:
    """The wrapper's window for ``order``. Its layout knows the actions even if it holds none."""
    names = [[variable.name] for variable in observed]
    options = StackOptions(include_rewards=bool(include_rewards))
    window, _ = spaced_window(order, names, observed, acted, options)
    n_rewards = window.n_rewards if window.layout.include_rewards else 0
    return replace(with_actions(window, acted), n_rewards=n_rewards)


def with_actions(window: SpacedWindow, acted: Variables) -> SpacedWindow:
    return replace(window, layout=replace(window.layout, action_variables=acted))


def order_of(window: SpacedWindow) -> int | dict[str, int]:
    """A ``k`` for which the wrapper gives ``window``: one number, if that is enough."""
    if len(window.columns) == window.layout.size:
        return window.layout.k
    lengths = zip(window.layout.observation_variables, window.lengths, strict=True)
    order = {variable.name: length for variable, length in lengths if length > 1}
    order[ACTIONS_KEY] = window.n_actions
    if window.n_rewards:
        order[REWARDS_KEY] = window.n_rewards
    return order


def covering(window: SpacedWindow, other: SpacedWindow) -> SpacedWindow:
    """The smallest window that holds both. It has the variables of the first."""
    layout = replace(
        window.layout,
        k=max(window.layout.k, other.layout.k),
        include_rewards=window.layout.include_rewards or other.layout.include_rewards,
    )
    return replace(
        window,
        layout=layout,
        lengths=tuple(map(max, window.lengths, other.lengths)),
        n_actions=max(window.n_actions, other.n_actions),
        n_rewards=max(window.n_rewards, other.n_rewards),
    )


def one_step_longer(window: SpacedWindow) -> SpacedWindow:
    """``window``, followed by the next action, reward (if it holds rewards) and observation."""
    return replace(
        window,
        layout=replace(window.layout, k=window.layout.k + 1),
        lengths=tuple(length + 1 for length in window.lengths),
        n_actions=window.n_actions + 1,
        n_rewards=window.n_rewards + 1,
    )


def positions_in(inner: SpacedWindow, outer: SpacedWindow) -> np.ndarray:
    """Where each column of ``inner`` is in ``outer``, a larger window at the same step."""
    return np.searchsorted(outer.columns, replace(inner, layout=outer.layout).columns)


def as_batch(observation: ArrayLike, window: SpacedWindow, source: str) -> tuple[np.ndarray, bool]:
    """A batch of such windows, and whether ``observation`` was a single one.

    A DataFrame's columns, or the entries of one of its rows, are matched by name.

    Args:
        source: The code that makes such windows, for the message.
    """
    size = len(window.columns)
    remedy = f"Pass observations of {source}."
    try:
        windows = np.asarray(observation, dtype=np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"The observation is not an array of numbers. {remedy}") from error
    if size == 1:
        windows = np.atleast_1d(windows)
    if windows.ndim not in (1, 2) or windows.shape[-1] != size:
        raise InputError(
            f"The observation has shape {windows.shape}, but it must have "
            f"shape ({size},), or (n, {size}) in a batch. {remedy}"
        )
    if not np.isfinite(windows).all():
        raise InputError("The observation holds NaN or infinity. Pass finite numbers.")
    if hasattr(observation, "keys"):
        labels = list(map(str, observation.keys()))
        windows = windows[..., match_entries(window.names(), labels)]
    return np.atleast_2d(windows), windows.ndim == 1
