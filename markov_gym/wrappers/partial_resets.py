"""Which environments of a VectorEnv a call of ``reset`` has restarted.

Gymnasium's option for that is ``reset_mask``. Batched simulators have their own, and a simulator
ignores an option that it does not know. So an option is believed only if the environments that it
leaves out still show the same observation.
"""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from markov_gym.history.autoreset import autoreset_mode

MASK_OPTION = "reset_mask"
# The usual spellings of "these environments only".
INDEX_OPTIONS = ("env_idx", "envs_idx", "env_id", "env_ids", "env_indices", "indices")


def restarted(env: VectorEnv, options: Mapping[str, Any], unchanged: np.ndarray) -> np.ndarray:
    """A mask of the environments whose episode has begun anew.

    Args:
        options: Those that ``reset`` was given.
        unchanged: A mask of the environments that show what they showed before the reset.
    """
    everyone = np.ones(env.num_envs, dtype=bool)
    selections = dict(_selections(options, env.num_envs))
    if MASK_OPTION in selections:
        mask = selections.pop(MASK_OPTION)
        is_confirmed = any(np.array_equal(mask, other) for other in selections.values())
        is_believed = _honours_masks(env) or is_confirmed or unchanged[~mask].all()
        return mask if is_believed else everyone
    doubtful = []
    for name, mask in selections.items():
        others_go_on = unchanged[~mask].all()
        if name in INDEX_OPTIONS and others_go_on:
            return mask
        if name in INDEX_OPTIONS or (others_go_on and not mask.all()):
            doubtful.append(name)
    if doubtful:
        warnings.warn(
            f"It is not clear which environments the option {doubtful[0]!r} has reset, so every "
            f"history starts anew. To keep some, also pass {MASK_OPTION!r} in the options: a "
            "boolean array that is true for those that are reset.",
            stacklevel=3,
        )
    return everyone


def _honours_masks(env: VectorEnv) -> bool:
    """Gymnasium's own vector environments do. A batched one such as CartPole's resets them all."""
    is_gymnasiums = hasattr(env.unwrapped, "autoreset_mode")
    return is_gymnasiums or autoreset_mode(env) == AutoresetMode.DISABLED


def _selections(options: Mapping[str, Any], n_envs: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each option that is a mask of environments or a list of their indices, as a mask."""
    for name, value in options.items():
        try:
            array = np.asarray(value)
        except (TypeError, ValueError):
            continue
        is_list = array.ndim == 1 or name in INDEX_OPTIONS
        are_indices = is_list and (array.dtype.kind in "iu" or not array.size)
        if array.dtype == bool and array.shape == (n_envs,):
            yield name, array
        elif are_indices and ((array >= 0) & (array < n_envs)).all():
            yield name, np.isin(np.arange(n_envs), array)
