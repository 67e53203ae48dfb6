"""Ask the policy under evaluation for its actions at many windows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.batches import to_batch
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.spacing import SpacedWindow
from markov_gym.history.variables import Variable
from markov_gym.offline.matching import position, recoded
from markov_gym.offline.windows import order_of, positions_in
from markov_gym.rollouts.predictors import check_predict, predict
from markov_gym.rollouts.protocols import Action, Policy
from markov_gym.support.errors import InputError


class TargetPolicy:
    """Maps windows to action vectors, unrounded. The policy may see only part of each window.

    Args:
        own_window: The window that the policy takes, with the action variables that it knows.
        given_window: A window that holds it, whose actions it must give.
        action_space: The space of the actions that it returns.
        observation_space: That of the unwrapped environment, which a policy of order 1 may take.
    """

    def __init__(
        self,
        policy: Policy,
        own_window: SpacedWindow,
        given_window: SpacedWindow,
        action_space: spaces.Space,
        observation_space: spaces.Space | None,
    ) -> None:
        if hasattr(policy, "predict"):
            check_predict(policy)
        self._policy = policy
        self._own_layout = own_window.layout
        self._given_layout = given_window.layout
        self._own_columns = positions_in(own_window, given_window)
        self._actions = SpaceCodec(action_space, "action")
        self._whole_numbers: dict[int | np.integer, np.ndarray] = {}
        self._shown: Callable[[np.ndarray], Any] = np.asarray
        expected = getattr(policy, "observation_space", None)
        size = len(self._own_columns)
        if expected is None or expected.shape == (size,):
            return
        if own_window.layout.k != 1 or expected != observation_space:
            raise InputError(
                f"The policy takes observations of {expected}, but a window of order "
                f"{order_of(own_window)} has {size} numbers. Pass policy_order= with the k it was "
                "trained on."
            )
        self._observations = SpaceCodec(expected, "obs")
        self._shown = self._unwrapped

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        rows = self._rows(windows.take(self._own_columns, axis=1))
        if not np.isfinite(rows).all():
            raise InputError("The policy returned NaN or infinity. It must return an action.")
        known = self._own_layout.action_variables
        wanted = self._given_layout.action_variables
        if known != wanted:
            _, rows = recoded(rows, known, wanted, "action")
        return self._given_layout.action_vectors(rows)

    def _rows(self, windows: np.ndarray) -> np.ndarray:
        if not hasattr(self._policy, "predict"):
            return np.array([self._row(self._policy(window)) for window in windows], dtype=float)
        batch, state = predict(
            self._policy,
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
        return self._actions.to_rows(batch, len(windows))

    def _row(self, action: Action) -> np.ndarray:
        if isinstance(action, str):
            return np.array([self._index(action)])
        if not isinstance(action, int | np.integer):
            return self._actions.to_row(action)
        if action not in self._whole_numbers:  # checking an action costs more than most policies
            self._whole_numbers[action] = self._actions.to_row(action)
        return self._whole_numbers[action]

    def _index(self, label: str) -> int:
        variable, *others = self._own_layout.action_variables
        index = position(str(label), variable.labels)
        if others or index is None:
            raise InputError(
                f"The policy returned {label!r}, which is not an action of the data. Return one "
                f"of the labels {list(variable.labels)}, or a number for each action variable."
            )
        return index

    def _unwrapped(self, windows: np.ndarray) -> Any:
        rows = _as_rows(windows, self._own_layout.observation_variables)
        codec = self._observations
        return to_batch(codec.space, [codec.from_row(row) for row in rows])


def _as_rows(vectors: np.ndarray, variables: tuple[Variable, ...]) -> np.ndarray:
    blocks = np.split(vectors, np.cumsum([variable.width for variable in variables])[:-1], axis=1)
    return np.column_stack(
        [
            block.argmax(axis=1) if variable.n_categories else block[:, 0]
            for block, variable in zip(blocks, variables, strict=True)
        ]
    )
