"""The half that the default test may be tuned on."""

from functools import partial

import numpy as np
from gymnasium import wrappers

from benchmarks.atlas.proofs import features, simulators, targets, twin
from benchmarks.atlas.proofs.forecast import Forecast, forest, linear, recall
from benchmarks.atlas.proofs.lookup import Lookup
from benchmarks.atlas.setups import faults
from benchmarks.atlas.setups.environments import (
    minatar,
    minigrid_view,
    minigrid_whole,
    multi_objective,
    under,
)
from benchmarks.atlas.task import Task
from benchmarks.atlas.tasks.reasons import FROZEN, TABLE, late_actions, late_frames
from benchmarks.verdict.tasks import plain, popgym, repeat_previous
from markov_gym_envs import DelayActions, HideVariables, SensorNoise

task = partial(Task, half="tuning")

cartpole = plain("CartPole-v1")
pendulum = plain("Pendulum-v1")
acrobot = plain("Acrobot-v1")
mountain_car = plain("MountainCar-v0")
taxi = plain("Taxi-v4")
hopper = plain("Hopper-v5")
lander = plain("LunarLander-v3")
point_maze = plain("gymnasium_robotics:PointMaze_UMaze-v3")
swimmer = plain("Swimmer-v5")
gravity = faults.attribute("g")

# fmt: off
MARKOV = [
    task("CartPole", "CartPole", cartpole, {1}, enough=twin.from_newest(simulators.plain_state)),
    task("CartPole, NormalizeObservation", "CartPole",
         under(cartpole, wrappers.NormalizeObservation), {1}, enough=FROZEN),
    task("CartPole, NormalizeReward", "CartPole",
         under(cartpole, wrappers.NormalizeReward), {1}, enough=FROZEN),
    task("Pendulum, each action repeated 4 times", "Pendulum",
         under(pendulum, wrappers.RepeatAction, 4), {1},
         enough=twin.from_newest(simulators.pendulum)),
    task("Acrobot", "Acrobot", acrobot, {1}, enough=twin.from_newest(simulators.acrobot, 5)),
    task("MountainCar, two stacked positions", "MountainCar",
         under(under(mountain_car, HideVariables, [1]), wrappers.FrameStackObservation, 2), {1},
         enough="The speed is the difference of the two positions"),
    task("FrozenLake 8x8", "FrozenLake", plain("FrozenLake8x8-v1"), {1}, enough=TABLE),
    task("Taxi, rainy", "Taxi", plain("Taxi-v4", is_rainy=True), {1}, enough=TABLE),
    task("Blackjack, no bonus for a natural", "Blackjack", plain("Blackjack-v1", sab=False), {1},
         "The dealer's hole card, which no past reveals",
         enough="Cards are drawn with replacement, and only the sum and a usable ace count"),
    task("ICU-Sepsis", "ICU-Sepsis", plain("icu_sepsis:Sepsis/ICU-Sepsis-v2"), {1}, enough=TABLE),
    task("Hopper", "Hopper", hopper, {1}, "Speeds past 10, which random play hardly reaches",
         enough=twin.from_newest(simulators.mujoco)),
    task("Ant", "Ant", plain("Ant-v5"), {1}, enough=twin.from_newest(simulators.mujoco, 5)),
    task("Humanoid", "Humanoid", plain("Humanoid-v5"), {1},
         enough=twin.from_newest(simulators.mujoco, 5)),
    task("Pusher", "Pusher", plain("Pusher-v5"), {1, 2},
         "The object's speed, on the rare steps when random play has set it sliding",
         enough=twin.from_newest(simulators.pusher).but_for(0.02)),
    task("PointMaze", "PointMaze", point_maze, {1},
         enough=twin.from_newest(simulators.point_maze, 5)),
    task("LunarLander", "LunarLander", lander, {1},
         "The ground and the legs' flex, which act only in the last steps before a crash",
         enough="In flight the observation holds the hull's whole state, and the engines' scatter "
                "is drawn afresh"),
    task("MinAtar Breakout, no sticky actions", "MinAtar Breakout",
         minatar("breakout", sticky_action_prob=0), {1}, enough=Lookup()),
    task("Swimmer, each action repeated 2 times", "Swimmer",
         under(swimmer, wrappers.RepeatAction, 2), {1},
         enough=twin.from_newest(simulators.mujoco, 5)),
    task("Swimmer, NormalizeObservation and NormalizeReward", "Swimmer",
         under(under(swimmer, wrappers.NormalizeObservation), wrappers.NormalizeReward), {1},
         enough=FROZEN),
    task("MiniGrid DoorKey, whole grid, reward of 0 or 1", "MiniGrid DoorKey",
         under(minigrid_whole("DoorKey-5x5"), wrappers.TransformReward, np.sign), {1},
         enough=Lookup()),
    task("FruitTree", "FruitTree", multi_objective("fruit-tree-v0", depth=7), {1}, enough=Lookup()),
]

