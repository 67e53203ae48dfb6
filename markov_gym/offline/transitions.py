"""Logged episodes as steps from one window to the next."""

from dataclasses import dataclass, fields, replace
from math import ceil

import numpy as np
from scipy.signal import lfilter

from markov_gym.data.episode import Episode
from markov_gym.data.trajectories import Trajectories
from markov_gym.forecasting.folds import random_share, stretches
from markov_gym.history.layout import WindowLayout
from markov_gym.history.spacing import SpacedWindow
from markov_gym.support.errors import InputError

# With fewer episodes than this, too few could be held out, so the log is cut into N_BLOCKS instead.
FEWEST_EPISODES = 8
N_BLOCKS = 20
# A column with at most this many distinct values is treated as a category.
MAX_LEVELS = 32
# From this many steps for each distinct window on, a table of the windows is worth filling.
STEPS_PER_TABLE_ROW = 5


@dataclass(frozen=True, eq=False)
class Transitions:
    """One entry for each usable step, in time order.

    Attributes:
        window: Which observations, actions and rewards a window holds.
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

    window: SpacedWindow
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
    def of(cls, data: Trajectories, window: SpacedWindow) -> "Transitions":
        layout = window.layout
        windows = []
        parts = []
        n_windows = 0
        n_steps = 0
        for episode in data:
            usable = _usable_steps(episode, layout.k)
            if not len(usable) or episode.rewards is None:
                continue
            own_windows = window.windows(episode.observations, episode.actions, episode.rewards)
            own_windows = own_windows[usable[0] :]
            counts = np.arange(len(usable))
            n_steps += len(usable)
            parts.append(
                {
                    "opens": counts == 0,
                    "current": n_windows + counts,
                    "actions": episode.actions[usable],
                    "rewards": episode.rewards[usable],
                    "following": n_windows + np.minimum(counts + 1, len(own_windows) - 1),
                    "terminal": (usable == usable[-1]) & episode.terminated,
                    "observed": counts + 1 < len(own_windows),
                    "padded": usable < layout.k - 1,
                    "last": np.full(len(usable), n_steps - 1),
                }
            )
            windows.append(own_windows)
            n_windows += len(own_windows)
        if not parts:
            raise InputError(
                f"No step of the data has a whole window of order {layout.k} and a known outcome. "
                "Use longer episodes or a smaller order."
            )
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        distinct, row_of_window = distinct_rows(np.concatenate(windows))
        for name in ("current", "following"):
            columns[name] = row_of_window[columns[name]]
        columns["taken"] = layout.action_vectors(columns["actions"])
        continuous = _continuous(distinct[columns["current"], -layout.observation_size :])
        windows_repeat = STEPS_PER_TABLE_ROW * len(distinct) <= n_steps
        return cls(window, distinct, continuous, windows_repeat, **columns)

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def layout(self) -> WindowLayout:
        """The variables of one observation and one action."""
        return self.window.layout

    @property
    def window_size(self) -> int:
        return self.windows.shape[1]

    @property
    def ends_episode(self) -> np.ndarray:
        return self.last == np.arange(len(self))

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
        next_is_dropped = np.diff(rows, append=-1) != 1
        ends = np.flatnonzero(self.ends_episode[rows] | next_is_dropped)
        # Every field after ``windows_repeat`` has an entry for each step.
        columns = {field.name: getattr(self, field.name)[rows] for field in fields(self)[4:]}
        columns["last"] = np.repeat(ends, np.diff(ends, prepend=-1))
        if not columns["opens"].any():
            columns["opens"][0] = True
        return replace(self, **columns)

    def inputs(self, steps: np.ndarray) -> np.ndarray:
        """The window and the logged action of each of ``steps``, side by side."""
        return np.hstack([self.windows[self.current[steps]], self.taken[steps]], dtype=np.float64)

    def observations(self, steps: np.ndarray) -> np.ndarray:
        """The newest observation before each of ``steps``, as a window holds it."""
        return self.windows[self.current[steps], -self.layout.observation_size :]

    def next_observations(self, steps: np.ndarray) -> np.ndarray:
        return self.windows[self.following[steps], -self.layout.observation_size :]

    def discounts(self, gamma: float) -> np.ndarray:
        """What the value after each step counts for: ``gamma``, or 0 after a terminal state."""
        return np.where(self.terminal, 0.0, gamma)

    def logged_returns(self, gamma: float) -> np.ndarray:
        """The discounted return from each step, with the mean reward after a cut."""
        after_cut = gamma * self.rewards.mean() / (1 - gamma) if gamma < 1 else 0.0
        returns = []
        ends = np.unique(self.last)
        for rewards, end in zip(np.split(self.rewards, ends[:-1] + 1), ends, strict=True):
            backwards = rewards[::-1].copy()
            if not self.terminal[end]:
                backwards[0] += after_cut
            returns.append(lfilter([1.0], [1.0, -gamma], backwards)[::-1])
        return np.concatenate(returns)

    def value_range(self, gamma: float) -> tuple[float, float]:
        """The lowest and highest return that the logged rewards can add up to."""
        final = self.rewards[self.terminal]
        ongoing = self.rewards[~self.terminal]
        extremes = []
        if len(final):
            extremes += [final.min(), final.max()]
        if len(ongoing):
            extremes += [_repeated(ongoing.min(), gamma), _repeated(ongoing.max(), gamma)]
        return float(min(extremes)), float(max(extremes))


def _usable_steps(episode: Episode, k: int) -> np.ndarray:
    """The steps that have a window of order ``k`` and a known outcome."""
    # Padding stands for "no past", which is false for a fragment of a longer episode.
    first = 0 if episode.starts_at_reset else k - 1
    has_last_outcome = episode.has_final_observation or episode.terminated
    return np.arange(first, episode.n_steps if has_last_outcome else episode.n_steps - 1)


def _repeated(reward: float, gamma: float) -> float:
    """The return of getting ``reward`` for ever."""
    if gamma < 1:
        return reward / (1 - gamma)
    return np.copysign(np.inf, reward) if reward else 0.0


def _continuous(observations: np.ndarray) -> np.ndarray:
    """A mask of columns. The others take few values, or mostly one, as the size of a meal does."""
    n_steps = len(observations)
    few_values = np.clip(n_steps // 10, 2, MAX_LEVELS)
    mask = []
    for column in observations.T:
        _, counts = np.unique(column, return_counts=True)
        mask.append(len(counts) > few_values and counts.max() < n_steps / 2)
    return np.array(mask)


def distinct_rows(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and where each row is among them. Faster than ``unique`` on an axis."""
    array = np.ascontiguousarray(array + array.dtype.type(0))  # -0.0 has other bytes than 0.0
    keys = array.view(f"V{array.shape[1] * array.itemsize}").ravel()
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return array[first], place
