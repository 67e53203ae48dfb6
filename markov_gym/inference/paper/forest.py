"""Algorithm 1 of Shi, Wan, Song, Lu and Leng (ICML 2020), with random forests as the learners."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import GridSearchCV

from markov_gym.forecasting.chunks import Threads
from markov_gym.forecasting.folds import episode_folds
from markov_gym.forecasting.scaling import standardized
from markov_gym.inference.encodings import indicators
from markov_gym.inference.options import MarkovTestOptions
from markov_gym.inference.series import Series, Signal
from markov_gym.inference.settings import DEFAULTS, N_BOOTSTRAP_DRAWS
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError
from markov_gym.verdict.results import MarkovTestResult

# The depths and leaf sizes that ``tune`` chooses from.
TUNING_GRID = {"max_depth": [2, 4, 6, 8], "min_samples_leaf": [5, 10, 20]}
# A pass on fewer steps than this is "cannot tell".
MIN_FOREST_STEPS = 250


@dataclass(frozen=True)
class ForestSettings:
    """The paper's B, Q, L and M, and whether to tune the forests by 5-fold cross-validation."""

    n_frequencies: int = 100
    max_gap: int = 8
    n_folds: int = 3
    n_trees: int = 100
    tune: bool = False

    def __post_init__(self) -> None:
        for name, minimum in (("n_frequencies", 1), ("max_gap", 0), ("n_folds", 2), ("n_trees", 1)):
            whole_number(getattr(self, name), name, minimum)


class ForestProblem(NamedTuple):
    """For each step with a full window: what it knows, what came next, and what it has dropped.

    ``following`` is NaN where the next observation was not recorded.
    """

    rows: np.ndarray
    windows: np.ndarray
    following: np.ndarray
    dropped: np.ndarray
    episodes: np.ndarray
    folds: np.ndarray


def forest_result(
    series: Series,
    order: int,
    options: MarkovTestOptions,
    rng: np.random.Generator,
    threads: Threads,
) -> MarkovTestResult:
    """The paper's test of one order."""
    settings = _forest_settings(options, order)
    problem = forest_problem(series, order, settings.n_folds, rng)
    statistic, pvalue = forest_test(problem, settings, rng, threads)
    longest_past = int(series.age[problem.rows].max())
    return MarkovTestResult(
        order,
        pvalue,
        statistic,
        method="forest",
        n_steps=len(problem.rows),
        lookback=min(order + settings.max_gap, longest_past),
        enough_data=len(problem.rows) >= MIN_FOREST_STEPS,
    )


def _forest_settings(options: MarkovTestOptions, order: int) -> ForestSettings:
    chosen = dict(options.forest_options or {})
    known = [option.name for option in fields(ForestSettings)]
    unknown = sorted(set(chosen) - set(known))
    if unknown:
        raise InputError(f"forest_options has no {unknown}. Choose from {known}.")
    if options.lookback is not None:
        chosen.setdefault("max_gap", options.lookback - order)
    return ForestSettings(**chosen)


def forest_problem(
    series: Series, order: int, n_folds: int, rng: np.random.Generator
) -> ForestProblem:
    rows = series.rows(order)
    if n_folds > len(rows) // 2:
        raise InputError(f"n_folds={n_folds} is too many for {len(rows)} steps. Pass fewer.")
    signals = dict.fromkeys([*series.stacked, *series.targets])
    columns = {signal: _encoded(signal, rng) for signal in signals}

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.hstack(parts) if parts else np.zeros((len(rows), 1), np.float32)

    windows = [columns[signal][rows - lag] for signal, lag in series.window(order)]
    following = []
    for signal in series.targets:
        outcome_rows = series.next_rows(rows) if signal.role == "observation" else rows
        is_unknown = np.isnan(series.outcome(signal, rows))
        following.append(np.where(is_unknown[:, None], np.nan, columns[signal][outcome_rows]))
    dropped = [columns[s][rows - order] for s in series.stacked if s.role != "context"]
    episodes = series.episode[rows]
    folds = episode_folds(episodes, n_folds, rng)
    return ForestProblem(rows, joined(windows), joined(following), joined(dropped), episodes, folds)


def _encoded(signal: Signal, rng: np.random.Generator) -> np.ndarray:
    """Unit-variance columns. A category is one-hot, except that an action stays its level."""
    if not signal.categorical or signal.role == "action":
        return standardized(signal.values[:, None])
    categories = np.unique(signal.values)
    limit = DEFAULTS.max_tested_categories
    if len(categories) > limit:  # a forest's cost grows with inputs times outputs
        return standardized(indicators(signal.values, limit, rng))
    one_hot = signal.values[:, None] == categories
    return standardized(one_hot.astype(float))


