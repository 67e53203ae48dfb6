"""Choose which variables to test when the window is too wide to test them all."""

from collections import Counter
from copy import copy

import numpy as np

from markov_gym.inference.residuals.columns import Variables
from markov_gym.inference.residuals.window import Window
from markov_gym.inference.series import Signal, spread_sample


def focused(variables: Variables, order: int, rng: np.random.Generator) -> Variables:
    """The same variables, with few observations as targets and past features if need be.

    Half are those that their own past predicts best, and half are drawn at random. The caller
    pays for that search by scaling the level with ``tested_share``.
    """
    series, settings = variables.series, variables.settings
    if Window(series, variables.inputs, order).size <= settings.max_window_columns:
        return variables
    observed = [signal for signal in series.targets if signal.role == "observation"]
    ranked = _by_own_memory(variables, observed, order, rng)
    shuffled = [ranked[i] for i in rng.permutation(len(ranked))]
    candidates = list(dict.fromkeys(s for pair in zip(ranked, shuffled, strict=True) for s in pair))
    widths = Counter(variables.inputs.signals)
    before = np.cumsum([0, *(widths[signal] for signal in candidates)])[:-1]
    chosen = set(candidates[: int(np.sum(before < settings.n_focused_columns))])
    spare = [s for s in series.predictors if s.role == "observation" and s not in chosen]
    # With few targets named, other variables fill the room, as their past may matter.
    room = max(settings.n_focused_columns - len(chosen), 0) * (len(chosen) == len(observed))
    chosen |= {spare[i] for i in rng.permutation(len(spare))[:room]}

    narrow = copy(variables)
    narrow.series = copy(series)
    narrow.series.targets, narrow.series.predictors = (
        [s for s in signals if s.role != "observation" or s in chosen]
        for signals in (series.targets, series.predictors)
    )
    narrow.series.minor = {s for s in series.stacked if s.role == "observation"} - chosen
    narrow.history = variables.history.of(narrow.series.predictors)
    narrow.tested_share = min((len(chosen) + 1) / (len(observed) + 1), 1)
    return narrow


def _by_own_memory(
    variables: Variables, signals: list[Signal], order: int, rng: np.random.Generator
) -> list[Signal]:
    """Sorted by the partial autocorrelation at the step just before the window."""
    series, columns = variables.series, variables.inputs.of(signals)
    rows = series.rows(order)
    rows = rows[spread_sample(len(rows), variables.settings.max_sampled_steps, rng)]
    rows = rows[series.has_next[rows]]
    covariances = np.zeros((len(columns.signals), order + 2, order + 2))
    for part in np.array_split(rows, len(rows) // 500 + 1):
        lagged = columns.values[part[:, None] + 1 - np.arange(order + 2)].T.astype(np.float64)
        covariances += lagged @ lagged.transpose(0, 2, 1)
    inverse = np.linalg.inv(covariances / max(len(rows), 1) + 1e-6 * np.eye(order + 2))
    strength = np.abs(inverse[:, 0, -1]) / np.sqrt(inverse[:, 0, 0] * inverse[:, -1, -1])
    return list(dict.fromkeys(columns.signals[i] for i in np.argsort(-strength, kind="stable")))
