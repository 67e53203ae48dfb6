"""Value a policy by running it in a model of the logs."""

from typing import NamedTuple

import numpy as np

from markov_gym.offline.bellman import Solver
from markov_gym.offline.evaluation.coverage import Support
from markov_gym.offline.evaluation.estimate import Estimate
from markov_gym.offline.evaluation.returns import (
    ForestValue,
    PointEncoder,
    Points,
    Returns,
    ValueTrees,
    sums_to_ends,
)
from markov_gym.offline.model.simulator import Simulator, stratified_uniforms
from markov_gym.offline.protocols import VectorPolicy
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.trees.projection import Projection

# A small log gives a rough model, which more draws would not mend.
DRAWS_PER_LOGGED_STEP = 4
FEWEST_DRAWS = 10_000
MOST_DRAWS = 50_000
# A long path lasts two horizons, within these limits.
SHORTEST_PATH = 8
LONGEST_PATH = 200
# Shares of the draws: long paths from the starts, long ones from logged windows, and short ones.
PATH_SHARES = (0.35, 0.1, 0.55)
# Where episodes end early, more paths are drawn, up to this many times.
MAX_ROUNDS = 3
# A return is summed over this part of the horizon: more would add noise, and less the trees' blur.
BACKUPS_PER_HORIZON = 5
# Neighbouring steps of a path say nearly the same, so the trees take only some.
MOST_POINTS = 20_000
MOST_STEPS_BETWEEN_POINTS = 4
GUESSING_TREES = 3
# The steps that are compared with the log, to see whether the policy leaves it.
MOST_CHECKED_STEPS = 4_000


class _Paths(NamedTuple):
    """Simulated steps. ``paths`` numbers their paths, and ``ages`` counts the steps before."""

    paths: np.ndarray
    ages: np.ndarray
    from_start: np.ndarray
    windows: np.ndarray
    rewards: np.ndarray
    terminal: np.ndarray
    following: np.ndarray

    @classmethod
    def joined(cls, parts: list["_Paths"]) -> "_Paths":
        """All the steps, path by path."""
        whole = cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        order = np.argsort(whole.paths, kind="stable")
        return cls(*(column[order] for column in whole))

    @property
    def ends_path(self) -> np.ndarray:
        return np.diff(self.paths, append=-1) != 0

    def discounts(self, gamma: float) -> np.ndarray:
        return np.where(self.terminal, 0.0, gamma)


def evaluate_in_model(
    steps: Transitions, policy: VectorPolicy, solver: Solver, n_trees: int, support: Support | None
) -> Estimate:
    """Simulate the policy, and fit trees to the returns of its paths.

    Args:
        support: If given, the estimate also says how much of it is extrapolated.
    """
    span = int(np.clip(round(solver.horizon / BACKUPS_PER_HORIZON), 1, LONGEST_PATH))
    budget = int(np.clip(DRAWS_PER_LOGGED_STEP * len(steps), FEWEST_DRAWS, MOST_DRAWS))
    simulator = Simulator(steps, solver.random)
    paths = _simulate(steps, simulator, policy, min(budget, MOST_POINTS * span), solver)
    encoder = PointEncoder(Projection.of(steps, solver.random))
    returns = _returns_over(span, paths, encoder, solver.gamma)

    # The first trees only guess the tails, so that the second can be grown on whole returns.
    guess = returns.rewards + returns.discounts * solver.horizon * paths.rewards.mean()
    guess = ValueTrees(returns, guess, solver, GUESSING_TREES, pooled=False).targets()
    trees = ValueTrees(returns, guess, solver, n_trees, pooled=True)
    function = trees.value(encoder, trees.targets())

    extrapolated = 0.0 if support is None else _leaving(paths, support, solver.gamma)
    return Estimate(function, _start_value(paths, function, solver.gamma), extrapolated)


