"""Test one order, or find the shortest that passes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from markov_gym.data.trajectories import Trajectories
from markov_gym.inference.options import MarkovTestOptions, options_among
from markov_gym.inference.tester import OrderTester
from markov_gym.support.arguments import significance_level, whole_number
from markov_gym.verdict.advice import advice
from markov_gym.verdict.records import last_rejected
from markov_gym.verdict.results import MarkovTestResult, OrderSelection

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator


def markov_test(
    data: Trajectories,
    order: int = 1,
    seed: int | None = 0,
    *,
    method: str = MarkovTestOptions.method,
    targets: Sequence[str] | None = None,
    context: Sequence[str] | None = None,
    lookback: int | None = None,
    learner: "BaseEstimator | None" = None,
    include_rewards: bool = MarkovTestOptions.include_rewards,
    encode: Callable[[Any], Any] | None = None,
    forest_options: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    progress: bool = MarkovTestOptions.progress,
) -> MarkovTestResult:
    """Test whether ``order`` observations, and the actions between them, are all that matters.

    Both methods multiply forward and backward residuals, after Shi, Wan, Song, Lu and Leng, "Does
    the Markov Decision Process Fit the Data" (ICML 2020). The default also compares steps whose
    windows are the very same.

    Args:
        data: From ``collect``, ``load`` or ``Trajectories.from_episodes``.
        order: The window to test; 1 is the Markov property itself.
        seed: One seed gives one result, whatever ``n_jobs`` is.
        method: "default", or "forest" for the paper's Algorithm 1.
        targets: The variables to predict: observation names, "reward" and "terminated". The
            default is all of them, or all observations for the forest method.
        context: Observation variables to condition on without testing them, such as the hour.
        lookback: The most distant lag to try. The default reaches 16 steps past the window, or
            fewer for wide observations.
        learner: A scikit-learn regressor to predict the targets, in place of the built-in ridge.
        include_rewards: The window holds past rewards too, as the wrapper's option does.
        encode: Maps each observation to a short vector before the test.
        forest_options: ``n_frequencies`` (B, 100), ``max_gap`` (Q, 8), ``n_folds`` (L, 3),
            ``n_trees`` (100), and ``tune`` (False) to cross-validate depth and leaf size.
        n_jobs: Threads to use; the default is all cores, up to 8.
        progress: Show a progress bar on standard error when the work is long.

    Returns:
        The p-value, what was found, and what could have gone unseen.

    Raises:
        ValueError: An option is invalid, or too few steps have ``order`` earlier ones.
        TypeError: ``data`` is not Trajectories, or ``learner`` is no regressor.

    >>> import markov_gym as mg
    >>> data = mg.collect("markov_gym/PositionOnlyCartPole-v0", steps=2000, seed=0)
    >>> mg.markov_test(data, order=1).pvalue < 0.01
    True
    """
    order = whole_number(order, "order")
    tester = OrderTester(data, seed, **options_among(locals()))
    return tester.test(order)


def select_order(
    data: Trajectories,
    max_order: int = 10,
    alpha: float = 0.01,
    seed: int | None = 0,
    *,
    method: str = MarkovTestOptions.method,
    targets: Sequence[str] | None = None,
    context: Sequence[str] | None = None,
    lookback: int | None = None,
    learner: "BaseEstimator | None" = None,
    include_rewards: bool = MarkovTestOptions.include_rewards,
    encode: Callable[[Any], Any] | None = None,
    forest_options: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    progress: bool = MarkovTestOptions.progress,
) -> OrderSelection:
    """Test orders 1, 2, ... and stop at the first that passes: the paper's Algorithm 2.

    Args:
        max_order: The longest window to try (K). The default look-back reaches at least this far.
        alpha: The level of each test: the chance of rejecting the true order.

    The other arguments are those of :func:`markov_test`.

    Returns:
        The verdict. Its ``order`` is None if no window is enough, or if the data cannot tell.

    Raises:
        ValueError: An option is invalid, or there are too few steps to test even order 1.
        TypeError: ``data`` is not Trajectories, or ``learner`` is no regressor.

    >>> import markov_gym as mg
    >>> mg.select_order(mg.collect("markov_gym/PositionOnlyCartPole-v0", steps=2000)).order
    2
    """
    max_order = whole_number(max_order, "max_order")
    alpha = significance_level(alpha, usual=0.01)
    tester = OrderTester(data, seed, **options_among(locals()))
    return tester.select(max_order, alpha)


def choose_order(data: Trajectories, *args: Any, **options: Any) -> tuple[int, OrderSelection]:
    """An order to build with, whatever the verdict. It takes the arguments of ``select_order``."""
    selection = select_order(data, *args, **options)
    if selection.order is not None:
        return selection.order, selection
    rejected = last_rejected(selection)
    if selection.cause and rejected:
        remedy, _ = advice(selection)
        warnings.warn(f"{selection.summary} Using k={rejected.order}. {remedy}", stacklevel=3)
        return rejected.order, selection
    order = 1
    if rejected is not None:
        order = min(rejected.order + 1, selection.max_order)
    if selection.conclusive:
        choice = f"Using the maximum, k={order}. A recurrent policy may do better."
    else:
        choice = f"Using the shortest window not ruled out, k={order}. Use more steps."
    warnings.warn(f"{selection.summary} {choice}", stacklevel=3)
    return order, selection
