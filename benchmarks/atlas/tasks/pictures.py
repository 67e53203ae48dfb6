"""The tasks whose observations are pictures, in both halves."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers
from numpy.typing import ArrayLike

import markov_gym as mg
from benchmarks.atlas.proofs import features, targets
from benchmarks.atlas.proofs.forecast import Forecast, recall
from benchmarks.atlas.proofs.lookup import Lookup
from benchmarks.atlas.setups.environments import under
from benchmarks.atlas.task import MakeEnv, Proof, ProofResult, Task
from benchmarks.atlas.tasks.reasons import late_actions
from benchmarks.harness import FIRST_TUNING_SEED
from benchmarks.pictures.games import Catch, Comets, Crates, Discs, Flicker, InARow, LateRewards
from benchmarks.pictures.traps import Cave, Life, Merge, Snake
from benchmarks.verdict.tasks import plain
from markov_gym_envs import DelayActions

Read = Callable[[Any, np.ndarray], ArrayLike]


@dataclass(frozen=True)
class OnDrawn:
    """A proof for vectors, run on the numbers from which the frame is drawn.

    Attributes:
        read: Takes the unwrapped environment and the frame.
        undrawn: The same task without its drawing, where that is slow.
    """

    proof: Proof
    read: Read
    undrawn: MakeEnv | None = None

    def check(self, make_env: MakeEnv, data: mg.Trajectories, order: int) -> ProofResult:
        with (self.undrawn or make_env)() as env:
            encode = partial(self.read, env.unwrapped)
            numbers = mg.collect(env, data.n_steps, seed=FIRST_TUNING_SEED, encode=encode)
        return self.proof.check(make_env, numbers, order)

    def describe(self, order: int, figures: dict[str, float]) -> str:
        return self.proof.describe(order, figures)


def drawn(env_id: str) -> MakeEnv:
    return lambda: wrappers.AddRenderObservation(gym.make(env_id, render_mode="rgb_array"))


def atari(game: str) -> MakeEnv:
    return plain(f"ale_py:ALE/{game}-v5")


def preprocessed_atari(game: str) -> MakeEnv:
    """84 by 84 grey, every fourth frame, with sticky actions."""
    return under(plain(f"ale_py:ALE/{game}-v5", frameskip=1), wrappers.AtariPreprocessing)


def minatar(game: str, **options: object) -> MakeEnv:
    return lambda: import_module("minatar.gym").BaseEnv(
        game, use_minimal_action_set=True, **options
    )


def drawn_minigrid(name: str) -> MakeEnv:
    """The whole grid, beside the direction and the mission. The reward loses its clock."""

    def make() -> gym.Env:
        env = gym.make(f"minigrid:MiniGrid-{name}-v0", highlight=False)
        env = import_module("minigrid.wrappers").RGBImgObsWrapper(env)
        return wrappers.TransformReward(env, np.sign)

    return make


def with_odometer(env: gym.Env) -> gym.Env:
    """Discs as floats with the channel first, beside the first disc's position."""
    space = spaces.Dict(camera=spaces.Box(0, 1, (1, 64, 64)), position=spaces.Box(0, 64, (2,)))

    def observe(frame: np.ndarray) -> dict[str, np.ndarray]:
        position = env.unwrapped.positions[0].astype(np.float32)
        return {"camera": frame[None] / np.float32(255), "position": position}

    return wrappers.TransformObservation(env, observe, space)


def speed_shown(column: int, read: Read, undrawn: MakeEnv | None = None) -> OnDrawn:
    return OnDrawn(Forecast(features.last_steps(1), targets.change(column)), read, undrawn)


def action_shown(lag: int, read: Read) -> OnDrawn:
    return OnDrawn(Forecast(features.old_action(lag), targets.change(0)), read)


def ram(*addresses: int) -> Read:
    return lambda atari, _: atari.ale.getRAM()[list(addresses)]


def discs(game: Discs | Comets, _: np.ndarray) -> ArrayLike:
    return game.positions


def crates(game: Crates, _: np.ndarray) -> ArrayLike:
    return np.append(game.keeper, game.board)


def rain(game: Catch, _: np.ndarray) -> ArrayLike:
    columns = {age: column for age, column, _ in game.balls}
    return [*(columns.get(age, -1) for age in range(game.FALL)), game.paddle]


def checksum(_: gym.Env, observation: Any) -> ArrayLike:
    frame = observation["image"] if isinstance(observation, dict) else observation
    return zlib.crc32(frame.tobytes())


SEVERAL = {2, 3, 4, 5, None}
TABLE = OnDrawn(Lookup(), checksum)
WHOLE_STATE = "The frame shows the whole state, and chance is drawn afresh at each step"
TWO_FRAMES = "Two frames show each speed exactly"
BLACK = "A black frame says nothing of the frame before it, which the next one resembles"
LAST_SHOWN = "No two frames in a row are black, so a window of 2 holds the last state shown"
ROUNDED = "The speeds, and the position within a pixel"
coasting = partial(Discs, coasting=True)
heavy_rain = partial(Catch, every=1)

