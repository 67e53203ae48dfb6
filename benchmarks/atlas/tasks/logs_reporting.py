"""The logs that are only reported. A family that leads to a change moves to the tuning half."""

from functools import partial

from benchmarks.atlas.proofs import features, simulators, targets, twin
from benchmarks.atlas.proofs.forecast import Forecast, linear
from benchmarks.atlas.setups import applied, conditions, policies, recording
from benchmarks.atlas.setups.environments import multi_objective, under
from benchmarks.atlas.setups.policies import controller, smooth_commands
from benchmarks.atlas.task import Task
from benchmarks.atlas.tasks import reasons
from benchmarks.verdict.tasks import plain
from markov_gym_envs import DelayActions, HideVariables, SensorNoise

task = partial(Task, half="reporting", steps=2000)
TWO_OR_MORE = {2, 3, 4, 5, None}

pole = plain("InvertedPendulum-v5", max_episode_steps=250)
reacher = plain("Reacher-v5")
reservoir = multi_objective("water-reservoir-v0", normalized_action=True)
point_mass = applied.dm_control("point_mass", "easy")
dm_pendulum = applied.dm_control("pendulum", "swingup")
dm_acrobot = applied.dm_control("acrobot", "swingup")

# fmt: off
MARKOV = [
    task("InvertedDoublePendulum, 500 steps", "InvertedDoublePendulum",
         plain("InvertedDoublePendulum-v5"), {1},
         enough=twin.from_newest(simulators.double_pendulum), kind="short", steps=500),
    task("dm_control cheetah, smooth commands", "dm_control cheetah",
         applied.dm_control("cheetah", "run"), {1},
         enough=twin.from_newest(simulators.dm_joints, 10),
         kind="smooth commands", make_policy=smooth_commands(0.95), steps=1500),
    task("InvertedPendulum, 3 decimals", "InvertedPendulum", pole, {1}, "The later decimals",
         enough=twin.from_newest(simulators.mujoco).on_rounded_values().but_for(0.005),
         kind="rounded", record=recording.rounded(3)),
    task("dm_control pendulum, 3 decimals", "dm_control pendulum", dm_pendulum, {1},
         "The later decimals",
         enough=twin.from_newest(simulators.dm_pendulum, 2).on_rounded_values().but_for(0.005),
         kind="rounded", record=recording.rounded(3)),
    task("InvertedPendulum, actuator noise", "InvertedPendulum",
         under(pole, conditions.ActuatorNoise, (0.1, 0.1)), {1}, enough=reasons.FRESH_NOISE,
         kind="noise", steps=1000),
    task("InvertedPendulum, held upright by a fixed rule", "InvertedPendulum", pole, {1},
         enough=twin.from_newest(simulators.mujoco),
         kind="controller", make_policy=controller(policies.balance_inverted_pendulum)),
    task("WaterReservoir, noisy controller", "WaterReservoir", reservoir, {1},
         enough="The level is the whole state, and each inflow is drawn afresh",
         kind="controller", make_policy=controller(policies.hold_reservoir_level, 0.05)),
    task("dm_control point mass, time in range", "dm_control point mass",
         under(point_mass, conditions.TimeInRange, 2, -0.005, 0.015), {1}, enough=reasons.BANDS,
         kind="step reward"),
    task("WaterReservoir, beside a hum", "WaterReservoir",
         under(reservoir, conditions.IdleSignals, conditions.HUM, 3), {1},
         enough=reasons.UNRELATED, kind="idle signals"),
    task("dm_control point mass, last row marked", "dm_control point mass",
         under(point_mass, conditions.StoppedByHand, 50, 80), {1}, enough=reasons.END_MARK,
         kind="last row marked", record=recording.last_row_marked),
    task("WaterReservoir, action logged one row late", "WaterReservoir", reservoir, {1},
         enough=reasons.ROW_LATE, kind="action one row late", record=recording.action_one_row_late),
    task("highway-env parking", "highway-env parking", applied.parking, {1},
         enough="The observation holds the goal and the car's place, heading and speed",
         kind="applied", steps=500),
    task("panda-gym Reach, joints shown", "panda-gym Reach", applied.panda_with_joints, {1},
         enough="The observation holds the goal and each joint's angle and speed", kind="applied"),
    task("gym-electric-motor series DC, steady set point noise", "gym-electric-motor series DC",
         applied.motor("Cont-CC-SeriesDc-v0", set_point_sd=0.01), {1},
         enough="The current and the set point are the whole state, and the set point's steps are "
                "drawn afresh", kind="applied"),
    task("bsuite UmbrellaChain", "bsuite UmbrellaChain",
         applied.bsuite("umbrella_chain", "UmbrellaChain", chain_length=10, n_distractor=5), {1},
         enough="The observation holds the need, the umbrella and the time, and the rest is drawn "
                "afresh", kind="applied"),
]

