"""What the policy would do at the logged steps, and where that is what the logs did."""

from typing import NamedTuple

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from markov_gym.forecasting.scaling import coarsened, column_scales
from markov_gym.offline.protocols import VectorPolicy
from markov_gym.offline.transitions import Transitions

# Actions are the same within this many standard deviations, since files round their numbers.
SAME_ACTION = 0.02
# The test of whether a random policy made the log: its steps, its draws at each, and its level.
FEWEST_TESTED_STEPS = 500
MOST_TESTED_STEPS = 20_000
N_DRAWS = 6
CRITICAL_Z = 2.5


class PolicyActions(NamedTuple):
    """The policy's action before and after each step, and whether the step follows the policy."""

    before: np.ndarray
    after: np.ndarray
    followed: np.ndarray

    @classmethod
    def of(
        cls, steps: Transitions, policy: VectorPolicy, random: np.random.Generator
    ) -> "PolicyActions":
        before = policy(steps.windows[steps.current])
        after = policy(steps.windows[steps.following])
        tolerance = SAME_ACTION * steps.taken.std(axis=0) + 1e-6 * np.abs(steps.taken).max(axis=0)

        # Within an episode, ``after`` is a second draw at the next step's window.
        continuing = np.flatnonzero(~steps.ends_episode)
        if len(continuing) < len(steps) / 2:
            second_draws = policy(steps.windows[steps.current])
        else:
            second_draws = before.copy()
            second_draws[continuing + 1] = after[continuing]
        is_random = (np.abs(second_draws - before) > tolerance).any()
        if is_random and _made_the_log(policy, steps, random):
            before = steps.taken

        # One draw decides both whether a path goes on, and where it turns if it does not.
        after[continuing] = before[continuing + 1]
        followed = (np.abs(before - steps.taken) <= tolerance).all(axis=1)
        return cls(before, after, followed)

    def select(self, chosen: np.ndarray) -> "PolicyActions":
        return PolicyActions(*(column[chosen] for column in self))


def _made_the_log(policy: VectorPolicy, steps: Transitions, random: np.random.Generator) -> bool:
    """Whether the logged actions pass for draws from a random policy, in their mean and spread.

    If they are such draws, their residuals from the mean of ``n`` more draws have ``1 + 1 / n``
    times the draws' variance, and nothing predicts them.
    """
    if len(steps) < FEWEST_TESTED_STEPS:
        return False
    rows = random.permutation(len(steps))[:MOST_TESTED_STEPS]
    scale = column_scales(steps.taken)
    windows = steps.windows[steps.current[rows]]
    draws = np.array([policy(windows) / scale for _ in range(N_DRAWS)])
    residuals = coarsened(steps.taken[rows] / scale - draws.mean(axis=0))
    expected_squares = (1 + 1 / N_DRAWS) * draws.var(axis=0, ddof=1)
    spread_z = _z_score((np.square(residuals) - expected_squares).sum(axis=1))

    # The last action is an input, as exploration that persists has another value.
    last_actions = np.where(steps.opens[rows, None], 0, steps.taken[rows - 1])
    mean_z = _predictability_z(np.hstack([windows, last_actions]), residuals, random)
    return max(abs(spread_z), mean_z) < CRITICAL_Z


def _predictability_z(
    inputs: np.ndarray, residuals: np.ndarray, random: np.random.Generator
) -> float:
    """The z-score of the covariance between the residuals and their cross-fitted predictions."""
    halves = np.array_split(np.arange(len(inputs)), 2)
    products = []
    for training, held_out in (halves, halves[::-1]):
        trees = ExtraTreesRegressor(8, min_samples_leaf=100, random_state=random.integers(2**31))
        trees.fit(inputs[training], residuals[training].squeeze())
        predicted = trees.predict(inputs[held_out]).reshape(len(held_out), -1)
        products.append((predicted * residuals[held_out]).sum(axis=1))
    # The two halves' scores are correlated, which can double the variance of their sum.
    return _z_score(np.concatenate(products)) / np.sqrt(2)


def _z_score(terms: np.ndarray) -> float:
    return float(terms.sum() / (np.linalg.norm(terms) + 1e-30))
