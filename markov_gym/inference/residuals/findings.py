"""Read the moments as statements about named variables and lags."""

import numpy as np

from markov_gym.inference.residuals.fit import Steps
from markov_gym.inference.residuals.forward import Forward, ForwardKind
from markov_gym.inference.residuals.past import Past, PastKind
from markov_gym.verdict.records import Evidence, Finding

FORMS = {PastKind.ECHO: "error", PastKind.FIRST: "first", PastKind.MATCH: "repeat"}


def plainness(forward: Forward, past: Past) -> np.ndarray:
    """Of moments that explain about as much, a reader wants the error itself and one near lag."""
    return np.outer(
        np.where(forward.kinds == ForwardKind.ERROR, 1, 0.7),
        np.select([past.kinds == PastKind.LAG, past.kinds == PastKind.ECHO], [1, 0.2], 0.7)
        * 0.999**past.last_lags,
    )


def finding(
    steps: Steps, forward: Forward, past: Past, moment: tuple[int, int], share: float, pvalue: float
) -> Finding:
    row, feature = moment[0], past.features[moment[1]]
    partner, window = forward.partners[row], steps.window
    together = "another past value" if feature.kind == PastKind.PAIR else ""
    if partner >= 0:
        name, lag = window.signals[partner].name, window.lags[partner]
        together = f"{name} at lag {lag}" if lag else f"the current {name}"
    return Finding(
        target=steps.targets.signals[forward.owners[row]].name,
        predictor=feature.signal.name,
        role="time" if feature.kind == PastKind.TIME else feature.signal.role,
        lag=int(feature.first_lag),
        last_lag=int(feature.last_lag),
        share=share,
        pvalue=pvalue,
        aspect="spread" if forward.kinds[row] == ForwardKind.SIZE else "mean",
        together_with=together,
        form=FORMS.get(feature.kind, "value"),
    )


def evidence(
    steps: Steps, forward: Forward, past: Past, shares: np.ndarray, log_bounds: np.ndarray
) -> Evidence:
    """The strongest moment for each target, past variable and single lag."""
    targets, predictors = steps.targets.signals, steps.series.predictors
    position = {signal: i for i, signal in enumerate(predictors)}
    single = np.array(
        [
            i
            for i, feature in enumerate(past.features)
            if feature.kind in (PastKind.LAG, PastKind.SIZE) and feature.signal in position
        ]
    )
    cells = (
        np.array([position[past.features[i].signal] for i in single]),
        past.first_lags[single] - 1,
    )
    shape = len(targets), len(predictors), past.last_lags.max()
    best_shares, best_bounds = np.full(shape, np.nan), np.full(shape, np.nan)
    for target in range(len(targets)):
        own = np.ix_(forward.owners == target, single)
        np.fmax.at(best_shares[target], cells, shares[own].max(axis=0))
        np.fmin.at(best_bounds[target], cells, log_bounds[own].min(axis=0))
    return Evidence(
        targets=tuple(signal.name for signal in targets),
        predictors=tuple(signal.name for signal in predictors),
        roles=tuple(signal.role for signal in predictors),
        shares=best_shares,
        pvalues=np.exp(np.minimum(best_bounds, 0)),
    )
