"""Read the moments as statements about named variables and lags."""

import numpy as np

from markov_gym.inference.residuals.features.forward import ForwardFeatures, ForwardKind
from markov_gym.inference.residuals.features.past import PastFeatures, PastKind
from markov_gym.inference.residuals.regression.sample import StepSample
from markov_gym.inference.settings import CLEAR_LEVEL, SUGGESTIVE_LEVEL
from markov_gym.verdict.records import Evidence, Finding

FINDING_FORMS = {PastKind.RESIDUAL: "error", PastKind.FIRST: "first", PastKind.REVISIT: "repeat"}


class MomentReader:
    """Arrays have a row for each forward feature and a column for each past feature.

    Attributes:
        shares: The share of the forward feature that the past feature explains.
        report_priority: The same, discounted where the moment is hard to put into words. Of
            moments that explain about as much, a reader wants the error itself and one near lag.
    """

    def __init__(
        self,
        steps: StepSample,
        forward: ForwardFeatures,
        past: PastFeatures,
        correlations: np.ndarray,
    ) -> None:
        self._steps = steps
        self._forward = forward
        self._past = past
        self.shares = np.square(correlations)

        derived_discount = 0.7
        forward_discounts = np.where(forward.kinds == ForwardKind.ERROR, 1, derived_discount)
        past_discounts = np.where(past.kinds == PastKind.LAG, 1, derived_discount)
        past_discounts[past.kinds == PastKind.RESIDUAL] = 0.2  # it names no variable to keep
        past_discounts *= 0.999**past.last_lags  # breaks ties for the nearer lag
        self.report_priority = self.shares * np.outer(forward_discounts, past_discounts)

    def findings(self, log_pvalues: np.ndarray, joint_pvalue: float) -> tuple[Finding, ...]:
        """One for the most significant target, and one for each other that is suspect."""
        findings = []
        overall_best = log_pvalues.min()
        for target in range(len(self._steps.targets.signals)):
            own_rows = np.flatnonzero(self._forward.owners == target)
            best = log_pvalues[own_rows].min()
            if best == overall_best:
                pvalue = joint_pvalue
            elif best < np.log(SUGGESTIVE_LEVEL):
                pvalue = float(np.exp(best))
            else:
                continue
            is_candidate = log_pvalues[own_rows] <= max(best, np.log(CLEAR_LEVEL))
            priorities = np.where(is_candidate, self.report_priority[own_rows], -1)
            place, column = np.unravel_index(priorities.argmax(), priorities.shape)
            findings.append(self._finding(int(own_rows[place]), int(column), pvalue))
        return tuple(findings)

    def evidence(self, log_pvalues: np.ndarray) -> Evidence:
        """The strongest moment for each target, past variable and single lag."""
        past = self._past
        targets = self._steps.targets.signals
        predictors = self._steps.series.predictors
        positions = {signal: i for i, signal in enumerate(predictors)}
        columns = [
            i
            for i, feature in enumerate(past.features)
            if feature.kind in (PastKind.LAG, PastKind.SIZE) and feature.signal in positions
        ]
        predictor_of_column = np.array([positions[past.features[i].signal] for i in columns])
        cells = predictor_of_column, past.first_lags[columns] - 1

        shape = len(targets), len(predictors), past.last_lags.max()
        best_shares = np.full(shape, np.nan)
        best_log_pvalues = np.full(shape, np.nan)
        for target in range(len(targets)):
            own_moments = np.ix_(self._forward.owners == target, columns)
            np.fmax.at(best_shares[target], cells, self.shares[own_moments].max(axis=0))
            np.fmin.at(best_log_pvalues[target], cells, log_pvalues[own_moments].min(axis=0))
        return Evidence(
            targets=tuple(signal.name for signal in targets),
            predictors=tuple(signal.name for signal in predictors),
            roles=tuple(signal.role for signal in predictors),
            shares=best_shares,
            pvalues=np.exp(np.minimum(best_log_pvalues, 0)),
        )

    def _finding(self, row: int, column: int, pvalue: float) -> Finding:
        feature = self._past.features[column]
        return Finding(
            target=self._steps.targets.signals[self._forward.owners[row]].name,
            predictor=feature.signal.name,
            role="time" if feature.kind == PastKind.TIME else feature.signal.role,
            lag=int(feature.first_lag),
            last_lag=int(feature.last_lag),
            share=float(self.shares[row, column]),
            pvalue=pvalue,
            aspect="spread" if self._forward.kinds[row] == ForwardKind.SIZE else "mean",
            together_with=self._partner_in_words(row, column),
            form=FINDING_FORMS.get(feature.kind, "value"),
        )

    def _partner_in_words(self, row: int, column: int) -> str:
        partner = self._forward.partners[row]
        if partner >= 0:
            name = self._steps.window.signals[partner].name
            lag = self._steps.window.lags[partner]
            return f"{name} at lag {lag}" if lag else f"the current {name}"
        if self._past.kinds[column] == PastKind.PRODUCT:
            return "another past value"
        return ""
