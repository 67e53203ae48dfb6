"""Check that what a fitted estimator is shown is laid out like what it learned from."""

import numpy as np
from numpy.typing import ArrayLike

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError


def as_windows(observation: ArrayLike, layout: WindowLayout) -> tuple[np.ndarray, bool]:
    """A batch of windows, and whether ``observation`` was a single one."""
    remedy = f"Pass observations of HistoryStackWrapper(env, {layout.k}"
    remedy += ", include_rewards=True)." if layout.include_rewards else ")."
    try:
        windows = np.asarray(observation, dtype=np.float32)
        windows = np.atleast_1d(windows) if layout.size == 1 else windows
    except (TypeError, ValueError) as error:
        raise InputError(f"The observation is not an array of numbers. {remedy}") from error
    if windows.ndim not in (1, 2) or windows.shape[-1] != layout.size:
        raise InputError(
            f"The observation has shape {windows.shape}, but a window of order {layout.k} has "
            f"shape ({layout.size},), or (n, {layout.size}) in a batch. {remedy}"
        )
    if not np.isfinite(windows).all():
        raise InputError("The observation holds NaN or infinity. Pass finite numbers.")
    return np.atleast_2d(windows), windows.ndim == 1


def check_variables(layout: WindowLayout, data: Trajectories) -> None:
    _check_same("observation", layout.observation_variables, data.observation_variables)
    _check_same("action", layout.action_variables, data.action_variables)


def _check_same(kind: str, learned: tuple[Variable, ...], given: tuple[Variable, ...]) -> None:
    """Refuse data whose columns would be misread. New names or fewer categories are harmless."""
    names, new_names = ([variable.name for variable in side] for side in (learned, given))
    reordered = names != new_names and sorted(names) == sorted(new_names)
    if reordered or len(learned) != len(given) or not all(map(_fits, learned, given)):
        raise InputError(
            f"The agent learned from the {kind} variables {_describe(learned)}, but the data has "
            f"{_describe(given)}. Read both in the same way, or split one with its select method."
        )


def _fits(learned: Variable, given: Variable) -> bool:
    if not (learned.n_categories and given.n_categories):
        return learned.n_categories == given.n_categories
    same_labels = all(a == b for a, b in zip(learned.labels, given.labels, strict=False))
    return given.n_categories <= learned.n_categories and same_labels


def _describe(variables: tuple[Variable, ...]) -> str:
    described = (
        f"{v.name} ({'/'.join(v.labels) or f'{v.n_categories} categories'})"
        if v.n_categories
        else v.name
        for v in variables
    )
    return f"[{', '.join(described)}]"
