"""The logs that the default test may be tuned on."""

from functools import partial

from benchmarks.atlas.proofs import features, simulators, targets, twin
from benchmarks.atlas.proofs.forecast import Forecast, linear
from benchmarks.atlas.proofs.lookup import Lookup
from benchmarks.atlas.setups import applied, conditions, policies, recording
from benchmarks.atlas.setups.environments import under
from benchmarks.atlas.setups.policies import controller, smooth_commands
from benchmarks.atlas.task import Task
from benchmarks.atlas.tasks import reasons
from benchmarks.verdict.tasks import plain
from markov_gym_envs import DelayActions, HideVariables, SensorNoise

task = partial(Task, half="tuning", steps=2000)
TWO_OR_MORE = {2, 3, 4, 5, None}

cartpole = plain("CartPole-v1")
pendulum = plain("Pendulum-v1")
acrobot = plain("Acrobot-v1")
swimmer = plain("Swimmer-v5", max_episode_steps=250)
mountain_car = plain("MountainCarContinuous-v0", max_episode_steps=250)
dm_cartpole = applied.dm_control("cartpole", "swingup")

# fmt: off
MARKOV = [
    task("Hopper, 500 steps", "Hopper", plain("Hopper-v5"), {1},
         enough=twin.from_newest(simulators.mujoco), kind="short", steps=500),
    task("Swimmer, smooth commands", "Swimmer", swimmer, {1},
         enough=twin.from_newest(simulators.mujoco),
         kind="smooth commands", make_policy=smooth_commands(0.95), steps=1500),
    task("CartPole, 3 decimals", "CartPole", cartpole, {1}, "The later decimals",
         enough=twin.from_newest(simulators.plain_state).on_rounded_values().but_for(0.005),
         kind="rounded", record=recording.rounded(3)),
    task("Pendulum, 2 decimals", "Pendulum", pendulum, {1}, "The later decimals",
         enough=twin.from_newest(simulators.pendulum).on_rounded_values(),
         kind="rounded", record=recording.rounded(2)),
    task("Pendulum, actuator noise", "Pendulum",
         under(pendulum, conditions.ActuatorNoise, (0.2, 0.2)), {1}, enough=reasons.FRESH_NOISE,
         kind="noise", steps=1000),
    task("Pendulum, held upright by a fixed rule", "Pendulum", pendulum, {1},
         enough=twin.from_newest(simulators.pendulum),
         kind="controller", make_policy=controller(policies.swing_up_pendulum)),
    task("CartPole, noisy controller", "CartPole", cartpole, {1},
         enough=twin.from_newest(simulators.plain_state),
         kind="controller", make_policy=controller(policies.balance_cartpole, 0.2)),
    task("MountainCar, time in range", "MountainCar",
         under(mountain_car, conditions.TimeInRange, 0, -0.6, -0.45), {1}, enough=reasons.BANDS,
         kind="step reward"),
    task("Pendulum, beside the weather", "Pendulum",
         under(pendulum, conditions.IdleSignals, conditions.WEATHER, 3), {1},
         enough=reasons.UNRELATED, kind="idle signals"),
    task("Swimmer, last row marked", "Swimmer",
         under(swimmer, conditions.StoppedByHand, 40, 70), {1}, enough=reasons.END_MARK,
         kind="last row marked", record=recording.last_row_marked),
    task("Pendulum, action logged one row late", "Pendulum", pendulum, {1},
         enough=reasons.ROW_LATE, kind="action one row late", record=recording.action_one_row_late),
    task("dm_control cartpole", "dm_control cartpole", dm_cartpole, {1},
         enough=twin.from_newest(simulators.dm_cartpole, 5), kind="applied"),
    task("dm_control ball in cup", "dm_control ball in cup",
         applied.dm_control("ball_in_cup", "catch"), {1},
         enough=twin.from_newest(simulators.dm_joints, 5), kind="applied"),
    task("bsuite Catch", "bsuite Catch", applied.bsuite("catch", "Catch"), {1}, enough=Lookup(),
         kind="applied"),
]

