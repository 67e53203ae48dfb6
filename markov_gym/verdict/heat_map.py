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
    tests = {test.order: test for test in (selection.tests[0], last_rejected(selection)) if test}
    maps = (_heat_map(test, selection.alpha) for test in tests.values())
    return [heat_map for heat_map in maps if heat_map]


def _heat_map(test: TestRecord, alpha: float) -> HeatMap | None:
    evidence = test.evidence
    if evidence is None:
        return None
    # A target that the audit cleared has no memory to show.
    failed = {finding.target for finding in test.findings if finding.pvalue <= alpha}
    shown = (evidence.pvalues <= alpha) & np.isin(evidence.targets, list(failed))[:, None, None]
    shares = (evidence.shares * shown).reshape(-1, evidence.shares.shape[2])
    strength = np.nan_to_num(shares)
    rows = np.argsort(-strength.max(axis=1), kind="stable")[:MAX_ROWS]
    n_clear = int(np.count_nonzero(strength.max(axis=1)))
    rows = rows[: n_clear or MAX_ROWS]
    columns = np.sort(np.argsort(-strength.max(axis=0), kind="stable")[:MAX_LAGS])
    caption = "The share of the target's prediction error that one past value explains."
    if not n_clear:
        caption = "No single past value predicts the error beyond chance."
    elif n_clear > MAX_ROWS:
        caption += f" The strongest {MAX_ROWS} of {n_clear} pairs."
    pairs = [
        (printable(evidence.predictors[predictor]), printable(evidence.targets[target]))
        for target, predictor in zip(*np.divmod(rows, len(evidence.predictors)), strict=True)
    ]
    return HeatMap(
        test.order, pairs, (columns + 1).tolist(), shares[np.ix_(rows, columns)], caption
    )
