"""Choose which variables to test when the window is too wide to test them all."""

from collections import Counter
from copy import copy

import numpy as np

from markov_gym.forecasting.chunks import CHUNK_ROWS
from markov_gym.inference.residuals.regression.columns import EncodedVariables
from markov_gym.inference.residuals.regression.window import WindowColumns
from markov_gym.inference.series import Signal, spread_sample


def focused(variables: EncodedVariables, order: int, rng: np.random.Generator) -> EncodedVariables:
    """The same variables, with few observations as targets and past features if need be.

    The caller pays for that choice by scaling the level with ``tested_share``.
    """
    window = WindowColumns(variables.series, variables.inputs, order)
    if window.size <= variables.settings.max_window_columns:
        return variables
    observed = [signal for signal in variables.series.targets if signal.role == "observation"]
    chosen = _chosen_variables(variables, observed, order, rng)

    series = copy(variables.series)
    series.targets = [s for s in series.targets if s.role != "observation" or s in chosen]
    series.predictors = [s for s in series.predictors if s.role != "observation" or s in chosen]
    series.minor = {s for s in series.stacked if s.role == "observation"} - chosen
    narrowed = copy(variables)
    narrowed.series = series
    narrowed.history = variables.history.of(series.predictors)
    narrowed.tested_share = min((len(chosen) + 1) / (len(observed) + 1), 1)
    return narrowed


def _chosen_variables(
    variables: EncodedVariables, observed: list[Signal], order: int, rng: np.random.Generator
) -> set[Signal]:
    """In turn, a variable that its own past predicts best and one drawn at random."""
    max_columns = variables.settings.n_focused_columns
    ranked = _by_partial_autocorrelation(variables, observed, order, rng)
    shuffled = [ranked[i] for i in rng.permutation(len(ranked))]
    in_turn = [signal for pair in zip(ranked, shuffled, strict=True) for signal in pair]
    widths = Counter(variables.inputs.signals)
    chosen: set[Signal] = set()
    n_columns = 0
    for signal in dict.fromkeys(in_turn):
        if n_columns >= max_columns:
            break
        chosen.add(signal)
        n_columns += widths[signal]

    # With few targets named, other variables fill the room, as their past may matter.
    room = max(max_columns - len(chosen), 0) if len(chosen) == len(observed) else 0
    spare = [s for s in variables.series.predictors if s.role == "observation" and s not in chosen]
    return chosen | {spare[i] for i in rng.permutation(len(spare))[:room]}


def _by_partial_autocorrelation(
    variables: EncodedVariables, signals: list[Signal], order: int, rng: np.random.Generator
) -> list[Signal]:
    """Strongest first: that of the next value with the one just before the window.

    With P the inverse covariance of a column's lags, it is -P[0, -1] / sqrt(P[0, 0] P[-1, -1]).
    """
    series = variables.series
    columns = variables.inputs.of(signals)
    rows = series.rows(order)
    rows = rows[spread_sample(len(rows), variables.settings.max_sampled_steps, rng)]
    next_rows = rows[series.has_next[rows]] + 1
    n_lags = order + 2
    covariances = np.zeros((len(columns.signals), n_lags, n_lags))
    for part in np.array_split(next_rows, len(next_rows) * n_lags // CHUNK_ROWS + 1):
        lagged = columns.values[part[:, None] - np.arange(n_lags)].T.astype(np.float64)
        covariances += lagged @ lagged.transpose(0, 2, 1)
    covariances /= max(len(next_rows), 1)
    precisions = np.linalg.inv(covariances + 1e-6 * np.eye(n_lags))
    strengths = np.abs(precisions[:, 0, -1]) / np.sqrt(precisions[:, 0, 0] * precisions[:, -1, -1])
    strongest_first = np.argsort(-strengths, kind="stable")
    return list(dict.fromkeys(columns.signals[i] for i in strongest_first))