NOT_MARKOV = [
    task("Acrobot, positions only, 500 steps", "Acrobot", under(acrobot, HideVariables, [4, 5]),
         {2}, "Both speeds", twin.solving_for_variables(simulators.acrobot, [4, 5]),
         Forecast(features.last_steps(1), targets.change(1), linear), kind="short", steps=500),
    task("Pendulum, angle only, smooth commands", "Pendulum", under(pendulum, HideVariables, [2]),
         {2}, "The speed", twin.solving_for_variables(simulators.pendulum, [2]),
         Forecast(features.last_steps(1), targets.change(1), linear),
         kind="smooth commands", make_policy=smooth_commands(0.95), steps=1000),
    task("MountainCar, position only, smooth commands, 3 decimals", "MountainCar",
         under(mountain_car, HideVariables, [1]), TWO_OR_MORE, "The speed, and the later decimals",
         too_short=Forecast(features.last_steps(1), targets.change(0), linear),
         kind="rounded", make_policy=smooth_commands(0.9), record=recording.rounded(3)),
    task("Pendulum, sensor noise", "Pendulum", under(pendulum, SensorNoise, 0.15), TWO_OR_MORE,
         "The true state", too_short=Forecast(features.last_steps(3), targets.change(0), linear),
         kind="noise"),
    task("Pendulum, actions 1 step late, noisy controller", "Pendulum",
         under(pendulum, DelayActions, 1), {2}, "The waiting action", reasons.late_actions(1),
         Forecast(features.old_action(1), targets.change(2)),
         kind="controller", make_policy=controller(policies.swing_up_pendulum, 0.15)),
    task("Acrobot, actions 2 steps late, fixed rule", "Acrobot", under(acrobot, DelayActions, 2),
         {3}, "The waiting actions", reasons.late_actions(2), reasons.QUEUE,
         kind="delay under a fixed rule", make_policy=controller(policies.pump_acrobot)),
    task("Pendulum, a cost for changing the action", "Pendulum",
         under(pendulum, conditions.SwitchingCost, 1.0), {2}, "The last action",
         reasons.LAST_ACTION_PAID, Forecast(features.old_action(1), targets.reward),
         kind="reward memory"),
    task("gym-anytrading forex", "gym-anytrading forex",
         partial(applied.RandomWalkMarket, "forex-v0", 8), TWO_OR_MORE,
         "The position, and the price at which it was opened",
         too_short=Forecast(features.old_action(1), targets.size_of_reward), kind="reward memory"),
    task("gym-electric-motor PMSM", "gym-electric-motor PMSM", applied.motor("Cont-CC-PMSM-v0"),
         TWO_OR_MORE, "The size of the set points' steps",
         too_short=Forecast(features.recent_spread(-1, 10), targets.size_of_change(-1), linear),
         kind="spread memory"),
    task("CartPole, positions only, beside a hum", "CartPole",
         under(under(cartpole, HideVariables, [1, 3]), conditions.IdleSignals, conditions.HUM, 4),
         {2}, "Both speeds", reasons.UNRELATED,
         Forecast(features.last_steps(1), targets.change(1), linear),
         kind="idle signals", needs={"plant_1": 2}),
    task("Pendulum, actions 2 steps late, beside the weather", "Pendulum",
         under(under(pendulum, DelayActions, 2), conditions.IdleSignals, conditions.WEATHER, 3),
         {3}, "The waiting actions", reasons.UNRELATED,
         Forecast(features.old_action(2), targets.change(2), linear),
         kind="idle signals", needs={"past_actions": 2}),
    task("dm_control cartpole, positions only", "dm_control cartpole",
         under(dm_cartpole, HideVariables, [3, 4]), {2}, "Both speeds",
         twin.solving_for_variables(simulators.dm_cartpole, [3, 4]),
         Forecast(features.last_steps(1), targets.change(2), linear), kind="applied"),
]
# fmt: on

TASKS = MARKOV + NOT_MARKOV
