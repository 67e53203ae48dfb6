"""Trajectories whose observations are what a history wrapper would have shown."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from gymnasium import spaces

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.options import Lengths, StackOptions, checked_lengths
from markov_gym.history.spacing import spaced_window
from markov_gym.history.variables import Variable, vector_size
from markov_gym.support.errors import InputError, InputTypeError


def stack_history(
    data: Trajectories,
    k: Lengths,
    *,
    stride: int = 1,
    include_actions: bool = True,
    include_rewards: bool = False,
    padding: str = "reset",
) -> Trajectories:
    """Replace each observation by the flat window, with exactly ``HistoryStackWrapper``'s numbers.

    The arguments are the wrapper's. An episode that began before its record is padded all the same.

    Returns:
        Trajectories to test or to learn from at order 1.

    Raises:
        ValueError: ``k`` names no variable of ``data``, or ``data`` holds pictures.

    >>> import markov_gym as mg
    >>> data = mg.Trajectories.from_episodes([[10.0, 11.0, 12.0, 13.0]])
    >>> mg.stack_history(data, 2, stride=2).episodes[0].observations.tolist()
    [[10.0, 10.0], [10.0, 11.0], [10.0, 12.0], [11.0, 13.0]]
    """
    check_vector_data(data, "A flat window")
    if isinstance(k, str):
        raise InputError(f"k must be a whole number or a dict, got {k!r}. Use select_order first.")
    options = StackOptions(include_actions, include_rewards, padding, stride=stride)
    observed = data.observation_variables
    acted = data.action_variables if options.include_actions else ()
    names = [[variable.name] for variable in observed]
    window, _ = spaced_window(checked_lengths(k), names, observed, acted, options)
    windows = (window.windows(e.observations, e.actions, e.rewards) for e in data)
    newest = len(window.columns) - vector_size(observed)
    return with_vectors(data, windows, window.names(), window.space(), newest)


def with_vectors(
    data: Trajectories,
    vectors: Iterable[np.ndarray],
    names: Sequence[str],
    space: spaces.Box,
    newest: int,
) -> Trajectories:
    """``data`` with new observations, in which the current one starts at column ``newest``."""
    observed = data.observation_variables
    is_context = np.repeat([v.name in data.context for v in observed], [v.width for v in observed])
    episodes = zip(data, vectors, strict=True)
    bounds = zip(names, space.low.tolist(), space.high.tolist(), strict=True)
    return replace(
        data,
        episodes=tuple(replace(e, observations=rows.astype(float)) for e, rows in episodes),
        observation_variables=tuple(Variable(name, 0, low, high) for name, low, high in bounds),
        observation_space=space,
        context=tuple(names[newest + column] for column in np.flatnonzero(is_context).tolist()),
    )


def check_vector_data(data: Trajectories, consumer: str) -> None:
    if not isinstance(data, Trajectories):
        raise InputTypeError(
            f"data must be Trajectories, got {type(data).__name__}. Use collect or load."
        )
    data.require_variables(consumer)
