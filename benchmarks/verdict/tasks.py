"""Tasks whose order is known, and the data that each one gives for a seed."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import markov_gym as mg
from markov_gym_envs import DelayActions, HideVariables, SensorNoise

STEPS = 10_000
PPO_FILE = Path("runs/cartpole_ppo.zip")


@dataclass(frozen=True)
class KnownOrder:
    """``order`` is None when no window up to 5 is enough."""

    order: int | None
    make_env: Callable[[], gym.Env]
    make_policy: Callable[[int], Any] | None = None

    @property
    def max_order(self) -> int:
        return 5 if self.order is None else 10

    def data(self, seed: int, steps: int = STEPS) -> mg.Trajectories:
        policy = self.make_policy(seed) if self.make_policy else None
        with self.make_env() as env:
            return mg.collect(env, steps, policy=policy, seed=seed, progress=False)


def plain(env_id: str, **options: Any) -> Callable[[], gym.Env]:
    return partial(gym.make, env_id, **options)


def wrapped(wrapper: type, env_id: str, argument: Any, **options: Any) -> Callable[[], gym.Env]:
    return lambda: wrapper(gym.make(env_id, **options), argument)


def popgym(env_id: str) -> Callable[[], gym.Env]:
    return plain(f"popgym:popgym-{env_id}-v0")


def repeat_previous() -> gym.Env:
    from popgym.envs.repeat_previous import RepeatPrevious

    # So many decks that the cards already dealt say nothing measurable about the next.
    return gym.wrappers.TimeLimit(RepeatPrevious(num_decks=100, k=4), 200)


@cache
def _cartpole_ppo() -> Any:
    from stable_baselines3 import PPO

    if not PPO_FILE.exists():
        PPO("MlpPolicy", "CartPole-v1", seed=0, device="cpu").learn(30_000).save(PPO_FILE)
    return PPO.load(PPO_FILE, device="cpu")


def policy_with_memory(seed: int) -> Callable[[np.ndarray], int]:
    """Pushes towards the pole's recent lean, and tends to repeat its own last action."""
    rng = np.random.default_rng(seed)
    leans = deque(maxlen=4)
    last_action = 0

    def act(observation: np.ndarray) -> int:
        nonlocal last_action
        leans.append(observation[2] + 0.3 * observation[3])
        drive = 15 * np.mean(leans) + (last_action - 0.5)
        last_action = int(rng.logistic() < drive)
        return last_action

    return act


def unclipped(env_id: str) -> Callable[[], gym.Env]:
    """A MuJoCo walker without the clip at 10 that its observation puts on the speeds."""

    def make() -> gym.Env:
        env = gym.make(env_id)
        return gym.wrappers.TransformObservation(
            env, lambda _: env.unwrapped.state_vector()[1:], env.observation_space
        )

    return make


class StickyActions(gym.Wrapper):
    """Repeats the action that the agent asked for one step earlier, with some probability."""

    def __init__(self, env: gym.Env, probability: float) -> None:
        super().__init__(env)
        self.probability = probability
        self.previous = None

    def reset(self, **options: Any) -> Any:
        self.previous = None
        return self.env.reset(**options)

    def step(self, action: Any) -> Any:
        sticks = self.previous is not None and self.np_random.random() < self.probability
        carried_out = self.previous if sticks else action
        self.previous = action
        return self.env.step(carried_out)


