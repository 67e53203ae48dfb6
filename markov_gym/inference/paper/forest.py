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
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError
from markov_gym.verdict.results import MarkovTestResult

UNTUNED = {"max_depth": 8, "min_samples_leaf": 10}
TUNING_GRID = {"max_depth": [2, 4, 6, 8], "min_samples_leaf": [5, 10, 20]}
N_DRAWS = 1999
MAX_ONE_HOT = 16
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
    columns = {
        signal: _numbers(signal, rng)
        for signal in dict.fromkeys([*series.stacked, *series.targets])
    }

    def gather(parts: list[np.ndarray]) -> np.ndarray:
        return np.hstack(parts) if parts else np.zeros((len(rows), 1), np.float32)

    known = series.has_next[rows]
    following = [
        np.where(known[:, None], columns[s][rows + known], np.nan)
        if s.role == "observation"
        else np.where(np.isnan(s.values[rows, None]), np.nan, columns[s][rows])
        for s in series.targets
    ]
    return ForestProblem(
        rows,
        gather([columns[signal][rows - lag] for signal, lag in series.window(order)]),
        gather(following),
        gather([columns[s][rows - order] for s in series.stacked if s.role != "context"]),
        series.episode[rows],
        episode_folds(series.episode[rows], n_folds, rng),
    )


def _numbers(signal: Signal, rng: np.random.Generator) -> np.ndarray:
    """Unit-variance columns. A category is one-hot, except that an action stays its level."""
    if not signal.categorical or signal.role == "action":
        return standardized(signal.values[:, None])
    categories = np.unique(signal.values)
    if len(categories) > MAX_ONE_HOT:  # a forest's cost grows with inputs times outputs
        return standardized(indicators(signal.values, MAX_ONE_HOT, rng))
    return standardized(1.0 * (signal.values[:, None] == categories))


def forest_test(
    problem: ForestProblem, settings: ForestSettings, rng: np.random.Generator, threads: Threads
) -> tuple[float, float]:
    """The statistic and its Gaussian-bootstrap p-value."""
    forward, backward = (
        residuals(
            problem,
            responses,
            rng.standard_normal((responses.shape[1], settings.n_frequencies)),
            settings,
            rng,
            threads,
        )
        for responses in (problem.following, problem.dropped)
    )
    statistic, maxima = 0.0, np.zeros(N_DRAWS)
    for gap in range(settings.max_gap + 1):
        products = gap_products(problem, forward, backward, gap).astype(np.float64)
        if not len(products):
            break
        statistic = max(statistic, np.abs(products.sum(axis=0)).max() / np.sqrt(len(products)))
        variances, axes = np.linalg.eigh(products.T @ products / len(products))
        # The symmetric root, unlike the axes' signs, is the same on every processor.
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        draws = rng.standard_normal((N_DRAWS, len(axes))) @ root
        maxima = np.maximum(maxima, np.abs(draws).max(axis=1))
    if statistic < 1e-4:  # exact predictions leave only rounding error
        return float(statistic), 1.0
    return float(statistic), float((1 + np.sum(maxima >= statistic)) / (1 + N_DRAWS))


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
    known, result = ~np.isnan(angles[:, 0]), waves.copy()
    for fold in range(settings.n_folds):
        train, test = known & (problem.folds != fold), problem.folds == fold
        if not train.any():
            raise InputError("Too few steps have a recorded next observation. Pass more data.")
        forest = fit_forest(
            problem.windows[train],
            responses[train],
            settings,
            int(rng.integers(2**31)),
            threads.count,
        )
        result[test] -= weighted_means(
            forest, problem.windows[train], waves[train], problem.windows[test]
        )
        threads.tick()
    return result.view(np.complex64)


def fit_forest(
    inputs: np.ndarray, responses: np.ndarray, settings: ForestSettings, seed: int, n_jobs: int
) -> RandomForestRegressor:
    responses = responses[:, 0] if responses.shape[1] == 1 else responses
    forest = RandomForestRegressor(settings.n_trees, random_state=seed, **UNTUNED)
    if settings.tune:
        # One job in the search: a parallel forest adds up its trees in a varying order.
        search = GridSearchCV(
            forest, TUNING_GRID, scoring="neg_mean_squared_error", cv=5, refit=False
        )
        forest.set_params(**search.fit(inputs, responses).best_params_)
    return forest.set_params(n_jobs=n_jobs).fit(inputs, responses)


def weighted_means(
    forest: RandomForestRegressor, train: np.ndarray, values: np.ndarray, queries: np.ndarray
) -> np.ndarray:
    """The forest-weighted mean of ``values``: averaged by leaf, then over each query's leaves."""
    offsets = np.cumsum([0, *(tree.tree_.node_count for tree in forest.estimators_)])

    def membership(inputs: np.ndarray) -> csr_array:
        leaves = (
            np.column_stack([tree.apply(inputs, check_input=False) for tree in forest.estimators_])
            + offsets[:-1]
        )
        starts = np.arange(0, leaves.size + 1, leaves.shape[1])
        ones = np.ones(leaves.size, dtype=np.float32)
        return csr_array((ones, leaves.ravel(), starts), shape=(len(inputs), offsets[-1]))

    members = membership(np.ascontiguousarray(train, dtype=np.float32))
    leaf_means = (members.T @ values) / np.maximum(members.sum(axis=0), 1)[:, None]
    return (
        membership(np.ascontiguousarray(queries, dtype=np.float32))
        @ leaf_means
        / len(forest.estimators_)
    )
