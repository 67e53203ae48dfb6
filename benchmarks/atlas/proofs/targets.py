"""What a forecast predicts: the one number in which the hidden state shows most."""

import numpy as np

from benchmarks.atlas.proofs.features import paddle
from benchmarks.atlas.proofs.forecast import Target
from benchmarks.atlas.proofs.history import History, Outcome


def change(column: int) -> Target:
    return lambda window, outcome: outcome.observation[column] - window.observations[-1, column]


def change_in_flight(column: int) -> Target:
    """LunarLander's change, on the steps that begin well above the ground."""
    return lambda window, outcome: (
        change(column)(window, outcome) if window.observations[-1, 1] > 0.5 else np.nan
    )


def total_change(window: History, outcome: Outcome) -> float:
    return (outcome.observation - window.observations[-1]).sum()


def reward(window: History, outcome: Outcome) -> float:
    return outcome.reward


def prize(window: History, outcome: Outcome) -> float:
    """The size of the reward, on the steps that earn one."""
    return outcome.reward if outcome.reward > 0 else np.nan


def turned_card(window: History, outcome: Outcome) -> float:
    return outcome.observation[int(window.actions[-1, 0])]


def paddle_move(window: History, outcome: Outcome) -> float:
    return paddle(outcome.observation) - paddle(window.observations[-1])


def turned_view(window: History, outcome: Outcome) -> float:
    """The change in MiniGrid's view, on the steps that turn."""
    return total_change(window, outcome) if window.actions[-1, 0] < 2 else np.nan


def moved(window: History, outcome: Outcome) -> float:
    """The direction of the change, where the observation numbers the cells of a grid."""
    return np.sign(total_change(window, outcome))


def fresh_change(column: int) -> Target:
    """The change on the steps that bring a new frame."""
    return lambda window, outcome: change(column)(window, outcome) or np.nan


def safe_reward(window: History, outcome: Outcome) -> float:
    """The reward, on the steps that do not end the episode."""
    return np.nan if outcome.terminated else outcome.reward


def size_of_change(column: int) -> Target:
    """The logarithm of the change's size, in which a hidden noise level shows."""

    def target(window: History, outcome: Outcome) -> float:
        size = abs(change(column)(window, outcome))
        return np.log(size) if size > 0 else np.nan

    return target


def size_of_reward(window: History, outcome: Outcome) -> float:
    """Whether the step earned or lost anything."""
    return float(outcome.reward != 0)
