"""The smallest window that keeps nearly all of history's held-out gain on what matters."""

from collections.abc import Sequence

import numpy as np

from markov_gym.inference.forecasts.outcomes import RidgeGivenNext
from markov_gym.inference.forecasts.problem import (
    ForecastProblem,
    forecast_problem,
    window_width,
)
from markov_gym.inference.forecasts.relevance import Influence, relevant_signals
from markov_gym.inference.forecasts.window_search import WindowSearch, window_parts
from markov_gym.inference.series import Series, Signal
from markov_gym.inference.settings import SUGGESTIVE_LEVEL, Settings
from markov_gym.verdict.records import (
    NEGLIGIBLE_SHARE,
    Finding,
    HistoryLength,
    Recommendation,
    SelectionRecord,
    TestRecord,
    last_rejected,
)


def recommend(
    series: Series, selection: SelectionRecord, settings: Settings, rng: np.random.Generator
) -> Recommendation:
    """A length for each variable, and the size of the memory that it rests on."""
    rejected = last_rejected(selection)
    if rejected is None or selection.cause:
        return uniform_window(series, 1)
    horizon = min(rejected.order + 1, selection.max_order)
    affordable = settings.max_window_columns // max(window_width(series, 1, settings), 1)
    length = min(horizon, affordable)
    is_cut_short = selection.order is not None and length < horizon
    if selection.data.pictures or is_cut_short or length < 2:
        return uniform_window(series, horizon)
    # Steps early in an episode have a padded window, but short episodes cannot spare them all.
    min_age = min(length - 1, int(np.median(series.age)))
    problem = forecast_problem(series, length, min_age, settings, rng)
    if problem is None:
        return uniform_window(series, horizon)
    return _measured(problem, selection, settings, rng)


def uniform_window(series: Series, order: int) -> Recommendation:
    """The plain window of ``order``, where no length can be weighed against another."""
    parts = window_parts(series)
    rows = [HistoryLength(part.name, order - part.first_lag, part.role) for part in parts]
    return Recommendation(tuple(rows))


def _measured(
    problem: ForecastProblem,
    selection: SelectionRecord,
    settings: Settings,
    rng: np.random.Generator,
) -> Recommendation:
    targets = problem.targets.signals
    names = [signal.name for signal in targets]
    findings = [f for test in selection.tests for f in test.findings if f.pvalue <= selection.alpha]
    ridge = problem.ridge(1, rng)
    influence = Influence(problem, ridge)
    relevant = relevant_signals(problem, influence, findings, rng.spawn(1)[0])
    matters = np.array([signal in relevant for signal in targets])
    search = WindowSearch(problem, ridge, relevant, settings)
    # History cannot remove more than the best learner leaves without it.
    first_test = selection.tests[0]
    by_test = [first_test.errors.get(name, 1.0) for name in names]
    with_angles = problem.losses(problem.errors_with_angles(ridge.base, rng)).mean(axis=0)
    errors = np.minimum(by_test, with_angles)
    found = errors * _found_shares(targets, first_test, selection.alpha)
    is_outcome = np.array([signal.role != "observation" for signal in targets])
    if np.any(_is_unseen(found, search.gains) & is_outcome):
        # A hidden position, say, shows in the reward only beside the price's next move.
        search = WindowSearch(problem, RidgeGivenNext(problem, ridge, rng), relevant, settings)

    # History also helps a weak learner where there is no memory, so the test must agree.
    # It names only some of the targets that fail, and a large gain speaks for the others.
    is_named = np.isin(names, [finding.target for finding in findings])
    is_large = search.relative_gains > settings.variable_margin
    has_memory = (is_named | is_large) if findings else np.ones(len(targets), dtype=bool)
    gains = np.minimum(search.gains, errors) * has_memory

    is_unseen = _is_unseen(found, gains)
    counted = matters & has_memory
    if selection.order is not None and np.any(is_unseen & matters):
        lengths = search.longest
    else:
        is_significant = is_named | (search.pvalues < SUGGESTIVE_LEVEL / len(targets))
        lengths = search.shortest(counted & is_significant & (gains > NEGLIGIBLE_SHARE))
        actions = [signal for signal in problem.series.stacked if signal.role == "action"]
        action_effect = float(influence.loss_without(actions).max())
        lengths = search.with_late_actions(lengths, errors * counted, action_effect)

    sizes = np.maximum(gains, found)
    largest = int(sizes.argmax())
    return Recommendation(
        search.rows(lengths, counted),
        memory_share=float(sizes[largest]),
        memory_target=names[largest],
        relevant_share=float(np.max(sizes * matters)),
        rounding=grid_step(targets[largest]),
        errors=() if is_unseen.any() else search.errors_by_order(),
    )


def _is_unseen(found: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Where the test found memory of a form that these forecasts cannot learn."""
    return (found > NEGLIGIBLE_SHARE) & (found > 2 * gains)


def _found_shares(targets: Sequence[Signal], test: TestRecord, alpha: float) -> np.ndarray:
    """For each target, the share of its error that the test's own finding explains."""
    shares = {f.target: _share_of_error(f) for f in test.findings if f.pvalue <= alpha}
    # The repeats test speaks of the next observation as a whole.
    names = {signal.name for signal in targets}
    overall = max((share for name, share in shares.items() if name not in names), default=0.0)
    defaults = [overall if signal.role == "observation" else 0.0 for signal in targets]
    return np.array([shares.get(s.name, d) for s, d in zip(targets, defaults, strict=True)])


def _share_of_error(finding: Finding) -> float:
    """For a spread, the root of its share: about how far the noise level swings.

    Even a level that swings widely explains little of the sizes of single errors.
    """
    return finding.share**0.5 if finding.aspect == "spread" else finding.share


def grid_step(signal: Signal) -> float | None:
    """The step of the grid that a number was rounded to, or None if it lies on none."""
    levels = np.unique(signal.values[~np.isnan(signal.values)])
    # A handful of values are counts or codes, and no measurement.
    if signal.categorical or len(levels) < 10:
        return None
    gaps = np.diff(levels)
    multiples = gaps / gaps.min()
    is_whole = np.abs(multiples - multiples.round()) < 0.01
    # Single precision is a grid too, but its values are seldom next to each other.
    if is_whole.mean() < 0.9 or np.median(multiples) > 100:
        return None
    return float(f"{gaps.min():.2g}")
