"""Value a policy on the logged steps alone."""

import numpy as np

from markov_gym.offline.bellman import Solver
from markov_gym.offline.evaluation.coverage import Support, finite_actions
from markov_gym.offline.evaluation.estimate import Estimate
from markov_gym.offline.evaluation.policy_actions import PolicyActions
from markov_gym.offline.evaluation.returns import (
    ForestValue,
    PointEncoder,
    Returns,
    ValueTrees,
    sums_to_ends,
)
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.projection import Projection

# A log is the policy's own if at most this discounted share of it does something else.
MAX_DEPARTURES = 0.05
# From this many episodes on, their mean return is a better estimate than trees fitted to them.
MANY_EPISODES = 20


def is_own_log(steps: Transitions, policy_actions: PolicyActions, gamma: float) -> bool:
    """Whether the logged episodes follow the policy, but for a small discounted share."""
    if not policy_actions.followed.any():
        return False
    ends = _path_ends(steps, policy_actions)
    _, discounts, last = sums_to_ends(steps.rewards, np.full(len(steps), gamma), ends)
    later_departures = np.where(last == steps.last, 0.0, discounts)
    departures = np.where(policy_actions.followed, later_departures, 1)
    return bool(max(departures.mean(), departures[steps.opens].mean()) <= MAX_DEPARTURES)


def fills_a_table(steps: Transitions) -> bool:
    return steps.windows_repeat and finite_actions(steps) is not None


def evaluate_on_logs(
    steps: Transitions,
    policy_actions: PolicyActions,
    solver: Solver,
    n_trees: int,
    support: Support | None,
) -> Estimate:
    """Solve for the values that trees make consistent with the logged returns.

    Args:
        support: If given, the estimate also says how much of it is extrapolated.
    """
    choices = finite_actions(steps)
    projection = Projection.of(steps, solver.random)
    encoder = PointEncoder(projection, choices, with_actions=choices is None)
    is_own = is_own_log(steps, policy_actions, solver.gamma)
    # In a table nothing is blurred, and single steps make the most of every visit.
    is_table = fills_a_table(steps)
    ends = np.ones(len(steps), dtype=bool) if is_table else _path_ends(steps, policy_actions)
    returns = _returns_to_ends(steps, policy_actions, ends, encoder, solver.gamma)

    # The returns of another policy are a poor guess to grow trees on, so those grow twice.
    targets = steps.logged_returns(solver.gamma)
    for _ in range(1 if is_table or is_own else 2):
        trees = ValueTrees(returns, targets, solver, n_trees, pooled=not is_table)
        targets = trees.targets()
    function = trees.value(encoder, targets)

    start_windows = steps.windows[steps.starts]
    start_actions = policy_actions.before[steps.opens]
    values = function(start_windows, start_actions)
    if is_own and len(values) >= MANY_EPISODES:
        logged_values = _logged_start_values(steps, policy_actions, function, solver.gamma)
        values = np.where(policy_actions.followed[steps.opens], logged_values, values)
    if support is None:
        return Estimate(function, float(values.mean()))

    tail_is_logged = support.holds(steps.windows[steps.following[ends]], policy_actions.after[ends])
    tail_leaves = ~tail_is_logged & ~steps.terminal[ends]
    leaving_later = trees.reaching(tail_leaves, encoder(steps.windows, steps.starts, start_actions))
    leaving = np.where(support.holds(start_windows, start_actions), leaving_later, 1)
    return Estimate(function, float(values.mean()), float(leaving.mean()))


def _returns_to_ends(
    steps: Transitions,
    policy_actions: PolicyActions,
    ends: np.ndarray,
    encoder: PointEncoder,
    gamma: float,
) -> Returns:
    rewards, discounts, last = sums_to_ends(steps.rewards, steps.discounts(gamma), ends)
    return Returns(
        points=encoder(steps.windows, steps.current, steps.taken),
        rewards=rewards,
        discounts=discounts,
        tails=encoder(steps.windows, steps.following[ends], policy_actions.after[ends]),
        tail_of=np.cumsum(ends)[last] - 1,
        paths=steps.pieces(),
    )


def _logged_start_values(
    steps: Transitions, policy_actions: PolicyActions, function: ForestValue, gamma: float
) -> np.ndarray:
    """Each episode's own return, which is right even where the window is too short."""
    ends = _path_ends(steps, policy_actions)
    rewards, discounts, last = sums_to_ends(steps.rewards, steps.discounts(gamma), ends)
    last = last[steps.opens]
    tail_values = function(steps.windows[steps.following[last]], policy_actions.after[last])
    return rewards[steps.opens] + discounts[steps.opens] * tail_values


def _path_ends(steps: Transitions, policy_actions: PolicyActions) -> np.ndarray:
    """The steps after which the logs stop, or do something else than the policy."""
    next_step_follows = np.roll(policy_actions.followed, -1)
    return steps.ends_episode | ~next_step_follows
