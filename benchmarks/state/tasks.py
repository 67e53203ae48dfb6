"""The tasks of the state benchmark, each with a twin that shows the agent its true state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from markov_gym_envs import DelayActions, HideVariables, SensorNoise
from markov_gym_envs.tiger import LEFT, RIGHT

make = partial(gym.make, disable_env_checker=True)


class TMaze(gym.Env):
    """The T-maze of Bakker (2001), with a cue that shows at the reset and never again.

    Observations: 0 and 1 are the cues, 2 is the corridor, 3 the junction. Actions: 0 goes on, 1
    and 2 turn. A turn in the corridor costs 0.1 and a step. At the junction, the turn that the cue
    named pays 4 and the other -0.1. There is no way back, so a random policy gets there too.
    """

    observation_space, action_space = spaces.Discrete(4), spaces.Discrete(3)

    def __init__(self, length: int = 20) -> None:
        self.length = length

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict]:
        super().reset(seed=seed)
        self.cue, self.position = int(self.np_random.integers(2)), 0
        return self.cue, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict]:
        at_junction = self.position == self.length
        if at_junction and action:
            return 3, 4.0 if action == self.cue + 1 else -0.1, True, False, {}
        self.position += not (action or at_junction)
        reward = -0.1 if action or at_junction else 0.0
        return 3 if self.position == self.length else 2, reward, False, False, {}


class ShownState(gym.Wrapper):
    """Observes ``read(env, observations so far)`` in place of the observation."""

    def __init__(self, env: gym.Env, read: Callable[..., Any], size: int) -> None:
        super().__init__(env)
        self._read, self.observation_space = read, spaces.Box(-np.inf, np.inf, (size,))

    def reset(self, **options: Any) -> tuple[np.ndarray, dict]:
        observation, info = self.env.reset(**options)
        self._seen: list[Any] = []
        return self._show(observation), info

    def step(self, action: Any) -> tuple[Any, ...]:
        observation, *rest = self.env.step(action)
        return self._show(observation), *rest

    def _show(self, observation: Any) -> np.ndarray:
        self._seen.append(observation)
        return np.array(self._read(self.unwrapped, self._seen), dtype=np.float32)


def _tiger_belief(_: gym.Env, seen: list[int]) -> list[float]:
    # Showing the tiger itself would set a mark that no memory can reach.
    return [(seen.count(LEFT) - seen.count(RIGHT)) / 3]


def _cue_and_place(maze: TMaze, _: list[int]) -> list[float]:
    return [2 * maze.cue - 1, maze.position / maze.length, maze.position == maze.length]


def _card_to_name(_: gym.Env, seen: list[int]) -> np.ndarray:
    return np.eye(4)[seen[-4]] if len(seen) >= 4 else np.zeros(4)


def _t_maze() -> gym.Env:
    return gym.wrappers.TimeLimit(TMaze(), 100)


_tiger = partial(make, "markov_gym/Tiger-v0")
_repeat_previous = partial(make, "popgym:popgym-RepeatPreviousEasy-v0")
_cartpole_positions = partial(make, "markov_gym/PositionOnlyCartPole-v0")


@dataclass(frozen=True)
class Problem:
    """What the tasks made from one environment share: the true state, the budget, the discount."""

    make_env: Callable[[], gym.Env]
    steps: int
    gamma: float
    test_episodes: int = 32


PROBLEMS = {
    "CartPole": Problem(partial(make, "CartPole-v1"), 30_720, 0.98),
    "Pendulum": Problem(partial(make, "Pendulum-v1"), 81_920, 0.9),
    "LunarLander": Problem(partial(make, "LunarLander-v3"), 81_920, 0.99),
    "Acrobot": Problem(partial(make, "Acrobot-v1"), 40_960, 0.99),
    "Tiger": Problem(lambda: ShownState(_tiger(), _tiger_belief, 1), 40_960, 0.99, 512),
    "T-maze": Problem(lambda: ShownState(_t_maze(), _cue_and_place, 3), 30_720, 0.98, 128),
    "RepeatPrevious": Problem(
        lambda: ShownState(_repeat_previous(), _card_to_name, 4), 30_720, 0.9
    ),
}


@dataclass(frozen=True)
class Task:
    """A ``held_out`` task has shaped neither the state nor the agents' settings.

    One that leads to a change loses the mark, and a new one takes its place.
    """

    problem: str
    make_env: Callable[[], gym.Env]
    held_out: bool = False


TASKS = {
    "CartPole, no speeds": Task("CartPole", _cartpole_positions),
    "CartPole, no speeds, noise": Task(
        "CartPole", lambda: SensorNoise(_cartpole_positions(), 0.02)
    ),
    "Pendulum, 6 steps late": Task("Pendulum", lambda: DelayActions(make("Pendulum-v1"), 6)),
    "Tiger": Task("Tiger", _tiger),
    "T-maze": Task("T-maze", _t_maze),
    "RepeatPrevious": Task("RepeatPrevious", _repeat_previous),
    "Pendulum, no speed": Task("Pendulum", partial(make, "markov_gym/PositionOnlyPendulum-v0")),
    "LunarLander, no speeds": Task(
        "LunarLander", lambda: HideVariables(make("LunarLander-v3"), [2, 3, 5])
    ),
    "CartPole, 2 steps late": Task("CartPole", lambda: DelayActions(make("CartPole-v1"), 2), True),
    "CartPole, no speeds, 1 step late": Task(
        "CartPole", lambda: DelayActions(_cartpole_positions(), 1), True
    ),
    "Acrobot, no speeds": Task("Acrobot", lambda: HideVariables(make("Acrobot-v1"), [4, 5]), True),
    "Acrobot": Task("Acrobot", PROBLEMS["Acrobot"].make_env, True),
}
