"""The values that the tests return. The words, the plot and the page are made from these."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from markov_gym.verdict.phrases import count, percent, printable


@dataclass(frozen=True)
class Finding:
    """One piece of history that predicts the error left in one target.

    Attributes:
        target: The variable that the window mispredicts.
        predictor: The past variable that predicts the error.
        role: Whether the predictor is an "observation", an "action" or a "reward".
        lag: How many steps before the current one it lies.
        last_lag: Larger than ``lag`` when the evidence is a sum over several lags.
        share: The share of the error that it explains, from 0 to 1.
        pvalue: The target's p-value, adjusted for all that was tested.
        aspect: Whether it predicts the error's "mean" or its "spread".
        together_with: What it acts jointly with, in words; empty if it acts alone.
    """

    target: str
    predictor: str
    role: str
    lag: int
    last_lag: int
    share: float
    pvalue: float
    aspect: str = "mean"
    together_with: str = ""

    def __str__(self) -> str:
        name = self.predictor
        source = f"the {name}" if name == self.role else f"the {self.role} {name}"
        when = f"{count(self.lag, 'step')} back"
        if self.last_lag > self.lag:
            when = f"summed over {self.lag} to {self.last_lag} steps back"
        joint = f", together with {self.together_with}," if self.together_with else ""
        error = "the error" if self.aspect == "mean" else "the variation in the error's size"
        return printable(
            f"{self.target} is mispredicted: {source} {when}{joint} explains "
            f"{percent(self.share)} of {error}."
        )


@dataclass(frozen=True, eq=False)
class Evidence:
    """The first stage's view: arrays indexed by target, predictor and lag - 1; NaN if untested."""

    targets: tuple[str, ...]
    predictors: tuple[str, ...]
    shares: np.ndarray
    pvalues: np.ndarray


@dataclass(frozen=True)
class TestRecord:
    """The test of one order. A small p-value means that the window is too short.

    Attributes:
        order: The window that was tested.
        pvalue: Never zero; the larger of the two stages' p-values where both ran.
        statistic: The largest moment, studentised in the default method's first stage.
        method: "default" or "forest".
        n_steps: The steps that had enough history to be tested.
        lookback: The most distant lag that was tried.
        hidden_share: Memory that explains less of the error than this could have gone unseen.
            None for the forest method.
        enough_data: False if a pass would mean too little: read it as "cannot tell".
        learner_limited: History helped the first stage, but no more than better learning would.
        findings: The strongest evidence against each suspect target, strongest first.
        evidence: Which past variable at which lag predicts which target.
    """

    order: int
    pvalue: float
    statistic: float
    method: str = field(kw_only=True)
    n_steps: int = field(kw_only=True)
    lookback: int = field(kw_only=True)
    hidden_share: float | None = field(default=None, kw_only=True)
    enough_data: bool = field(default=True, kw_only=True)
    learner_limited: bool = field(default=False, kw_only=True)
    findings: tuple[Finding, ...] = field(default=(), kw_only=True)
    evidence: Evidence | None = field(default=None, kw_only=True, repr=False, compare=False)


@dataclass(frozen=True)
class DataSummary:
    """What a verdict rests on."""

    episodes: int
    steps: int
    source: str = ""
    policy: str = ""
    notes: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()
    context: tuple[str, ...] = ()
    include_rewards: bool = False


@dataclass(frozen=True)
class SelectionRecord:
    """The shortest window that passes.

    Attributes:
        order: The selected order. None if no order up to ``max_order`` is enough, or if there is
            too little data to tell.
        tests: The result for each order tried.
        conclusive: False when the verdict is "cannot tell".
    """

    order: int | None
    tests: Sequence[TestRecord]
    alpha: float = field(kw_only=True)
    max_order: int = field(kw_only=True)
    conclusive: bool = field(kw_only=True)
    data: DataSummary = field(kw_only=True)
