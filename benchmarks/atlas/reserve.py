"""Tasks from families that neither half uses, to replace reporting tasks that lead to a change."""

from functools import partial

from benchmarks.atlas.environments import minigrid_view, multi_objective, textbook, under
from benchmarks.atlas.proofs import clues, targets
from benchmarks.atlas.proofs.forecast import Forecast, recall
from benchmarks.atlas.proofs.lookup import Lookup
from benchmarks.atlas.reasons import late_actions
from benchmarks.atlas.task import Task
from markov_gym_envs import DelayActions

task = partial(Task, half="reserve")

# fmt: off
TASKS = [
    task("BreakableBottles", "BreakableBottles", multi_objective("breakable-bottles-v0"), {1},
         enough="The observation holds the place and every bottle, and drops are drawn afresh"),
    task("FruitTree", "FruitTree", multi_objective("fruit-tree-v0", depth=7), {1}, enough=Lookup()),
    task("FourRoom with shapes to collect", "FourRoom with shapes",
         multi_objective("four-room-v0"), {1}, enough=Lookup()),
    task("SparseGridworld, actions 1 step late", "SparseGridworld",
         under(textbook("SparseGridworld-v0"), DelayActions, 1), {2},
         "The waiting action", late_actions(1), Forecast(clues.old_action(1), targets.change(0))),
    task("LMaze, actions 2 steps late", "LMaze", under(textbook("LMaze-v0"), DelayActions, 2), {3},
         "The waiting actions", late_actions(2), Forecast(clues.old_action(2), targets.change(0))),
    task("19-state walk, actions 3 steps late", "Random walk",
         under(textbook("19Walk-v0"), DelayActions, 3), {4},
         "The waiting actions", Lookup(), Forecast(clues.old_action(3), targets.change(0))),
    task("MiniGrid Unlock", "MiniGrid Unlock", minigrid_view("Unlock"), {None},
         "All that is out of view",
         too_short=Forecast(clues.VIEW_THAT_WAY, targets.turned_view, recall)),
    task("MiniGrid SimpleCrossing", "MiniGrid Crossing", minigrid_view("SimpleCrossingS9N2"),
         {None}, "All that is out of view",
         too_short=Forecast(clues.VIEW_THAT_WAY, targets.turned_view, recall)),
]
# fmt: on
