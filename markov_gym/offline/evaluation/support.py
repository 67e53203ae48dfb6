"""Whether the logs show what a policy's actions do."""

import numpy as np
from sklearn.neighbors import NearestNeighbors

from markov_gym.forecasting.scaling import coarsened, column_scales
from markov_gym.offline.actions import MAX_ACTIONS
from markov_gym.offline.evaluation.proposals import SAME_ACTION
from markov_gym.offline.transitions import Transitions, distinct_rows

N_QUERIES = 1_000
FEWEST_NEIGHBOURS = 30
FEW_ACTIONS = 32
# In standard deviations of the logged actions, where those are continuous.
SIMILAR_ACTION = 0.5


def finite_actions(steps: Transitions) -> np.ndarray | None:
    """The distinct logged actions, or None if they vary continuously."""
    choices = distinct_rows(steps.taken)[0]
    if all(variable.n_categories for variable in steps.layout.action_variables):
        return choices if len(choices) <= MAX_ACTIONS else None
    return choices if len(choices) <= min(FEW_ACTIONS, max(len(steps) // 5, 1)) else None


class Support:
    """The logged windows and actions, searchable by distance."""

    def __init__(self, steps: Transitions, random: np.random.Generator) -> None:
        self._steps, self._random, self._choices = steps, random, finite_actions(steps)
        self._centre = steps.windows.mean(axis=0, dtype=np.float64)
        self._scale, self._action_scale = column_scales(steps.windows), column_scales(steps.taken)
        self._visited, self._visits = np.unique(steps.current, return_counts=True)
        self._search = self._searchable(self._visited)
        self._continuous = steps.continuous.any() and not steps.windows_repeat

    def coverage(self, proposed: np.ndarray) -> float:
        """The share of steps at or near whose window the logs hold the action proposed there."""
        steps = self._steps
        rows = self._random.permutation(len(steps))[:N_QUERIES]
        wanted = max(FEWEST_NEIGHBOURS, 4 * (0 if self._choices is None else len(self._choices)))
        nearest = self._search.kneighbors(
            self._scaled(steps.windows[steps.current[rows]]),
            min(wanted, len(self._visited)),
            return_distance=False,
        )
        # Look only as far as it takes to pass enough steps: a much visited window answers alone.
        near = np.cumsum(self._visits[nearest], axis=1) - self._visits[nearest] < wanted
        at_window = np.split(np.argsort(steps.current), np.cumsum(self._visits)[:-1])
        covered = [
            self._similar(steps.taken[np.concatenate([at_window[i] for i in found[close]])], action)
            for found, close, action in zip(nearest, near, proposed[rows], strict=True)
        ]
        return float(np.mean(covered))

    def off_the_grid(self, proposed: np.ndarray) -> float:
        """The share of ``proposed`` that is none of the few values that logged numbers take."""
        variables = self._steps.layout.action_variables
        if self._choices is None or all(variable.n_categories for variable in variables):
            return 0.0
        actions, places = distinct_rows(proposed[:: len(proposed) // N_QUERIES + 1])
        return float(
            np.mean(np.array([not self._similar(self._choices, a) for a in actions])[places])
        )

    def holds(self, windows: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Whether each action was logged at its logged window. Only a table can tell that."""
        if self._continuous or self._choices is None:
            return np.ones(len(windows), dtype=bool)
        steps = self._steps
        pairs = [
            np.hstack([steps.windows[steps.current], steps.taken]),
            np.hstack([windows, actions]),
        ]
        places = distinct_rows(np.vstack(pairs))[1]
        return np.isin(places[len(steps) :], places[: len(steps)])

    def is_near(self, windows: np.ndarray) -> np.ndarray:
        """Whether each window is as near the logs as one half of them is to the other."""
        steps, half = self._steps, self._steps.sample(0.5, self._random)
        queries = steps.windows[self._random.choice(steps.current[~half], N_QUERIES)]
        usual = self._searchable(steps.current[half]).kneighbors(self._scaled(queries), 1)[0]
        distances = self._search.kneighbors(self._scaled(windows), 1)[0][:, 0]
        return distances <= np.quantile(usual, 0.99)

    def _similar(self, logged: np.ndarray, action: np.ndarray) -> bool:
        gaps = np.square((logged - action) / self._action_scale)
        if self._choices is None:
            return bool(gaps.mean(axis=1).min() <= SIMILAR_ACTION**2)
        return bool(gaps.max(axis=1).min() <= SAME_ACTION**2)

    def _searchable(self, rows: np.ndarray) -> NearestNeighbors:
        return NearestNeighbors(algorithm="brute").fit(self._scaled(self._steps.windows[rows]))

    def _scaled(self, windows: np.ndarray) -> np.ndarray:
        return coarsened((windows - self._centre) / self._scale)
