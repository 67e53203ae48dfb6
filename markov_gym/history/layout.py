"""Where each observation, action and reward sits in a flat window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gymnasium import spaces

from markov_gym.history.variables import Variable, rows_to_vectors, vector_bounds, vector_size
from markov_gym.support.errors import InputError

PADDINGS = ("reset", "zero")


@dataclass(frozen=True)
class WindowLayout:
    """A window of order ``k``, oldest first: ``o, a, r, o, a, r, ..., o``.

    Leave ``action_variables`` empty for a window without actions. Before an episode has ``k``
    observations, missing actions and rewards are zeros, and missing observations are copies of the
    first one (``padding="reset"``) or zeros (``padding="zero"``).
    """

    k: int
    observation_variables: tuple[Variable, ...]
    action_variables: tuple[Variable, ...] = ()
    include_rewards: bool = False
    padding: str = "reset"

    def __post_init__(self) -> None:
        if self.padding not in PADDINGS:
            raise InputError(f"padding must be one of {PADDINGS}, got {self.padding!r}.")

    @cached_property
    def observation_size(self) -> int:
        return vector_size(self.observation_variables)

    @cached_property
    def action_size(self) -> int:
        return vector_size(self.action_variables)

    @property
    def reward_size(self) -> int:
        return 1 if self.include_rewards else 0

    @property
    def holds_actions(self) -> bool:
        return self.k > 1 and bool(self.action_variables)

    @property
    def holds_rewards(self) -> bool:
        return self.k > 1 and self.include_rewards

    @cached_property
    def stride(self) -> int:
        """Columns from one observation to the next."""
        return self.observation_size + self.action_size + self.reward_size

    @cached_property
    def size(self) -> int:
        return (self.k - 1) * self.stride + self.observation_size

    def entries(self) -> list[tuple[str, int]]:
        """The window's parts in order: "observation", "action" or "reward", and its steps back."""
        step = ["observation"]
        if self.action_variables:
            step.append("action")
        if self.include_rewards:
            step.append("reward")
        older = [(part, lag) for lag in range(self.k - 1, 0, -1) for part in step]
        return [*older, ("observation", 0)]

    def space(self) -> spaces.Box:
        """The Box that holds every window, padded ones included."""
        low, high = vector_bounds(self.observation_variables)
        action_low, action_high = vector_bounds(self.action_variables)
        older_low = np.minimum(low, 0) if self.padding == "zero" else low
        older_high = np.maximum(high, 0) if self.padding == "zero" else high
        reward_high = np.full(self.reward_size, np.inf, dtype=np.float32)
        step_low = np.concatenate([older_low, np.minimum(action_low, 0), -reward_high])
        step_high = np.concatenate([older_high, np.maximum(action_high, 0), reward_high])
        return spaces.Box(
            np.concatenate([np.tile(step_low, self.k - 1), low]),
            np.concatenate([np.tile(step_high, self.k - 1), high]),
            dtype=np.float32,
        )

    def action_vectors(self, actions: np.ndarray) -> np.ndarray:
        """Vectors for rows of actions, clipped to their bounds so the window stays in its space."""
        if not self.action_variables:
            return np.zeros((len(actions), 0), dtype=np.float32)
        vectors = rows_to_vectors(actions, self.action_variables)
        return np.clip(vectors, *vector_bounds(self.action_variables))

    def windows(
        self, observations: np.ndarray, actions: np.ndarray, rewards: np.ndarray | None = None
    ) -> np.ndarray:
        """The window at each observation of one episode, given as rows, from its reset on."""
        n = len(observations)
        pad = self.k - 1
        steps = np.zeros((pad + n, self.stride), dtype=np.float32)
        observed = self.observation_size
        acted = observed + self.action_size
        steps[pad:, :observed] = rows_to_vectors(observations, self.observation_variables)
        if self.padding == "reset":
            steps[:pad, :observed] = steps[pad, :observed]
        steps[pad:-1, observed:acted] = self.action_vectors(actions[: n - 1])
        if self.include_rewards:
            if rewards is None:
                raise InputError("The data has no rewards to stack. Pass include_rewards=False.")
            steps[pad:-1, acted] = rewards[: n - 1]
        views = np.lib.stride_tricks.sliding_window_view(steps.ravel(), self.size)
        return views[:: self.stride][:n].copy()
