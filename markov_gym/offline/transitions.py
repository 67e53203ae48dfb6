"""Logged episodes as steps from one window to the next."""

from dataclasses import dataclass, fields, replace
from math import ceil

import numpy as np
from scipy.signal import lfilter

from markov_gym.data.trajectories import Trajectories
from markov_gym.forecasting.folds import random_share, stretches
from markov_gym.history.layout import WindowLayout
from markov_gym.support.errors import InputError

FEWEST_EPISODES, N_BLOCKS = 8, 20
MAX_LEVELS = 32


@dataclass(frozen=True, eq=False)
class Transitions:
    """One entry for each usable step, in time order.

    Attributes:
        layout: Where each observation and action sits in a window.
        windows: The distinct windows, as the live wrapper would give them.
        continuous: Which columns of an observation vary smoothly, whatever their space says.
        windows_repeat: The steps are mostly at a few windows, which a table can hold.
        current: The row of ``windows`` at which each step starts.
        actions: The action as a row of the data.
        taken: The action as a vector, as a window holds it.
        following: The row at which it ends, where ``observed``.
        observed: False for a terminal step whose final observation was not logged.
        padded: The window reaches back before the episode's start.
        last: The index of the last step of the same episode.
        opens: It is the first usable step of its episode.
    """

    layout: WindowLayout
    windows: np.ndarray
    continuous: np.ndarray
    windows_repeat: bool
    current: np.ndarray
    actions: np.ndarray
    taken: np.ndarray
    rewards: np.ndarray
    following: np.ndarray
    terminal: np.ndarray
    observed: np.ndarray
    padded: np.ndarray
    last: np.ndarray
    opens: np.ndarray

    @classmethod
    def of(cls, data: Trajectories, layout: WindowLayout) -> "Transitions":
        windows, parts = [], []
        n_windows = n_steps = 0
        for episode in data:
            # Padding stands for "no past", which is false for a fragment of a longer episode.
            first = 0 if episode.starts_at_reset else layout.k - 1
            end = episode.n_steps - (not (episode.has_final_observation or episode.terminated))
            if end <= first or episode.rewards is None:
                continue
            seen = layout.windows(episode.observations, episode.actions, episode.rewards)[first:]
            steps = np.arange(end - first)
            n_steps += len(steps)
            parts.append(
                {
                    "opens": steps == 0,
                    "current": n_windows + steps,
                    "actions": episode.actions[first:end],
                    "rewards": episode.rewards[first:end],
                    "following": n_windows + np.minimum(steps + 1, len(seen) - 1),
                    "terminal": (steps == steps[-1]) & episode.terminated,
                    "observed": steps + 1 < len(seen),
                    "padded": first + steps < layout.k - 1,
                    "last": np.full(len(steps), n_steps - 1),
                }
            )
            windows.append(seen)
            n_windows += len(seen)
        if not parts:
            raise InputError(
                f"No step of the data has a whole window of order {layout.k} and a known outcome. "
                "Use longer episodes or a smaller order."
            )
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        distinct, row = distinct_rows(np.concatenate(windows))
        for name in ("current", "following"):
            columns[name] = row[columns[name]]
        columns["taken"] = layout.action_vectors(columns["actions"])
        continuous = _continuous(distinct[columns["current"], -layout.observation_size :])
        return cls(layout, distinct, continuous, 5 * len(distinct) <= n_steps, **columns)

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def starts(self) -> np.ndarray:
        """The row of ``windows`` at which each episode starts."""
        return self.current[self.opens]

    def pieces(self) -> np.ndarray:
        """For each step, the unit to hold out or resample: its episode, or a block of it if few."""
        longest = int(np.bincount(self.last).max())
        if longest > len(self) / FEWEST_EPISODES:
            longest = ceil(len(self) / N_BLOCKS)
        # Counted from each episode's end, so that the piece with its outcome is a whole one.
        from_the_end = stretches(-self.last[::-1], longest)[::-1]
        return from_the_end[0] - from_the_end

    def sample(self, share: float, random: np.random.Generator) -> np.ndarray:
        """A mask of random pieces, which hold about this share of the steps."""
        return random_share(self.pieces(), share, random)

    def select(self, chosen: np.ndarray) -> "Transitions":
        """The steps where ``chosen`` is true. An episode is cut short where steps are dropped."""
        rows = np.flatnonzero(chosen)
        ends = np.flatnonzero((self.last[rows] == rows) | (np.diff(rows, append=-1) != 1))
        # Every field after ``windows_repeat`` has an entry for each step.
        columns = {field.name: getattr(self, field.name)[rows] for field in fields(self)[4:]}
        columns["last"] = np.repeat(ends, np.diff(ends, prepend=-1))
        if not columns["opens"].any():
            columns["opens"][0] = True
        return replace(self, **columns)

    def inputs(self, steps: np.ndarray) -> np.ndarray:
        """The window and the logged action of each of ``steps``, side by side."""
        return np.hstack([self.windows[self.current[steps]], self.taken[steps]], dtype=np.float64)

    def logged_returns(self, gamma: float) -> np.ndarray:
        """The discounted return from each step, with the mean reward after a cut."""
        after_cut = gamma * self.rewards.mean() / (1 - gamma) if gamma < 1 else 0.0
        returns = []
        ends = np.unique(self.last)
        for rewards, end in zip(np.split(self.rewards, ends[:-1] + 1), ends, strict=True):
            backwards = rewards[::-1].copy()
            backwards[0] += 0.0 if self.terminal[end] else after_cut
            returns.append(lfilter([1.0], [1.0, -gamma], backwards)[::-1])
        return np.concatenate(returns)

    def value_range(self, gamma: float) -> tuple[float, float]:
        """The lowest and highest return that the logged rewards can add up to."""
        ongoing, final = self.rewards[~self.terminal], self.rewards[self.terminal]
        extremes = [final.min(), final.max()] if len(final) else []
        for reward in (ongoing.min(), ongoing.max()) if len(ongoing) else ():
            endless = np.copysign(np.inf, reward) if reward else 0.0
            extremes.append(reward / (1 - gamma) if gamma < 1 else endless)
        return float(min(extremes)), float(max(extremes))


def _continuous(observations: np.ndarray) -> np.ndarray:
    """The other columns take few values, or mostly one, as the size of a meal does."""
    n_steps = len(observations)
    few = max(min(MAX_LEVELS, n_steps // 10), 2)
    counts = (np.unique(column, return_counts=True)[1] for column in observations.T)
    return np.array([len(count) > few and 2 * count.max() < n_steps for count in counts])


def distinct_rows(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and where each row is among them. Faster than ``unique`` on an axis."""
    array = np.ascontiguousarray(array + array.dtype.type(0))  # -0.0 has other bytes than 0.0
    keys = array.view(f"V{array.shape[1] * array.itemsize}").ravel()
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return array[first], place
