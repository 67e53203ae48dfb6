"""Whether the logs show what a policy's actions do."""

import numpy as np
from sklearn.neighbors import NearestNeighbors

from markov_gym.forecasting.scaling import coarsened, column_scales
from markov_gym.offline.actions import MAX_ACTIONS
from markov_gym.offline.evaluation.policy_actions import SAME_ACTION
from markov_gym.offline.transitions import Transitions, distinct_rows

# A share that is estimated from this many steps is good to about 3%.
N_QUERIES = 1_000
# An action is covered if it is among those of the nearest steps: at least this many of them.
FEWEST_NEIGHBOURS = 30
# Numeric actions with at most this many values lie on a grid.
FEW_ACTIONS = 32
# Continuous actions are similar within this many standard deviations.
SIMILAR_ACTION = 0.5


def finite_actions(steps: Transitions) -> np.ndarray | None:
    """The distinct logged actions, or None if they vary continuously."""
    choices, _ = distinct_rows(steps.taken)
    most = (
        MAX_ACTIONS if _has_categorical_actions(steps) else np.clip(len(steps) // 5, 1, FEW_ACTIONS)
    )
    return choices if len(choices) <= most else None


def _has_categorical_actions(steps: Transitions) -> bool:
    return all(variable.n_categories for variable in steps.layout.action_variables)


class Support:
    """The logged windows and actions, searchable by distance."""

    def __init__(self, steps: Transitions, random: np.random.Generator) -> None:
        self._steps = steps
        self._random = random
        self._choices = finite_actions(steps)
        self._centre = steps.windows.mean(axis=0, dtype=np.float64)
        self._scale = column_scales(steps.windows)
        self._action_scale = column_scales(steps.taken)
        self._visited, self._visits = np.unique(steps.current, return_counts=True)
        self._search = self._searchable(self._visited)
        self._continuous = steps.continuous.any() and not steps.windows_repeat

    def coverage(self, proposed: np.ndarray) -> float:
        """The share of steps at or near whose window the logs hold the action proposed there."""
        steps = self._steps
        rows = self._random.permutation(len(steps))[:N_QUERIES]
        n_choices = 0 if self._choices is None else len(self._choices)
        n_neighbours = max(FEWEST_NEIGHBOURS, 4 * n_choices)
        nearest = self._search.kneighbors(
            self._scaled(steps.windows[steps.current[rows]]),
            min(n_neighbours, len(self._visited)),
            return_distance=False,
        )
        steps_at_window = np.split(np.argsort(steps.current), np.cumsum(self._visits)[:-1])
        covered = []
        for windows, action in zip(nearest, proposed[rows], strict=True):
            # Look no further than enough steps: a much visited window answers alone.
            nearer_steps = np.cumsum(self._visits[windows]) - self._visits[windows]
            needed = windows[nearer_steps < n_neighbours]
            neighbours = np.concatenate([steps_at_window[window] for window in needed])
            covered.append(self._similar(steps.taken[neighbours], action))
        return float(np.mean(covered))

    def off_the_grid(self, proposed: np.ndarray) -> float:
        """The share of ``proposed`` that is none of the few values that logged numbers take."""
        if self._choices is None or _has_categorical_actions(self._steps):
            return 0.0
        spacing = len(proposed) // N_QUERIES + 1
        actions, action_of_row = distinct_rows(proposed[::spacing])
        is_off = np.array([not self._similar(self._choices, action) for action in actions])
        return float(is_off[action_of_row].mean())

    def holds(self, windows: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Whether each action was logged at its logged window. Only a table can tell that."""
        if self._continuous or self._choices is None:
            return np.ones(len(windows), dtype=bool)
        steps = self._steps
        logged = np.hstack([steps.windows[steps.current], steps.taken])
        asked = np.hstack([windows, actions])
        _, pair_of_row = distinct_rows(np.vstack([logged, asked]))
        return np.isin(pair_of_row[len(logged) :], pair_of_row[: len(logged)])

    def is_near(self, windows: np.ndarray) -> np.ndarray:
        """Whether each window is as near the logs as one half of them is to the other."""
        steps = self._steps
        half = steps.sample(0.5, self._random)
        queries = steps.windows[self._random.choice(steps.current[~half], N_QUERIES)]
        between_halves, _ = self._searchable(steps.current[half]).kneighbors(
            self._scaled(queries), 1
        )
        distances, _ = self._search.kneighbors(self._scaled(windows), 1)
        return distances[:, 0] <= np.quantile(between_halves, 0.99)

    def _similar(self, logged: np.ndarray, action: np.ndarray) -> bool:
        gaps = np.square((logged - action) / self._action_scale)
        if self._choices is None:
            return bool(gaps.mean(axis=1).min() <= SIMILAR_ACTION**2)
        return bool(gaps.max(axis=1).min() <= SAME_ACTION**2)

    def _searchable(self, rows: np.ndarray) -> NearestNeighbors:
        return NearestNeighbors(algorithm="brute").fit(self._scaled(self._steps.windows[rows]))

    def _scaled(self, windows: np.ndarray) -> np.ndarray:
        return coarsened((windows - self._centre) / self._scale)