FINITE = [
    task("POPGym PositionOnlyCartPole", "CartPole", popgym("PositionOnlyCartPoleEasy"), {2},
         "Both speeds", twin.solving_for_variables(simulators.plain_state, [1, 3]),
         Forecast(features.last_steps(1), targets.change(1))),
    task("POPGym PositionOnlyPendulum", "Pendulum", popgym("PositionOnlyPendulumEasy"), {2},
         "The speed", twin.solving_for_variables(simulators.pendulum, [2]),
         Forecast(features.last_steps(1), targets.change(1))),
    task("Acrobot, positions only", "Acrobot", under(acrobot, HideVariables, [4, 5]), {2},
         "Both speeds", twin.solving_for_variables(simulators.acrobot, [4, 5]),
         Forecast(features.last_steps(1), targets.change(1))),
    task("CartPole, StickyAction", "CartPole", under(cartpole, wrappers.StickyAction, 0.25), {2},
         "The last action carried out", "The cart's change of speed shows which action that was",
         Forecast(features.last_steps(1), targets.change(1))),
    task("MinAtar Breakout", "MinAtar Breakout", minatar("breakout"), {2},
         "The last action carried out, which sticks one time in ten",
         "The paddle's last move shows what a repeat would do",
         Forecast(features.PADDLE_MOVE, targets.paddle_move, linear)),
    task("Pendulum, gravity drawn for each episode", "Pendulum",
         under(pendulum, faults.Randomised, gravity, 5, 15), {2},
         "Gravity", twin.solving_for_parameter(simulators.pendulum, gravity, 10),
         Forecast(features.last_steps(1), targets.change(2))),
    task("Taxi, actions 1 step late", "Taxi", under(taxi, DelayActions, 1), {2},
         "The waiting action", Lookup(), Forecast(features.old_action(1), targets.reward)),
    task("Hopper, actions 1 step late", "Hopper", under(hopper, DelayActions, 1), {2},
         "The waiting action", twin.from_newest(simulators.mujoco, 5),
         Forecast(features.old_action(1), targets.change(8))),
    task("LunarLander, actions 2 steps late", "LunarLander", under(lander, DelayActions, 2), {3},
         "The waiting actions", late_actions(2),
         Forecast(features.old_action(2), targets.change(3))),
    task("Pendulum, up to 2 frames dropped in a row", "Pendulum",
         under(pendulum, faults.DroppedFrames, 0.3, 2), {3},
         "What happened since the last frame arrived", late_frames(2),
         Forecast(features.SINCE_ARRIVAL, targets.change(2))),
    task("Pendulum, observations 3 steps late", "Pendulum",
         under(pendulum, wrappers.DelayObservation, 3), {4},
         "The last 3 steps", twin.from_stale(simulators.pendulum, 3, 5),
         Forecast(features.old_action(3), targets.change(2))),
    task("POPGym RepeatPrevious, 100 decks", "RepeatPrevious", repeat_previous, {4},
         "The card 3 steps back",
         "The reward asks for that card, and 200 draws hardly deplete 5,200 cards",
         Forecast(features.old_observation(3), targets.reward)),
    task("MountainCar, actions 4 steps late", "MountainCar",
         under(mountain_car, DelayActions, 4), {5},
         "The waiting actions", twin.from_newest(simulators.plain_state, 5),
         Forecast(features.old_action(4), targets.change(1))),
    task("Swimmer, observations 1 step late", "Swimmer",
         under(swimmer, wrappers.DelayObservation, 1), {2},
         "The last step", twin.from_stale(simulators.mujoco, 1, 5),
         Forecast(features.old_action(1), targets.change(6))),
    task("Swimmer, up to 2 frames dropped in a row", "Swimmer",
         under(swimmer, faults.DroppedFrames, 0.3, 2), {3},
         "What happened since the last frame arrived", late_frames(2),
         Forecast(features.SINCE_ARRIVAL, targets.change(1))),
    task("LunarLander, with wind", "LunarLander", plain("LunarLander-v3", enable_wind=True),
         {2, 3, 4, 5, None}, "The wind, which changes slowly",
         too_short=Forecast(features.last_steps(1), targets.change_in_flight(2))),
]