task = partial(Task, half="tuning", pictures=True)
# fmt: off
TUNING = [
    task("Discs", "Discs", Discs, {1}, enough=WHOLE_STATE),
    task("Discs, as floats beside a vector", "Discs", under(Discs, with_odometer), {1},
         enough=WHOLE_STATE),
    task("Discs that coast, two frames stacked", "Discs",
         under(coasting, wrappers.FrameStackObservation, 2), {1}, enough=TWO_FRAMES),
    task("Noughts and crosses, drawn", "Noughts and crosses", partial(InARow, falling=False), {1},
         enough=WHOLE_STATE),
    task("Snake", "Snake", Snake, {1}, enough=WHOLE_STATE),
    task("Life", "Life", Life, {1}, enough=WHOLE_STATE),
    task("Merge", "Merge", Merge, {1}, enough=WHOLE_STATE),
    task("Cave", "Cave", Cave, {1}, enough=WHOLE_STATE),
    task("FrozenLake 8x8, drawn", "FrozenLake", drawn("FrozenLake8x8-v1"), {1},
         enough="The frame is drawn from the cell and the last action, and only the cell matters"),
    task("Taxi, drawn", "Taxi", drawn("Taxi-v4"), {1},
         enough="The frame shows the state, and the heading, which only the action changes"),
    task("MinAtar Breakout as a picture, no sticky actions", "MinAtar Breakout",
         minatar("breakout", sticky_action_prob=0), {1}, enough=TABLE),
    task("Discs that coast", "Discs", coasting, {2}, "The speeds", TWO_FRAMES,
         speed_shown(0, discs)),
    task("Discs, flickering", "Discs", under(Discs, Flicker, 0.3), {2},
         "Everything, while the frame is black", LAST_SHOWN, BLACK),
    task("Discs, actions 2 late", "Discs", under(Discs, DelayActions, 2), {3},
         "Two waiting actions", late_actions(2), action_shown(2, discs)),
    task("Discs, rewards 3 late", "Discs", under(Discs, LateRewards, 3), {3},
         "Where the first disc was two steps ago",
         "The reward is a function of the frame two steps before the current one",
         OnDrawn(Forecast(features.old_observation(2), targets.reward), discs)),
    task("Catch, upright rain", "Catch", partial(heavy_rain, slants=(0,)), {1}, enough=WHOLE_STATE),
    task("Catch, slanting rain", "Catch", heavy_rain, {2}, "Each ball's direction", TWO_FRAMES,
         speed_shown(2, rain)),
    task("CartPole, drawn", "CartPole", drawn("CartPole-v1"), SEVERAL, ROUNDED,
         too_short=speed_shown(1, lambda pole, _: np.array(pole.state)[[0, 2]],
                               plain("CartPole-v1"))),
    task("Pendulum, drawn", "Pendulum", drawn("Pendulum-v1"), SEVERAL, ROUNDED,
         too_short=speed_shown(0, lambda rod, _: [np.sin(rod.state[0]), np.cos(rod.state[0])],
                               plain("Pendulum-v1"))),
    task("Atari Pong", "Atari Pong", atari("Pong"), SEVERAL,
         "The ball's speed, the paddle's inertia and the wait before a serve",
         too_short=speed_shown(0, ram(51, 50, 49, 54))),
    task("Atari Seaquest, preprocessed", "Atari Seaquest", preprocessed_atari("Seaquest"), SEVERAL,
         "The last action, which sticks, and the timers",
         too_short=speed_shown(0, ram(70, 97))),
    task("Atari Enduro, preprocessed", "Atari Enduro", preprocessed_atari("Enduro"), SEVERAL,
         "The last action, which sticks",
         too_short="The last action is repeated a quarter of the time, and no frame shows it"),
    task("MiniGrid DoorKey, drawn whole, reward of 0 or 1", "MiniGrid DoorKey",
         drawn_minigrid("DoorKey-8x8"), {1}, enough=TABLE),
    task("MiniGrid DoorKey, with its mission", "MiniGrid DoorKey",
         plain("minigrid:MiniGrid-DoorKey-8x8-v0"), {None}, "All that is out of view",
         too_short=Forecast(features.VIEW_THAT_WAY, targets.turned_view, recall)),
]

task = partial(Task, half="reporting", pictures=True)
REPORTING = [
    task("Connect Four, drawn", "Connect Four", partial(InARow, falling=True), {1},
         enough=WHOLE_STATE),
    task("Crates", "Crates", Crates, {1}, enough=WHOLE_STATE),
    task("Comets, each colour with its own speed", "Comets", partial(Comets, telling=True), {1},
         enough=WHOLE_STATE),
    task("Comets", "Comets", partial(Comets, telling=False), {2}, "The speeds", TWO_FRAMES,
         speed_shown(0, discs)),
    task("Crates, flickering", "Crates", under(Crates, Flicker, 0.3), {2},
         "Everything, while the frame is black", LAST_SHOWN, BLACK),
    task("Crates, actions 3 late", "Crates", under(Crates, DelayActions, 3), {4},
         "Three waiting actions", late_actions(3), action_shown(3, crates)),
    task("MinAtar Freeway", "MinAtar Freeway", minatar("freeway"), SEVERAL,
         "The timers of the cars and the chicken",
         too_short="A car moves when its timer runs out, and the frame shows only its speed"),
    task("Atari Breakout, preprocessed", "Atari Breakout", preprocessed_atari("Breakout"), SEVERAL,
         "The ball's speed and the paddle's inertia",
         too_short=speed_shown(0, ram(72, 99, 101))),
    task("MiniGrid RedBlueDoors, drawn whole, reward of 0 or 1", "MiniGrid RedBlueDoors",
         drawn_minigrid("RedBlueDoors-6x6"), {1}, enough=TABLE),
    task("MiniGrid SimpleCrossing, with its mission", "MiniGrid Crossing",
         plain("minigrid:MiniGrid-SimpleCrossingS9N2-v0"), {None}, "All that is out of view",
         too_short=Forecast(features.VIEW_THAT_WAY, targets.turned_view, recall)),
]
# fmt: on

TASKS = [*TUNING, *REPORTING]
