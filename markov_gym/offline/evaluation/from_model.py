"""Value a policy by running it in a model of the logs."""

from typing import NamedTuple

import numpy as np

from markov_gym.offline.bellman import Solver
from markov_gym.offline.evaluation.estimate import Estimate
from markov_gym.offline.evaluation.returns import Encoding, Returns, ValueTrees, sums_to_ends
from markov_gym.offline.evaluation.support import Support
from markov_gym.offline.model.simulator import Simulator, stratified_uniforms
from markov_gym.offline.protocols import VectorPolicy
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.projection import Projection

# A small log gives a rough model, which more draws would not mend.
DRAWS_PER_LOGGED_STEP, FEWEST_DRAWS, MOST_DRAWS = 4, 10_000, 50_000
SHORTEST, LONGEST = 8, 200
# Of the draws: long paths from the starts, long ones from logged windows, and short ones.
SHARES = 0.35, 0.1, 0.55
MAX_ROUNDS = 3
BACKUPS_PER_HORIZON = 5
MOST_POINTS, MOST_SPACING = 20_000, 4
GUESSING_TREES = 3
MOST_CHECKED = 4_000


class _Paths(NamedTuple):
    """Drawn steps, path by path. ``paths`` numbers them, and ``ages`` counts the steps before."""

    paths: np.ndarray
    ages: np.ndarray
    from_start: np.ndarray
    windows: np.ndarray
    rewards: np.ndarray
    terminal: np.ndarray
    following: np.ndarray


def evaluate_in_model(
    steps: Transitions, policy: VectorPolicy, solver: Solver, n_trees: int, support: Support | None
) -> Estimate:
    random = solver.random
    # A return is summed over this many steps: more would add noise, and fewer the trees' blur.
    span = int(np.clip(round(solver.horizon / BACKUPS_PER_HORIZON), 1, LONGEST))
    budget = int(np.clip(DRAWS_PER_LOGGED_STEP * len(steps), FEWEST_DRAWS, MOST_DRAWS))
    drawn = _draw(steps, Simulator(steps, random), policy, min(budget, MOST_POINTS * span), solver)
    path_ends, each_discount = np.diff(drawn.paths, append=-1) != 0, solver.gamma * ~drawn.terminal
    ends = path_ends | (drawn.ages % span == span - 1)
    rewards, discounts, last = sums_to_ends(drawn.rewards, each_discount, ends)
    # Neighbouring steps of a path say nearly the same, so the trees need only some.
    kept = drawn.ages % min(span, MOST_SPACING) == 0
    encoding = Encoding(Projection.of(steps, random))
    points, tails = (
        encoding(windows, np.arange(len(windows)), windows[:, :0])
        for windows in (drawn.windows[kept], drawn.following[ends])
    )
    tail_of = np.cumsum(ends)[last[kept]] - 1
    returns = Returns(points, rewards[kept], discounts[kept], tails, tail_of, drawn.paths[kept])
    # The first trees only guess the tails, so that the second can be grown on whole returns.
    guess = rewards + discounts * solver.horizon * drawn.rewards.mean()
    targets = ValueTrees(returns, guess[kept], solver, GUESSING_TREES, pooled=False).targets()
    trees = ValueTrees(returns, targets, solver, n_trees, pooled=True)
    function = trees.value(encoding, trees.targets())

    rewards, discounts, last = sums_to_ends(drawn.rewards, each_discount, path_ends)
    firsts = drawn.from_start & (drawn.ages == 0)
    reached = drawn.following[last[firsts]]
    start_value = np.mean(rewards[firsts] + discounts[firsts] * function(reached, reached[:, :0]))
    extrapolated = 0.0 if support is None else _leaving(drawn, support, solver.gamma)
    return Estimate(function, float(start_value), extrapolated)


def _draw(
    steps: Transitions, simulator: Simulator, policy: VectorPolicy, budget: int, solver: Solver
) -> _Paths:
    """About ``budget`` steps. Short paths reach many logged windows, and long ones go far."""
    random, length = solver.random, int(np.clip(2 * solver.horizon, SHORTEST, LONGEST))
    lengths = np.array([length, length, max(length // 4, 2)])
    counts = np.ceil(budget * np.array(SHARES) / lengths).astype(int)
    records: list[tuple[np.ndarray, ...]] = []
    n_paths = n_drawn = 0
    for _ in range(MAX_ROUNDS):
        kinds = np.repeat(range(3), counts)
        starts = np.resize(random.permutation(steps.starts), counts[0])
        windows = steps.windows[np.r_[starts, random.choice(steps.current, counts[1:].sum())]]
        going, age = np.arange(len(kinds)), 0
        while len(going):
            step = simulator.step(windows, policy(windows), stratified_uniforms(len(going), random))
            terminal = stratified_uniforms(len(going), random) < step.ending
            ages, from_start = np.full(len(going), age), kinds[going] == 0
            records.append(
                (n_paths + going, ages, from_start, windows, step.rewards, terminal, step.windows)
            )
            n_drawn, age = n_drawn + len(going), age + 1
            on = ~terminal & (age < lengths[kinds[going]])
            going, windows = going[on], step.windows[on]
        n_paths += len(kinds)
        if 2 * n_drawn > budget:
            break
        counts = np.ceil(counts * (budget - n_drawn) / n_drawn).astype(int)  # episodes are short
    columns = [np.concatenate(column) for column in zip(*records, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return _Paths(*(column[order] for column in columns))


def _leaving(drawn: _Paths, support: Support, gamma: float) -> float:
    rows = np.flatnonzero(drawn.from_start)
    rows = rows[drawn.paths[rows] <= drawn.paths[rows[:MOST_CHECKED][-1]]]
    weights = gamma ** drawn.ages[rows] * ~support.is_near(drawn.windows[rows])
    return float(np.maximum.reduceat(weights, np.flatnonzero(drawn.ages[rows] == 0)).mean())
