"""Read the screen's moments as statements about named variables and lags."""

import numpy as np

from markov_gym.inference.moments.forward import ForwardKind
from markov_gym.inference.moments.past import PastKind
from markov_gym.inference.moments.screen import Problem, Screen
from markov_gym.verdict.records import Evidence, Finding

CLEAR = np.log(1e-3)


def finding(problem: Problem, screen: Screen, target: int, pvalue: float) -> Finding:
    """Of a target's clear moments, the plainest one that explains about the most."""
    moments, forward, past = screen.moments, screen.forward, problem.past
    clear = moments.log_bounds <= max(screen.log_bounds[target], CLEAR)
    clear &= (screen.owners == target)[:, None]
    plainness = np.outer(
        np.where(forward.kinds == ForwardKind.ERROR, 1, 0.7),
        np.where(past.kinds == PastKind.LAG, 1, 0.7) * 0.999**past.last_lags,
    )
    row, column = np.unravel_index(
        np.argmax(np.where(clear, moments.shares * plainness, -1)), clear.shape
    )
    partner, window = forward.partners[row], problem.design.window
    together = ""
    if partner >= 0:
        lag = window.lags[partner]
        together = (
            f"{window.signals[partner].name} at lag {lag}"
            if lag
            else f"the current {window.signals[partner].name}"
        )
    elif past.kinds[column] == PastKind.PAIR:
        together = "another past value"
    return Finding(
        target=problem.targets.signals[target].name,
        predictor=past.signals[column].name,
        role=past.signals[column].role,
        lag=int(past.first_lags[column]),
        last_lag=int(past.last_lags[column]),
        share=float(moments.shares[row, column]),
        pvalue=pvalue,
        aspect="spread" if forward.kinds[row] == ForwardKind.SIZE else "mean",
        together_with=together,
    )


def evidence(problem: Problem, screen: Screen) -> Evidence:
    """The strongest moment for each target, past variable and single lag."""
    past, moments, predictors = problem.past, screen.moments, problem.series.predictors
    single = np.flatnonzero(past.single)
    position = {signal: i for i, signal in enumerate(predictors)}
    cells = (
        np.array([position[past.signals[i]] for i in single], dtype=np.intp),
        past.first_lags[single] - 1,
    )
    shape = len(problem.targets.signals), len(predictors), past.last_lags.max()
    shares, bounds = np.full(shape, np.nan), np.full(shape, np.nan)
    for target in range(shape[0]):
        rows = np.ix_(screen.owners == target, single)
        np.fmax.at(shares[target], cells, moments.shares[rows].max(axis=0))
        np.fmin.at(bounds[target], cells, moments.log_bounds[rows].min(axis=0))
    return Evidence(
        targets=tuple(signal.name for signal in problem.targets.signals),
        predictors=tuple(signal.name for signal in predictors),
        shares=shares,
        pvalues=np.exp(np.minimum(bounds, 0)),
    )
