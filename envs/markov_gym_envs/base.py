"""What the bundled models share: text rendering, and a random stream for the behaviour policy."""

from typing import Any

import gymnasium as gym
import numpy as np


class TextEnv(gym.Env):
    """An environment that renders as one line of text."""

    metadata = {"render_modes": ["ansi", "human"], "render_fps": 4}  # noqa: RUF012

    def __init__(self, render_mode: str | None) -> None:
        # Stable-Baselines3 asks every environment for "rgb_array" first; it then gets no frames.
        if render_mode not in (None, "rgb_array", *self.metadata["render_modes"]):
            raise ValueError(f"render_mode must be 'ansi', 'human' or None, got {render_mode!r}.")
        self.render_mode = None if render_mode == "rgb_array" else render_mode

    def describe(self) -> str:
        """The line of text that ``render`` shows."""
        raise NotImplementedError

    def render(self) -> Any:
        if self.render_mode == "human":
            print(self.describe())
        return self.describe() if self.render_mode == "ansi" else None

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _start_episode(self, seed: int | None) -> None:
        super().reset(seed=seed)
        # A stream of its own, so that every policy meets the same noise for one seed.
        self._policy_random = np.random.default_rng(self.np_random.integers(2**63))

    def _checked(self, action: Any, n_actions: int) -> int:
        values = np.asarray(action)
        if values.size != 1 or values.item() not in range(n_actions):
            raise ValueError(f"The action must be 0 to {n_actions - 1}, got {action!r}.")
        return int(values.item())
