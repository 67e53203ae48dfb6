"""Which past variable at which lag predicts which target: the cells that a heat map shows."""

from dataclasses import dataclass

import numpy as np

from markov_gym.verdict.phrases import printable
from markov_gym.verdict.records import SelectionRecord, TestRecord, last_rejected

MAX_ROWS = 10
MAX_LAGS = 20


@dataclass(frozen=True, eq=False)
class HeatMap:
    """A row for each (predictor, target) pair, strongest first, and a column for each lag.

    ``shares`` is NaN inside the window, and zero where the evidence could be chance.
    """

    order: int
    pairs: list[tuple[str, str]]
    lags: list[int]
    shares: np.ndarray
    caption: str


def heat_maps(selection: SelectionRecord) -> list[HeatMap]:
    """For order 1, which shows all the memory, and for the longest order that was too short."""
    tests = [selection.tests[0]]
    rejected = last_rejected(selection)
    if rejected is not None and rejected.order != tests[0].order:
        tests.append(rejected)
    maps = [_heat_map(test, selection.alpha) for test in tests]
    return [heat_map for heat_map in maps if heat_map is not None]


def _heat_map(test: TestRecord, alpha: float) -> HeatMap | None:
    evidence = test.evidence
    if evidence is None:
        return None
    # A target that the audit cleared has no memory to show.
    failed = [finding.target for finding in test.findings if finding.pvalue <= alpha]
    has_failed = np.isin(evidence.targets, failed)
    is_shown = (evidence.pvalues <= alpha) & has_failed[:, None, None]
    n_lags = evidence.shares.shape[2]
    shares = (evidence.shares * is_shown).reshape(-1, n_lags)

    strength = np.nan_to_num(shares)
    n_clear = int(np.count_nonzero(strength.max(axis=1)))
    n_rows = min(n_clear, MAX_ROWS) or MAX_ROWS
    rows = _strongest(strength.max(axis=1), n_rows)
    columns = np.sort(_strongest(strength.max(axis=0), MAX_LAGS))

    pairs = []
    for row in rows:
        target, predictor = divmod(row, len(evidence.predictors))
        pair = printable(evidence.predictors[predictor]), printable(evidence.targets[target])
        pairs.append(pair)
    lags = (columns + 1).tolist()
    return HeatMap(test.order, pairs, lags, shares[np.ix_(rows, columns)], _caption(n_clear))


def _strongest(strengths: np.ndarray, count: int) -> np.ndarray:
    return np.argsort(-strengths, kind="stable")[:count]


def _caption(n_clear: int) -> str:
    if n_clear == 0:
        return "No single past value predicts the error beyond chance."
    caption = "The share of the target's prediction error that one past value explains."
    if n_clear > MAX_ROWS:
        caption += f" The strongest {MAX_ROWS} of {n_clear} pairs."
    return caption
