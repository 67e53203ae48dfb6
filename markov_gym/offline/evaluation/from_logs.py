"""Value a policy on the logged steps alone."""

import numpy as np

from markov_gym.offline.bellman import Solver
from markov_gym.offline.evaluation.estimate import MANY_PATHS, Estimate
from markov_gym.offline.evaluation.proposals import Proposals
from markov_gym.offline.evaluation.returns import (
    Encoding,
    ForestValue,
    Returns,
    ValueTrees,
    sums_to_ends,
)
from markov_gym.offline.evaluation.support import Support, finite_actions
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.projection import Projection

MAX_DEPARTURES = 0.05


def is_own_log(steps: Transitions, proposals: Proposals, gamma: float) -> bool:
    """Whether the logged episodes follow the policy, but for a small discounted share."""
    if not proposals.followed.any():
        return False
    ends = _path_ends(steps, proposals)
    _, discounts, last = sums_to_ends(steps.rewards, np.full(len(steps), gamma), ends)
    departures = np.where(proposals.followed, discounts * (last != steps.last), 1)
    return bool(max(departures.mean(), departures[steps.opens].mean()) <= MAX_DEPARTURES)


def fills_a_table(steps: Transitions) -> bool:
    return steps.windows_repeat and finite_actions(steps) is not None


def evaluate_on_logs(
    steps: Transitions, proposals: Proposals, solver: Solver, n_trees: int, support: Support | None
) -> Estimate:
    choices = finite_actions(steps)
    encoding = Encoding(Projection.of(steps, solver.random), choices, with_actions=choices is None)
    own = is_own_log(steps, proposals, solver.gamma)
    # In a table nothing is blurred, and single steps make the most of every visit.
    table = fills_a_table(steps)
    ends = np.ones(len(steps), dtype=bool) if table else _path_ends(steps, proposals)
    rewards, discounts, last = sums_to_ends(steps.rewards, solver.gamma * ~steps.terminal, ends)
    tails = steps.following[ends], proposals.after[ends]
    returns = Returns(
        encoding(steps.windows, steps.current, steps.taken),
        rewards,
        discounts,
        encoding(steps.windows, *tails),
        np.cumsum(ends)[last] - 1,
        steps.pieces(),
    )
    targets = steps.logged_returns(solver.gamma)
    for _ in range(1 if table or own else 2):
        trees = ValueTrees(returns, targets, solver, n_trees, pooled=not table)
        targets = trees.targets()
    function = trees.value(encoding, targets)

    starts = steps.starts, proposals.before[steps.opens]
    values = function(steps.windows[starts[0]], starts[1])
    if own and len(values) >= MANY_PATHS:
        shown = _logged_start_values(steps, proposals, function, solver.gamma)
        values = np.where(proposals.followed[steps.opens], shown, values)
    if support is None:
        return Estimate(function, float(values.mean()))
    outside = ~support.holds(steps.windows[tails[0]], tails[1]) & ~steps.terminal[ends]
    later = trees.reaching(outside, encoding(steps.windows, *starts))
    leaving = np.where(support.holds(steps.windows[starts[0]], starts[1]), later, 1)
    return Estimate(function, float(values.mean()), float(leaving.mean()))


def _logged_start_values(
    steps: Transitions, proposals: Proposals, function: ForestValue, gamma: float
) -> np.ndarray:
    """Each episode's own return, which is right even where the window is too short."""
    sums = sums_to_ends(steps.rewards, gamma * ~steps.terminal, _path_ends(steps, proposals))
    rewards, discounts, last = (column[steps.opens] for column in sums)
    tails = function(steps.windows[steps.following[last]], proposals.after[last])
    return rewards + discounts * tails


def _path_ends(steps: Transitions, proposals: Proposals) -> np.ndarray:
    """The steps after which the logs stop, or do something else than the policy."""
    return (steps.last == np.arange(len(steps))) | ~np.roll(proposals.followed, -1)