NO_SHORT_WINDOW = [
    task("POPGym RepeatPrevious", "RepeatPrevious", popgym("RepeatPreviousEasy"), {None},
         "The card 3 steps back, and what is left of the one deck",
         too_short=Forecast(features.deck(4), targets.change(0), linear)),
    task("POPGym RepeatFirst", "RepeatFirst", popgym("RepeatFirstEasy"), {None}, "The first card",
         too_short=Forecast(features.FIRST_CARD, targets.reward)),
    task("POPGym Battleship", "Battleship", popgym("BattleshipEasy"), {None},
         "The ships, and the cells already shot",
         too_short=Forecast(features.TRIED_BEFORE, targets.reward, linear)),
    task("POPGym Concentration", "Concentration", popgym("ConcentrationEasy"), {None},
         "The faces of the cards turned back",
         too_short=Forecast(features.CARD_SEEN, targets.turned_card, linear)),
    task("POPGym NoisyPositionOnlyCartPole", "CartPole",
         popgym("NoisyPositionOnlyCartPoleEasy"), {None}, "The speeds, and the true positions",
         too_short=Forecast(features.last_steps(12), targets.change(1), linear)),
    task("MiniGrid Memory", "MiniGrid Memory", minigrid_view("MemoryS7"), {None},
         "All that is out of view",
         too_short=Forecast(features.VIEW_THAT_WAY, targets.turned_view, recall)),
    task("HalfCheetah, positions only", "HalfCheetah",
         under(plain("HalfCheetah-v5"), HideVariables, range(8, 17)), {None},
         "The speeds. No position shows the forward speed, which the reward pays for",
         too_short=Forecast(features.LAST_REWARD, targets.reward)),
    task("Acrobot, 7 frames in 10 dropped", "Acrobot",
         under(acrobot, faults.DroppedFrames, 0.7), {None},
         "What happened since the last frame arrived",
         too_short=Forecast(features.SINCE_ARRIVAL, targets.fresh_change(4))),
    task("MiniGrid Empty, whole grid", "MiniGrid Empty", minigrid_whole("Empty-5x5"), {None},
         "The step count, which lowers the reward",
         too_short=Forecast(features.CLOCK, targets.prize, forest), cause="clock"),
    task("Taxi, skidding from step 100", "Taxi",
         under(taxi, faults.Slipping, lambda time: 0.8 if time.clock >= 100 else 0.0), {None},
         "The step count", too_short=Forecast(features.CLOCK, targets.reward), cause="clock"),
    task("CliffWalking, a curriculum of slips", "CliffWalking",
         under(plain("CliffWalking-v1", max_episode_steps=200), faults.Slipping,
               lambda time: time.elapsed / 10_000), {None},
         "How far the curriculum has come",
         too_short=Forecast(features.ELAPSED, targets.moved), cause="drift"),
    task("Pendulum, home-made reward normaliser", "Pendulum",
         under(pendulum, faults.RewardScaler, 3e-4), {None}, "The normaliser's statistics",
         too_short=Forecast(features.ELAPSED, targets.reward), cause="drift"),
    task("MountainCar, home-made observation normaliser", "MountainCar",
         under(mountain_car, faults.RangeScaler), {2, 3, 4, 5, None},
         "The normaliser's statistics, which a few noiseless steps largely reveal",
         too_short=Forecast(features.ELAPSED, targets.change(1)), cause="drift"),
    task("Swimmer, sensor noise", "Swimmer", under(swimmer, SensorNoise, 0.3), {None},
         "The true state", too_short=Forecast(features.last_steps(15), targets.change(0), linear)),
    task("MiniGrid DoorKey", "MiniGrid DoorKey", minigrid_view("DoorKey-8x8"), {None},
         "All that is out of view",
         too_short=Forecast(features.VIEW_THAT_WAY, targets.turned_view, recall)),
    task("MinAtar Asterix", "MinAtar Asterix", minatar("asterix"), {None},
         "The timers that move and spawn the enemies, and the last action carried out",
         too_short=Forecast(features.phase(10), targets.total_change, linear), cause="clock"),
    task("MiniGrid LavaGap, whole grid", "MiniGrid LavaGap", minigrid_whole("LavaGapS5"), {None},
         "The step count, which lowers the reward",
         too_short=Forecast(features.CLOCK, targets.prize, forest), cause="clock"),
    task("MiniGrid Unlock", "MiniGrid Unlock", minigrid_view("Unlock"), {None},
         "All that is out of view",
         too_short=Forecast(features.VIEW_THAT_WAY, targets.turned_view, recall)),
]
# fmt: on

TASKS = MARKOV + FINITE + NO_SHORT_WINDOW
