"""The Tiger problem of Cassandra, Kaelbling and Littman (1994), as in Shi et al. (2020), 5.3."""

from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym_envs.base import TextEnv

# The action that opens a door has the number of that door's side.
LISTEN, OPEN_LEFT, OPEN_RIGHT = range(3)
NOTHING, LEFT, RIGHT = range(3)
HEARING_ACCURACY = 0.7
LISTEN_REWARD = -1.0
TREASURE_REWARD = 10.0
TIGER_REWARD = -100.0
BEHAVIOR_LISTENS = 20


class TigerEnv(TextEnv):
    """A tiger waits behind one of two doors. No finite window of growls is Markov.

    Actions: 0 listen, 1 open left, 2 open right. Observations: 0 nothing heard, 1 left, 2 right.
    Listening costs 1 and is right 70% of the time. Opening pays +10, or -100 at the tiger's door,
    and ends the episode.

    Args:
        reveal_state: Observe ``[heard, side]`` (side 0 is left), which is Markov.

    >>> from markov_gym_envs import TigerEnv
    >>> env = TigerEnv(render_mode="ansi")
    >>> _ = env.reset(seed=0)
    >>> _ = env.step(0)
    >>> env.render()
    'listens: 1 | heard: right | tiger: hidden'
    """

    def __init__(self, *, reveal_state: bool = False, render_mode: str | None = None) -> None:
        super().__init__(render_mode)
        self.reveal_state = reveal_state
        self.action_space = spaces.Discrete(3)
        self.observation_space = (
            spaces.MultiDiscrete([3, 2]) if reveal_state else spaces.Discrete(3)
        )
        self.observation_names = ("heard", "tiger") if reveal_state else ("heard",)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._start_episode(seed)
        self._tiger = int(self.np_random.integers(LEFT, RIGHT + 1))
        self._heard = NOTHING
        self._listens = 0
        self._opened = False
        self._show()
        return self._observation(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        action = self._checked(action, 3)
        self._opened = action != LISTEN
        if self._opened:
            self._heard = NOTHING
            reward = TIGER_REWARD if action == self._tiger else TREASURE_REWARD
        else:
            heard_truly = self.np_random.random() < HEARING_ACCURACY
            other_side = RIGHT if self._tiger == LEFT else LEFT
            self._heard = self._tiger if heard_truly else other_side
            self._listens += 1
            reward = LISTEN_REWARD
        self._show()
        return self._observation(), reward, self._opened, False, {}

    def behavior_policy(self, observation: Any = None) -> int:
        """Listen 20 times, then open a door at random."""
        if self._listens < BEHAVIOR_LISTENS:
            return LISTEN
        return int(self._policy_random.integers(OPEN_LEFT, OPEN_RIGHT + 1))

    def describe(self) -> str:
        sides = ("nothing", "left", "right")
        tiger = sides[self._tiger] if self.reveal_state or self._opened else "hidden"
        return f"listens: {self._listens} | heard: {sides[self._heard]} | tiger: {tiger}"

    def _observation(self) -> Any:
        if self.reveal_state:
            return np.array([self._heard, self._tiger - LEFT], dtype=np.int64)
        return self._heard
