"""Logged episodes as steps from one window to the next."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.offline.actions import ActionSet
from markov_gym.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Transitions:
    """One entry for each usable step, in time order.

    Attributes:
        layout: Where each observation and action sits in a window.
        windows: The distinct windows, as the live wrapper would give them.
        current: The row of ``windows`` at which each step starts.
        actions: The index of the nearest action of the action set.
        taken: The vector of the action as it was logged.
        following: The row at which it ends, where ``observed``.
        observed: False for a terminal step whose final observation was not logged.
        padded: The window reaches back before the episode's start.
        last: The index of the last step of the same episode.
        starts: The row of ``windows`` of each episode's first usable step.
        action_vectors: One row for each action of the action set.
    """

    layout: WindowLayout
    windows: np.ndarray
    action_vectors: np.ndarray
    starts: np.ndarray
    current: np.ndarray
    actions: np.ndarray
    taken: np.ndarray
    rewards: np.ndarray
    following: np.ndarray
    terminal: np.ndarray
    observed: np.ndarray
    padded: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, data: Trajectories, layout: WindowLayout, actions: ActionSet) -> "Transitions":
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
                    "starts": np.array([n_windows]),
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
        fields = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        stacked = np.concatenate(windows)
        keys = stacked.view(f"V{stacked.shape[1] * stacked.itemsize}").ravel()
        _, distinct, row = np.unique(keys, return_index=True, return_inverse=True)
        for name in ("starts", "current", "following"):
            fields[name] = row[fields[name]]
        fields["taken"] = layout.action_vectors(fields["actions"])
        fields["actions"] = actions.nearest(fields["actions"])
        return cls(layout, stacked[distinct], layout.action_vectors(actions.rows), **fields)

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def n_actions(self) -> int:
        return len(self.action_vectors)

    @property
    def tried(self) -> np.ndarray:
        """For each action, whether the logs hold it."""
        return np.bincount(self.actions, minlength=self.n_actions) > 0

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
