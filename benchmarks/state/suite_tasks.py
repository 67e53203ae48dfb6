"""The 19 POPGym tasks and the six control tasks, with their budgets and published scores."""

from collections.abc import Callable
from functools import partial

import gymnasium as gym

from benchmarks.state.control import CONTROL_TASKS, make

# Table 3 of Morad, Kortvelesy, Bettini, Liwicki and Prorok, "POPGym" (ICLR 2023), taken from
# transcriptions of it: the GRU's score, and the best of the paper's 13 models.
PUBLISHED = {
    "AutoencodeEasy": (-0.283, -0.283),
    "BattleshipEasy": (-0.320, -0.226),
    "ConcentrationEasy": (-0.039, 0.253),
    "CountRecallEasy": (0.177, 0.509),
    "HigherLowerEasy": (0.529, 0.529),
    "MineSweeperEasy": (0.693, 0.693),
    "MultiarmedBanditEasy": (0.619, 0.631),
    "NoisyPositionOnlyCartPoleEasy": (0.995, 0.995),
    "NoisyPositionOnlyPendulumEasy": (0.894, 0.894),
    "PositionOnlyCartPoleEasy": (1.000, 1.000),
    "PositionOnlyPendulumEasy": (0.913, 0.913),
    "RepeatFirstEasy": (1.000, 1.000),
    "RepeatPreviousEasy": (1.000, 1.000),
    "CountRecallMedium": (-0.528, -0.519),
    "CountRecallHard": (-0.475, -0.470),
    "MultiarmedBanditMedium": (0.538, 0.598),
    "MultiarmedBanditHard": (0.516, 0.574),
    "RepeatPreviousMedium": (-0.315, 0.789),
    "RepeatPreviousHard": (-0.428, 0.191),
}
TASKS: dict[str, Callable[[], gym.Env]] = {
    **{name: partial(make, f"popgym:popgym-{name}-v0") for name in PUBLISHED},
    **{name: task.make_env for name, task in CONTROL_TASKS.items()},
}
