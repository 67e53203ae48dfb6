"""What the policy would do at the logged steps, and where that is what the logs did."""

from typing import NamedTuple

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from markov_gym.forecasting.scaling import coarsened, column_scales
from markov_gym.offline.protocols import VectorPolicy
from markov_gym.offline.transitions import Transitions

# In standard deviations of the logged actions. Files round their numbers.
SAME_ACTION = 0.02
FEWEST_TESTED_STEPS, MOST_TESTED_STEPS = 500, 20_000
N_DRAWS = 6
CRITICAL_Z = 2.5


class Proposals(NamedTuple):
    """The policy's action before and after each step, and whether the step follows the policy."""

    before: np.ndarray
    after: np.ndarray
    followed: np.ndarray

    @classmethod
    def of(
        cls, steps: Transitions, policy: VectorPolicy, random: np.random.Generator
    ) -> "Proposals":
        before, after = (policy(steps.windows[rows]) for rows in (steps.current, steps.following))
        tolerance = SAME_ACTION * steps.taken.std(axis=0) + 1e-6 * np.abs(steps.taken).max(axis=0)
        inner = np.flatnonzero(steps.last != np.arange(len(steps)))
        again = before.copy()
        again[inner + 1] = after[inner]
        if len(inner) < len(steps) / 2:
            again = policy(steps.windows[steps.current])
        is_random = (np.abs(again - before) > tolerance).any()
        if is_random and _drawn_alike(steps, policy, random):
            before = steps.taken
        # One draw decides both whether a path goes on, and where it turns if it does not.
        after[inner] = before[inner + 1]
        return cls(before, after, (np.abs(before - steps.taken) <= tolerance).all(axis=1))

    def select(self, chosen: np.ndarray) -> "Proposals":
        return Proposals(*(column[chosen] for column in self))


def _drawn_alike(steps: Transitions, policy: VectorPolicy, random: np.random.Generator) -> bool:
    """Whether the logged actions pass for draws from a random policy, in their mean and spread."""
    if len(steps) < FEWEST_TESTED_STEPS:
        return False
    rows, scale = random.permutation(len(steps))[:MOST_TESTED_STEPS], column_scales(steps.taken)
    windows = steps.windows[steps.current[rows]]
    draws = np.array([policy(windows) / scale for _ in range(N_DRAWS)])
    gaps = coarsened(steps.taken[rows] / scale - draws.mean(axis=0))
    further = (np.square(gaps) - (1 + 1 / N_DRAWS) * draws.var(axis=0, ddof=1)).sum(axis=1)
    # The last action is an input, as exploration that persists has another value.
    inputs = np.hstack([windows, steps.taken[rows - 1] * ~steps.opens[rows, None]])
    halves = np.array_split(np.arange(len(rows)), 2)
    foreseen = []
    for training, held_out in (halves, halves[::-1]):
        trees = ExtraTreesRegressor(8, min_samples_leaf=100, random_state=random.integers(2**31))
        predicted = trees.fit(inputs[training], gaps[training].squeeze()).predict(inputs[held_out])
        foreseen.append((predicted.reshape(len(held_out), -1) * gaps[held_out]).sum(axis=1))
    # The two halves' scores are correlated, which can double the variance of their sum.
    return max(abs(_z_score(further)), _z_score(np.concatenate(foreseen)) / np.sqrt(2)) < CRITICAL_Z


def _z_score(terms: np.ndarray) -> float:
    return float(terms.sum() / (np.linalg.norm(terms) + 1e-30))