NOT_MARKOV = [
    task("InvertedPendulum, positions only, 500 steps", "InvertedPendulum",
         under(pole, HideVariables, [2, 3]), {2}, "Both speeds",
         twin.solving_for_variables(simulators.mujoco, [2, 3]),
         Forecast(features.last_steps(1), targets.change(1), linear), kind="short", steps=500),
    task("dm_control point mass, positions only, smooth commands", "dm_control point mass",
         under(point_mass, HideVariables, [2, 3]), {2}, "Both speeds",
         twin.solving_for_variables(simulators.dm_joints, [2, 3]),
         Forecast(features.last_steps(1), targets.change(0), linear),
         kind="smooth commands", make_policy=smooth_commands(0.9), steps=1000),
    task("dm_control acrobot, angles only, smooth commands, 3 decimals", "dm_control acrobot",
         under(dm_acrobot, HideVariables, [4, 5]), TWO_OR_MORE,
         "Both speeds, and the later decimals",
         too_short=Forecast(features.last_steps(1), targets.change(0), linear),
         kind="rounded", make_policy=smooth_commands(0.95), record=recording.rounded(3)),
    task("dm_control pendulum, sensor noise", "dm_control pendulum",
         under(dm_pendulum, SensorNoise, 0.1), TWO_OR_MORE, "The true state",
         too_short=Forecast(features.last_steps(3), targets.change(0), linear), kind="noise"),
    task("InvertedPendulum, actions 1 step late, noisy controller", "InvertedPendulum",
         under(pole, DelayActions, 1), {2}, "The waiting action", reasons.late_actions(1),
         Forecast(features.old_action(1), targets.change(2), linear),
         kind="controller", make_policy=controller(policies.balance_inverted_pendulum, 0.03)),
    task("Reacher, actions 1 step late, fixed rule", "Reacher", under(reacher, DelayActions, 1),
         {2}, "The waiting action", reasons.late_actions(1), reasons.QUEUE,
         kind="delay under a fixed rule", make_policy=controller(policies.reach_target)),
    task("WaterReservoir, actions 2 steps late, fixed rule", "WaterReservoir",
         under(reservoir, DelayActions, 2), {3}, "The waiting actions",
         reasons.late_actions(2), reasons.QUEUE,
         kind="delay under a fixed rule", make_policy=controller(policies.hold_reservoir_level)),
    task("gym-anytrading stocks", "gym-anytrading stocks",
         partial(applied.RandomWalkMarket, "stocks-v0", 5), TWO_OR_MORE,
         "The position, and the price at which it was opened",
         too_short=Forecast(features.old_action(1), targets.size_of_reward), kind="reward memory"),
    task("bsuite MemoryChain", "bsuite MemoryChain",
         applied.bsuite("memory_chain", "MemoryChain", memory_length=3), {3},
         "The bit shown at the start", "The bit is last shown 2 steps before it is asked for",
         "The last reward depends on the bit, which a window of 2 no longer holds",
         kind="reward memory"),
    task("gym-electric-motor series DC", "gym-electric-motor series DC",
         applied.motor("Cont-CC-SeriesDc-v0"), TWO_OR_MORE, "The size of the set point's steps",
         too_short=Forecast(features.recent_spread(-1, 10), targets.size_of_change(-1), linear),
         kind="spread memory"),
    task("dm_control point mass, gusts of changing strength", "dm_control point mass",
         under(point_mass, conditions.ActuatorNoise, (0.005, 0.5), 0.01), TWO_OR_MORE,
         "The strength of the gusts",
         too_short=Forecast(features.recent_spread(2, 10), targets.size_of_change(2), linear),
         kind="spread memory", make_policy=smooth_commands(0.99)),
    task("InvertedPendulum, positions only, beside the weather", "InvertedPendulum",
         under(under(pole, HideVariables, [2, 3]), conditions.IdleSignals, conditions.WEATHER, 3),
         {2}, "Both speeds", reasons.UNRELATED,
         Forecast(features.last_steps(1), targets.change(1), linear),
         kind="idle signals", needs={"plant_1": 2}),
    task("WaterReservoir, actions 1 step late, beside a hum", "WaterReservoir",
         under(under(reservoir, DelayActions, 1), conditions.IdleSignals, conditions.HUM, 4),
         {2}, "The waiting action", reasons.UNRELATED,
         Forecast(features.old_action(1), targets.change(0), linear),
         kind="idle signals", needs={"past_actions": 1}),
    task("panda-gym Reach, joints shown, actions 1 step late", "panda-gym Reach",
         under(applied.panda_with_joints, DelayActions, 1), {2}, "The waiting action",
         reasons.late_actions(1), Forecast(features.old_action(1), targets.change(0), linear),
         kind="applied"),
    task("simglucose", "simglucose", applied.VirtualPatient, TWO_OR_MORE,
         "The insulin and food on board, and the sensor's error",
         too_short=Forecast(features.last_steps(1), targets.change(0), linear),
         kind="applied", steps=1440),
]
# fmt: on

TASKS = MARKOV + NOT_MARKOV