def forest_test(
    problem: ForestProblem, settings: ForestSettings, rng: np.random.Generator, threads: Threads
) -> tuple[float, float]:
    """The statistic and its p-value.

    The statistic is the largest of |sum of n products| / sqrt(n), over gaps and frequencies. Under
    the null each gap's sums are Gaussian, with the covariance of the paper's appendix A.1.
    """

    def wave_residuals(responses: np.ndarray) -> np.ndarray:
        frequencies = rng.standard_normal((responses.shape[1], settings.n_frequencies))
        return residuals(problem, responses, frequencies, settings, rng, threads)

    forward = wave_residuals(problem.following)
    backward = wave_residuals(problem.dropped)
    statistic = 0.0
    null_maxima = np.zeros(N_BOOTSTRAP_DRAWS)
    for gap in range(settings.max_gap + 1):
        products = gap_products(problem, forward, backward, gap).astype(np.float64)
        if not len(products):
            break
        scaled_sums = products.sum(axis=0) / np.sqrt(len(products))
        statistic = max(statistic, float(np.abs(scaled_sums).max()))
        draws = _gaussian_draws(products.T @ products / len(products), rng)
        null_maxima = np.maximum(null_maxima, np.abs(draws).max(axis=1))
    if statistic < 1e-4:  # exact predictions leave only rounding error
        return statistic, 1.0
    n_as_large = int(np.sum(null_maxima >= statistic))
    return statistic, (1 + n_as_large) / (1 + N_BOOTSTRAP_DRAWS)


def _gaussian_draws(covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    # The symmetric root, unlike the axes' signs, is the same on every processor.
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    return rng.standard_normal((N_BOOTSTRAP_DRAWS, len(axes))) @ root


def gap_products(
    problem: ForestProblem, forward: np.ndarray, backward: np.ndarray, gap: int
) -> np.ndarray:
    """The paper's lambda vectors for q = ``gap``: real and imaginary parts, a row for each step."""
    early = np.arange(len(problem.rows) - gap)
    late = early + gap
    usable = (problem.episodes[early] == problem.episodes[late]) & ~np.isnan(forward[late, 0])
    return (forward[late[usable]] * backward[early[usable]]).view(np.float32)


def residuals(
    problem: ForestProblem,
    responses: np.ndarray,
    frequencies: np.ndarray,
    settings: ForestSettings,
    rng: np.random.Generator,
    threads: Threads,
) -> np.ndarray:
    """exp(i f'y) less its cross-fitted conditional mean, for each step and frequency f."""
    angles = responses @ frequencies.astype(np.float32)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(angles), -1)
    is_known = ~np.isnan(angles[:, 0])
    remaining = waves.copy()
    for fold in range(settings.n_folds):
        is_held_out = problem.folds == fold
        is_training = is_known & ~is_held_out
        if not is_training.any():
            raise InputError("Too few steps have a recorded next observation. Pass more data.")
        inputs = problem.windows[is_training]
        seed = int(rng.integers(2**31))
        forest = fit_forest(inputs, responses[is_training], settings, seed, threads.count)
        queries = problem.windows[is_held_out]
        remaining[is_held_out] -= weighted_means(forest, inputs, waves[is_training], queries)
        threads.tick()
    # Each cosine and sine lie side by side, as the two parts of a complex number do.
    return remaining.view(np.complex64)


def fit_forest(
    inputs: np.ndarray, responses: np.ndarray, settings: ForestSettings, seed: int, n_jobs: int
) -> RandomForestRegressor:
    if responses.shape[1] == 1:
        responses = responses[:, 0]
    forest = RandomForestRegressor(
        settings.n_trees, max_depth=8, min_samples_leaf=10, random_state=seed
    )
    if settings.tune:
        # One job in the search: a parallel forest adds up its trees in a varying order.
        search = GridSearchCV(
            forest, TUNING_GRID, scoring="neg_mean_squared_error", cv=5, refit=False
        )
        search.fit(inputs, responses)
        forest.set_params(**search.best_params_)
    forest.set_params(n_jobs=n_jobs)
    return forest.fit(inputs, responses)


def weighted_means(
    forest: RandomForestRegressor, train: np.ndarray, values: np.ndarray, queries: np.ndarray
) -> np.ndarray:
    """The forest-weighted mean of ``values``: averaged by leaf, then over each query's leaves."""
    members = _leaf_indicators(forest, train)
    leaf_sizes = np.maximum(members.sum(axis=0), 1)
    leaf_means = (members.T @ values) / leaf_sizes[:, None]
    return _leaf_indicators(forest, queries) @ leaf_means / len(forest.estimators_)


def _leaf_indicators(forest: RandomForestRegressor, inputs: np.ndarray) -> csr_array:
    """A row for each input, and a column for each node of each tree: 1 at the leaves it reaches."""
    trees = forest.estimators_
    inputs = np.ascontiguousarray(inputs, dtype=np.float32)
    first_nodes = np.cumsum([0, *(tree.tree_.node_count for tree in trees)])
    leaves = np.column_stack([tree.apply(inputs, check_input=False) for tree in trees])
    columns = (leaves + first_nodes[:-1]).ravel()
    row_starts = np.arange(0, leaves.size + 1, len(trees))
    ones = np.ones(leaves.size, dtype=np.float32)
    return csr_array((ones, columns, row_starts), shape=(len(inputs), first_nodes[-1]))
