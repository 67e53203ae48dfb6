"""Ask the policy under evaluation for its actions at many windows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.batches import to_batch
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.layout import WindowLayout
from markov_gym.history.variables import Variable
from markov_gym.offline.actions import ActionSet
from markov_gym.support.errors import InputError


class TargetPolicy:
    """Maps windows to action indices. Of a longer window, the policy sees only the end."""

    def __init__(
        self, policy: Any, layout: WindowLayout, actions: ActionSet, data: Trajectories
    ) -> None:
        self._policy, self._layout, self._actions = policy, layout, actions
        self._shown: Callable[[np.ndarray], Any] = np.asarray
        expected = getattr(policy, "observation_space", None)
        if expected is None or expected.shape == (layout.size,):
            return
        if layout.k != 1 or expected != data.observation_space:
            raise InputError(
                f"The policy takes observations of {expected}, but a window of order {layout.k} "
                f"has {layout.size} numbers. Pass policy_order= with the k it was trained on."
            )
        self._codec = SpaceCodec(expected, "obs")
        self._shown = self._unwrapped

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        windows = windows[:, -self._layout.size :].copy()
        if not hasattr(self._policy, "predict"):
            return self._actions.indices([self._policy(window) for window in windows])
        batch, state = self._policy.predict(
            self._shown(windows),
            state=None,
            episode_start=np.zeros(len(windows), dtype=bool),
            deterministic=True,
        )
        if state is not None:
            raise InputError(
                "The policy is recurrent, and FQE needs one that depends on a window alone. "
                "Evaluate it by running it instead."
            )
        return self._actions.batch_indices(batch, len(windows))

    def _unwrapped(self, windows: np.ndarray) -> Any:
        rows = _rows(windows, self._layout.observation_variables)
        return to_batch(self._codec.space, [self._codec.from_row(row) for row in rows])


def _rows(vectors: np.ndarray, variables: tuple[Variable, ...]) -> np.ndarray:
    blocks = np.split(vectors, np.cumsum([variable.width for variable in variables])[:-1], axis=1)
    return np.column_stack(
        [
            block.argmax(axis=1) if variable.n_categories else block[:, 0]
            for block, variable in zip(blocks, variables, strict=True)
        ]
    )
