"""The half that is only reported. A family that leads to a change moves to the tuning half."""

from functools import partial

import numpy as np
from gymnasium import wrappers

from benchmarks.atlas.proofs import features, simulators, targets, twin
from benchmarks.atlas.proofs.forecast import Forecast, forest, linear, recall
from benchmarks.atlas.proofs.lookup import Lookup
from benchmarks.atlas.setups import applied, faults
from benchmarks.atlas.setups.environments import (
    minatar,
    minigrid_view,
    minigrid_whole,
    multi_objective,
    textbook,
    under,
)
from benchmarks.atlas.task import Task
from benchmarks.atlas.tasks.reasons import TABLE, late_actions
from benchmarks.verdict.tasks import plain, popgym, unclipped
from markov_gym_envs import DelayActions, HideVariables

task = partial(Task, half="reporting")

pole = plain("InvertedPendulum-v5")
reacher = plain("Reacher-v5")
reservoir = multi_objective("water-reservoir-v0", normalized_action=True)
deep_sea = multi_objective("deep-sea-treasure-v0")
windy = textbook("WindyGridworld-v0")
slippery_grid = textbook("ClassicGridworld-v1")
fish_wood = multi_objective("fishwood-v0")

# fmt: off
MARKOV = [
    task("InvertedPendulum, missed ticks", "InvertedPendulum",
         under(pole, faults.MissedTicks, 0.2), {1},
         enough="The observation is the whole state, and each tick is missed independently"),
    task("InvertedDoublePendulum", "InvertedDoublePendulum", plain("InvertedDoublePendulum-v5"),
         {1}, "Speeds past 10, which random play hardly reaches",
         enough=twin.from_newest(simulators.double_pendulum)),
    task("Reacher", "Reacher", reacher, {1, 2},
         "Which stop the elbow is at, on the rare steps when it overshoots half a turn",
         enough=twin.from_newest(simulators.reacher).but_for(0.005)),
    task("dm_control finger", "dm_control finger", applied.dm_control("finger", "spin"), {1},
         enough=twin.from_newest(simulators.dm_finger, 5)),
    task("Walker2d, speeds not clipped", "Walker2d", unclipped("Walker2d-v5"), {1},
         enough=twin.from_newest(simulators.mujoco, 5)),
    task("DeepSeaTreasure", "DeepSeaTreasure", deep_sea, {1}, enough=Lookup()),
    task("ResourceGathering", "ResourceGathering", multi_objective("resource-gathering-v0"), {1},
         enough="The observation holds the cell and the load, and attacks are drawn afresh"),
    task("WaterReservoir", "WaterReservoir", reservoir, {1},
         enough="The level is the whole state, and each inflow is drawn afresh"),
    task("FishWood", "FishWood", fish_wood, {1},
         "Nothing but the time limit, which it also flags as a termination",
         enough="The catch depends on the observed place alone"),
    task("ClassicGridworld", "ClassicGridworld", slippery_grid, {1}, enough=TABLE),
    task("BreakableBottles", "BreakableBottles", multi_objective("breakable-bottles-v0"), {1},
         enough="The observation holds the place and every bottle, and drops are drawn afresh"),
    task("FourRoom with shapes to collect", "FourRoom with shapes",
         multi_objective("four-room-v0"), {1}, enough=Lookup()),
    task("MiniGrid RedBlueDoors, whole grid, reward of 0 or 1", "MiniGrid RedBlueDoors",
         under(minigrid_whole("RedBlueDoors-6x6"), wrappers.TransformReward, np.sign), {1},
         enough=Lookup()),
]

