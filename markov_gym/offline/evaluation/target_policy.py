"""Ask the policy under evaluation for its actions at many windows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.batches import to_batch
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.layout import WindowLayout
from markov_gym.history.variables import Variable
from markov_gym.offline.matching import position, recoded
from markov_gym.rollouts.predictors import check_predict, predict
from markov_gym.rollouts.protocols import Action, Policy
from markov_gym.support.errors import InputError


class TargetPolicy:
    """Maps windows to action vectors, unrounded. Of a longer window, the policy sees the end.

    Args:
        seen: The windows that the policy takes, with the action variables that it knows.
        layout: The windows that it is given, whose actions it must give.
        action_space: The space of the actions that it returns.
        observation_space: That of the unwrapped environment, which a policy of order 1 may take.
    """

    def __init__(
        self,
        policy: Policy,
        seen: WindowLayout,
        layout: WindowLayout,
        action_space: spaces.Space,
        observation_space: spaces.Space | None,
    ) -> None:
        if hasattr(policy, "predict"):
            check_predict(policy)
        self._policy, self._seen, self._layout = policy, seen, layout
        self._actions = SpaceCodec(action_space, "action")
        self._whole_numbers: dict[int | np.integer, np.ndarray] = {}
        self._shown: Callable[[np.ndarray], Any] = np.asarray
        expected = getattr(policy, "observation_space", None)
        if expected is None or expected.shape == (seen.size,):
            return
        if seen.k != 1 or expected != observation_space:
            raise InputError(
                f"The policy takes observations of {expected}, but a window of order {seen.k} "
                f"has {seen.size} numbers. Pass policy_order= with the k it was trained on."
            )
        self._observations = SpaceCodec(expected, "obs")
        self._shown = self._unwrapped

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        rows = self._rows(windows[:, -self._seen.size :].copy())
        if not np.isfinite(rows).all():
            raise InputError("The policy returned NaN or infinity. It must return an action.")
        known, wanted = self._seen.action_variables, self._layout.action_variables
        if known != wanted:
            rows = recoded(rows, known, wanted, "action")[1]
        return self._layout.action_vectors(rows)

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
        variable, *others = self._seen.action_variables
        if others or (index := position(str(label), variable.labels)) is None:
            raise InputError(
                f"The policy returned {label!r}, which is not an action of the data. Return one "
                f"of the labels {list(variable.labels)}, or a number for each action variable."
            )
        return index

    def _unwrapped(self, windows: np.ndarray) -> Any:
        rows = _as_rows(windows, self._seen.observation_variables)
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