MAIN_TASKS = {
    "CartPole": KnownOrder(1, plain("CartPole-v1")),
    "Pendulum": KnownOrder(1, plain("Pendulum-v1")),
    "Acrobot": KnownOrder(1, plain("Acrobot-v1")),
    "MountainCar": KnownOrder(1, plain("MountainCar-v0")),
    "FrozenLake": KnownOrder(1, plain("FrozenLake-v1")),
    "Taxi": KnownOrder(1, plain("Taxi-v4")),
    "Hopper": KnownOrder(1, plain("Hopper-v5")),
    "HalfCheetah": KnownOrder(1, plain("HalfCheetah-v5")),
    "Tiger, revealed": KnownOrder(1, plain("markov_gym/Tiger-v0", reveal_state=True)),
    "CartPole, trained PPO": KnownOrder(1, plain("CartPole-v1"), lambda seed: _cartpole_ppo()),
    "CartPole, policy with memory": KnownOrder(1, plain("CartPole-v1"), policy_with_memory),
    "CartPole, positions only": KnownOrder(2, plain("markov_gym/PositionOnlyCartPole-v0")),
    "Pendulum, positions only": KnownOrder(2, plain("markov_gym/PositionOnlyPendulum-v0")),
    "Pendulum, actions 2 steps late": KnownOrder(3, plain("markov_gym/DelayedPendulum-v0")),
    "Glucose": KnownOrder(4, plain("markov_gym/Glucose-v0")),
    "RepeatPrevious": KnownOrder(4, repeat_previous),
    "Tiger": KnownOrder(None, plain("markov_gym/Tiger-v0")),
    "CartPole, sensor noise": KnownOrder(None, wrapped(SensorNoise, "CartPole-v1", 0.02)),
}

FURTHER_TASKS = {
    "Blackjack": KnownOrder(1, plain("Blackjack-v1")),
    "CliffWalking, slippery": KnownOrder(1, plain("CliffWalking-v1", is_slippery=True)),
    "FrozenLake 8x8": KnownOrder(1, plain("FrozenLake8x8-v1")),
    "Taxi, rainy": KnownOrder(1, plain("Taxi-v4", is_rainy=True)),
    "MountainCarContinuous": KnownOrder(1, plain("MountainCarContinuous-v0")),
    "InvertedPendulum": KnownOrder(1, plain("InvertedPendulum-v5")),
    "InvertedDoublePendulum": KnownOrder(1, plain("InvertedDoublePendulum-v5")),
    "Reacher": KnownOrder(1, plain("Reacher-v5")),
    "Swimmer": KnownOrder(1, plain("Swimmer-v5")),
    "Walker2d, speeds not clipped": KnownOrder(1, unclipped("Walker2d-v5")),
    "Ant": KnownOrder(1, plain("Ant-v5", include_cfrc_ext_in_observation=False)),
    "MountainCar, position only": KnownOrder(2, wrapped(HideVariables, "MountainCar-v0", [1])),
    "Acrobot, positions only": KnownOrder(2, wrapped(HideVariables, "Acrobot-v1", [4, 5])),
    "CartPole, cart's speed hidden": KnownOrder(2, wrapped(HideVariables, "CartPole-v1", [1])),
    "CartPole, sticky actions": KnownOrder(2, wrapped(StickyActions, "CartPole-v1", 0.25)),
    "Acrobot, actions 1 step late": KnownOrder(2, wrapped(DelayActions, "Acrobot-v1", 1)),
    "FrozenLake, actions 1 step late": KnownOrder(2, wrapped(DelayActions, "FrozenLake-v1", 1)),
    "Taxi, actions 1 step late": KnownOrder(2, wrapped(DelayActions, "Taxi-v4", 1)),
    "Hopper, actions 2 steps late": KnownOrder(3, wrapped(DelayActions, "Hopper-v5", 2)),
    "CartPole, actions 3 steps late": KnownOrder(4, wrapped(DelayActions, "CartPole-v1", 3)),
    "MountainCar, actions 4 steps late": KnownOrder(5, wrapped(DelayActions, "MountainCar-v0", 4)),
    "Pendulum, sensor noise": KnownOrder(None, wrapped(SensorNoise, "Pendulum-v1", 0.1)),
    "RepeatFirst": KnownOrder(None, popgym("RepeatFirstEasy")),
}

TASKS = MAIN_TASKS | FURTHER_TASKS
