"""Each step of a data set, as what came before it and what followed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import markov_gym as mg


class History(NamedTuple):
    """Oldest first. The last action is the one about to be taken, so it has no reward yet."""

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    elapsed: int

    def window(self, order: int) -> "History":
        """What a window holds: no rewards, and not the steps since collection began."""
        return History(self.observations[-order:], self.actions[-order:], self.rewards[:0], 0)


class Outcome(NamedTuple):
    observation: np.ndarray
    reward: float
    terminated: bool

    def row(self) -> np.ndarray:
        return np.append(self.observation, [self.reward, self.terminated])


def steps(data: mg.Trajectories, order: int) -> Iterator[tuple[History, Outcome]]:
    """The steps that have a whole window of ``order`` observations."""
    start = 0
    for episode in data:
        observations = np.asarray(episode.observations, float).reshape(episode.n_steps + 1, -1)
        actions = episode.actions
        rewards = episode.rewards
        for t in range(order - 1, episode.n_steps):
            ends = episode.terminated and t + 1 == episode.n_steps
            history = History(observations[: t + 1], actions[: t + 1], rewards[:t], start + t)
            yield history, Outcome(observations[t + 1], rewards[t], ends)
        start += episode.n_steps
