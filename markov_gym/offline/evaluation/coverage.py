"""Whether the logs show what a policy's actions do."""

import numpy as np
from sklearn.neighbors import NearestNeighbors

from markov_gym.offline.bellman import IndexPolicy
from markov_gym.offline.scaling import coarsened, column_scales
from markov_gym.offline.transitions import Transitions

N_QUERIES = 1_000
FEWEST_NEIGHBOURS = 30


def coverage(steps: Transitions, policy: IndexPolicy, random: np.random.Generator) -> float:
    """The share of logged windows at or near which the logs hold the policy's action."""
    visited, visits = np.unique(steps.current, return_counts=True)
    logged = np.zeros((len(steps.windows), steps.n_actions), dtype=bool)
    logged[steps.current, steps.actions] = True
    scale = column_scales(steps.windows)
    queries = steps.windows[random.choice(steps.current, N_QUERIES)]
    wanted = max(FEWEST_NEIGHBOURS, 4 * int(steps.tried.sum()))
    search = NearestNeighbors(n_neighbors=min(wanted, len(visited)), algorithm="brute")
    centre = steps.windows.mean(axis=0)
    search.fit(coarsened((steps.windows[visited] - centre) / scale))
    nearest = search.kneighbors(coarsened((queries - centre) / scale), return_distance=False)
    # Look only as far as it takes to pass enough steps: a much visited window answers for itself.
    near = np.cumsum(visits[nearest], axis=1) - visits[nearest] < wanted
    return float((logged[visited[nearest], policy(queries)[:, None]] & near).any(axis=1).mean())