def _simulate(
    steps: Transitions, simulator: Simulator, policy: VectorPolicy, budget: int, solver: Solver
) -> _Paths:
    """About ``budget`` steps. Short paths reach many logged windows, and long ones go far."""
    random = solver.random
    long = int(np.clip(2 * solver.horizon, SHORTEST_PATH, LONGEST_PATH))
    lengths = np.array([long, long, max(long // 4, 2)])
    counts = np.ceil(budget * np.array(PATH_SHARES) / lengths).astype(int)
    parts: list[_Paths] = []
    n_paths = 0
    for _ in range(MAX_ROUNDS):
        starts = np.resize(random.permutation(steps.starts), counts[0])
        elsewhere = random.choice(steps.current, counts[1:].sum())
        windows = steps.windows[np.concatenate([starts, elsewhere])]
        batch = _run(simulator, policy, windows, np.repeat(lengths, counts), len(starts), random)
        parts.append(batch._replace(paths=n_paths + batch.paths))
        n_paths += len(windows)
        n_drawn = sum(len(part.paths) for part in parts)
        if n_drawn > budget / 2:
            break
        counts = np.ceil(counts * (budget - n_drawn) / n_drawn).astype(int)
    return _Paths.joined(parts)


def _run(
    simulator: Simulator,
    policy: VectorPolicy,
    windows: np.ndarray,
    lengths: np.ndarray,
    n_starts: int,
    random: np.random.Generator,
) -> _Paths:
    """A path from each of ``windows``, of which the first ``n_starts`` open an episode."""
    going = np.arange(len(windows))
    parts = []
    age = 0
    while len(going):
        step = simulator.step(windows, policy(windows), stratified_uniforms(len(going), random))
        terminal = stratified_uniforms(len(going), random) < step.ending
        ages = np.full(len(going), age)
        from_start = going < n_starts
        parts.append(_Paths(going, ages, from_start, windows, step.rewards, terminal, step.windows))
        age += 1
        goes_on = ~terminal & (age < lengths[going])
        going = going[goes_on]
        windows = step.windows[goes_on]
    return _Paths.joined(parts)


def _returns_over(span: int, paths: _Paths, encoder: PointEncoder, gamma: float) -> Returns:
    """Cut the paths into stretches of ``span`` steps, and sum the rewards to each one's end."""

    def points(windows: np.ndarray) -> Points:
        return encoder(windows, np.arange(len(windows)), _no_actions(windows))

    ends = paths.ends_path | (paths.ages % span == span - 1)
    rewards, discounts, last = sums_to_ends(paths.rewards, paths.discounts(gamma), ends)
    kept = paths.ages % min(span, MOST_STEPS_BETWEEN_POINTS) == 0
    return Returns(
        points=points(paths.windows[kept]),
        rewards=rewards[kept],
        discounts=discounts[kept],
        tails=points(paths.following[ends]),
        tail_of=np.cumsum(ends)[last[kept]] - 1,
        paths=paths.paths[kept],
    )


def _start_value(paths: _Paths, function: ForestValue, gamma: float) -> float:
    """The mean return of the paths from the starts, with ``function`` for what follows them."""
    rewards, discounts, last = sums_to_ends(paths.rewards, paths.discounts(gamma), paths.ends_path)
    firsts = paths.from_start & (paths.ages == 0)
    reached = paths.following[last[firsts]]
    tail_values = function(reached, _no_actions(reached))
    return float(np.mean(rewards[firsts] + discounts[firsts] * tail_values))


def _no_actions(windows: np.ndarray) -> np.ndarray:
    """Every simulated step follows the policy, so these values depend on the window alone."""
    return np.empty((len(windows), 0))


def _leaving(paths: _Paths, support: Support, gamma: float) -> float:
    """The mean discount at which a path from a start first reaches a window unlike the log's."""
    rows = np.flatnonzero(paths.from_start)
    last_checked_path = paths.paths[rows[:MOST_CHECKED_STEPS][-1]]
    rows = rows[paths.paths[rows] <= last_checked_path]
    ages = paths.ages[rows]
    discounts = np.where(support.is_near(paths.windows[rows]), 0.0, gamma**ages)
    largest_by_path = np.maximum.reduceat(discounts, np.flatnonzero(ages == 0))
    return float(largest_by_path.mean())