FINITE = [
    task("InvertedPendulum, positions only", "InvertedPendulum",
         under(pole, HideVariables, [2, 3]), {2},
         "Both speeds", twin.solving_for_variables(simulators.mujoco, [2, 3]),
         Forecast(features.last_steps(1), targets.change(1))),
    task("Reacher, positions only", "Reacher", under(reacher, HideVariables, [6, 7]), {2},
         "Both speeds", twin.solving_for_variables(simulators.reacher, [6, 7]).but_for(0.02),
         Forecast(features.last_steps(1), targets.change(2))),
    task("InvertedPendulum, a push drawn for each episode", "InvertedPendulum",
         under(pole, faults.Randomised, faults.push, -50, 50), {2},
         "The force on the cart", twin.solving_for_parameter(simulators.mujoco, faults.push, 0),
         Forecast(features.last_steps(1), targets.change(2))),
    task("Reacher, motors drawn for each episode", "Reacher",
         under(reacher, faults.Randomised, faults.motor_strength, 100, 300), {2},
         "The motors' strength",
         twin.solving_for_parameter(simulators.reacher, faults.motor_strength, 200),
         Forecast(features.last_steps(1), targets.change(6))),
    task("DynaMaze, StickyAction", "DynaMaze",
         under(textbook("DynaMaze-v0"), wrappers.StickyAction, 0.25), {2},
         "The last action carried out",
         "The last move shows that action, and one that hit a wall would hit it again",
         Forecast(features.last_steps(1), targets.moved)),
    task("WaterReservoir, actions 1 step late", "WaterReservoir",
         under(reservoir, DelayActions, 1), {2},
         "The waiting action", late_actions(1),
         Forecast(features.old_action(1), targets.change(0))),
    task("InvertedDoublePendulum, actions 2 steps late", "InvertedDoublePendulum",
         under(plain("InvertedDoublePendulum-v5"), DelayActions, 2), {3},
         "The waiting actions", twin.from_newest(simulators.double_pendulum, 2),
         Forecast(features.old_action(2), targets.change(5))),
    task("DeepSeaTreasure, actions 2 steps late", "DeepSeaTreasure",
         under(deep_sea, DelayActions, 2), {3},
         "The waiting actions", Lookup(), Forecast(features.old_action(2), targets.change(0))),
    task("WindyGridworld, actions 3 steps late", "WindyGridworld",
         under(windy, DelayActions, 3), {4},
         "The waiting actions", late_actions(3),
         Forecast(features.old_action(3), targets.change(0))),
    task("ClassicGridworld, actions 4 steps late", "ClassicGridworld",
         under(slippery_grid, DelayActions, 4), {5},
         "The waiting actions", late_actions(4),
         Forecast(features.old_action(4), targets.change(0))),
    task("Walker2d", "Walker2d", plain("Walker2d-v5"), {2, 3, 4, 5, None},
         "Speeds past 10, on most steps. Older positions tell them only through the contacts",
         too_short=Forecast(features.last_steps(1), targets.change(4))),
    task("SparseGridworld, actions 1 step late", "SparseGridworld",
         under(textbook("SparseGridworld-v0"), DelayActions, 1), {2},
         "The waiting action", late_actions(1),
         Forecast(features.old_action(1), targets.change(0))),
    task("LMaze, actions 2 steps late", "LMaze", under(textbook("LMaze-v0"), DelayActions, 2), {3},
         "The waiting actions", late_actions(2),
         Forecast(features.old_action(2), targets.change(0))),
    task("19-state walk, actions 3 steps late", "Random walk",
         under(textbook("19Walk-v0"), DelayActions, 3), {4},
         "The waiting actions", Lookup(), Forecast(features.old_action(3), targets.change(0))),
]

NO_SHORT_WINDOW = [
    task("POPGym Autoencode", "Autoencode", popgym("AutoencodeEasy"), {None}, "The cards shown",
         too_short=Forecast(features.RECITAL, targets.reward)),
    task("POPGym CountRecall", "CountRecall", popgym("CountRecallEasy"), {None}, "The counts",
         too_short=Forecast(features.COUNT, targets.reward)),
    task("POPGym HigherLower", "HigherLower", popgym("HigherLowerEasy"), {None},
         "What is left of the deck",
         too_short=Forecast(features.deck(13), targets.change(0), linear)),
    task("POPGym MineSweeper", "MineSweeper", popgym("MineSweeperMedium"), {None},
         "The mines, and the cells already opened",
         too_short=Forecast(features.TRIED_BEFORE, targets.safe_reward, linear)),
    task("POPGym MultiarmedBandit", "MultiarmedBandit", popgym("MultiarmedBanditEasy"), {None},
         "Each arm's chance", too_short=Forecast(features.PAYOUT, targets.reward, linear)),
    task("WaterReservoir, a rainy season", "WaterReservoir",
         under(reservoir, faults.Tributary, lambda time: 20 if 40 <= time.clock < 70 else 0),
         {None},
         "The step count", too_short=Forecast(features.CLOCK, targets.change(0)), cause="clock"),
    task("FourRooms, a curriculum of slips", "FourRooms",
         under(textbook("FourRooms-v0"), faults.Slipping, lambda time: 1 - time.elapsed / 10_000),
         {None}, "How far the curriculum has come",
         too_short=Forecast(features.ELAPSED, targets.moved), cause="drift"),
    task("WaterReservoir, home-made observation normaliser", "WaterReservoir",
         under(reservoir, faults.MeanRemover, 3e-4), {None}, "The normaliser's statistics",
         too_short=Forecast(features.ELAPSED, targets.reward), cause="drift"),
    task("FishWood, home-made reward normaliser", "FishWood",
         under(fish_wood, faults.RewardScaler, 3e-4), {None}, "The normaliser's statistics",
         too_short=Forecast(features.ELAPSED, targets.prize), cause="drift"),
    task("MiniGrid SimpleCrossing", "MiniGrid Crossing", minigrid_view("SimpleCrossingS9N2"),
         {None}, "All that is out of view",
         too_short=Forecast(features.VIEW_THAT_WAY, targets.turned_view, recall)),
    task("MiniGrid RedBlueDoors", "MiniGrid RedBlueDoors", minigrid_view("RedBlueDoors-8x8"),
         {None}, "All that is out of view",
         too_short=Forecast(features.VIEW_THAT_WAY, targets.turned_view, recall)),
    task("MiniGrid Dynamic-Obstacles, whole grid", "MiniGrid Dynamic-Obstacles",
         minigrid_whole("Dynamic-Obstacles-Random-5x5"), {None},
         "The step count, which lowers the reward",
         too_short=Forecast(features.CLOCK, targets.prize, forest), cause="clock"),
    task("MinAtar Space Invaders", "MinAtar Space Invaders", minatar("space_invaders"), {None},
         "The timers of the aliens and the cannon, and the last action carried out",
         too_short=Forecast(features.phase(10), targets.total_change, linear), cause="clock"),
]
# fmt: on

TASKS = MARKOV + FINITE + NO_SHORT_WINDOW
