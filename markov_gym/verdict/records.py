"""The values that the tests return. The words, the plot and the page are made from these."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress, pairwise

import numpy as np

from markov_gym.verdict.phrases import count, percent, printable

TIMES = {"drift": "the time since collection began", "clock": "the step within the episode"}
# The number of frames that people guess, and compare any other choice with.
USUAL_STACK = 4


@dataclass(frozen=True)
class Finding:
    """One piece of history that predicts the error left in one target.

    Attributes:
        target: The variable that the window mispredicts.
        predictor: The past variable that predicts the error.
        role: Whether the predictor is an "observation", an "action", a "reward" or "time".
        lag: How many steps before the current one it lies.
        last_lag: Larger than ``lag`` when the evidence is a sum over several lags.
        share: The share of the error that it explains, from 0 to 1.
        pvalue: The target's p-value, adjusted for all that was tested.
        aspect: Whether it predicts the error's "mean" or its "spread".
        together_with: What it acts jointly with, in words; empty if it acts alone.
        form: What of the predictor counts: its "value"; the "error" in forecasting it; its "first"
            value in the episode; its last "different" one; or a "repeat" of its current one.
        exact: Found among steps with the very same window, so that no learner is involved.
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
    form: str = "value"
    exact: bool = False

    def __str__(self) -> str:
        joint = f", together with {self.together_with}," if self.together_with else ""
        error = "the error" if self.aspect == "mean" else "the variation in the error's size"
        among = " among steps with the very same window" if self.exact else ""
        return printable(
            f"{self.target} is mispredicted: {self._source()}{joint} explains "
            f"{percent(self.share)} of {error}{among}."
        )

    def _source(self) -> str:
        name = self.predictor
        if self.role == "time":
            return TIMES[name]
        if self.form == "repeat":
            return f"an earlier step of the episode with the same {name}"
        source = f"the {name}" if name == self.role else f"the {self.role} {name}"
        if self.form == "first":
            return f"{source} at the episode's start"
        if self.form == "different":
            return f"the last different {name} before the window"
        source = "its own error" if self.form == "error" else source
        if self.last_lag > self.lag:
            return f"{source} summed over {self.lag} to {self.last_lag} steps back"
        return f"{source} {count(self.lag, 'step')} back"


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays indexed by target, past variable and lag - 1; NaN where that was not tested."""

    targets: tuple[str, ...]
    predictors: tuple[str, ...]
    shares: np.ndarray
    pvalues: np.ndarray
    roles: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class MarkedFrame:
    """Where in one frame history improves the forecast of the next.

    Attributes:
        name: The picture's name.
        image: RGB bytes, with the axes row, column and colour.
        gains: For each pixel, the squared error that history removes; all zero if it does not help.
    """

    name: str
    image: np.ndarray
    gains: np.ndarray


@dataclass(frozen=True)
class TestRecord:
    """The test of one order. A small p-value means that the window is too short.

    Attributes:
        order: The window that was tested.
        pvalue: Never zero.
        statistic: The largest moment, studentised in the default method.
        method: "default" or "forest".
        n_steps: The steps that had enough history to be tested.
        lookback: The most distant lag that was tried.
        hidden_share: Memory that explains less of the error than this could have gone unseen.
            None for the forest method.
        hidden_change: The same as a share of the variance of the target's one-step change.
        hidden_target: The target that those two are about: the one where most could hide.
        rare_targets: Targets that moved on too few steps to tell, left out of that choice.
        errors: Each target's held-out error, as a share of the variance of its one-step change.
        next_errors: For pictures, the same with one more frame, where that was tried.
        enough_data: False if a pass would mean too little: read it as "cannot tell".
        learner_limited: History helped, but no more than the learner's own errors could explain.
        findings: The strongest evidence against each suspect target, strongest first.
        evidence: Which past variable at which lag predicts which target.
        frame: For pictures, where history helps.
    """

    order: int
    pvalue: float
    statistic: float
    method: str = field(kw_only=True)
    n_steps: int = field(kw_only=True)
    lookback: int = field(kw_only=True)
    hidden_share: float | None = field(default=None, kw_only=True)
    hidden_change: float | None = field(default=None, kw_only=True)
    hidden_target: str = field(default="", kw_only=True)
    rare_targets: tuple[str, ...] = field(default=(), kw_only=True)
    errors: dict[str, float] = field(default_factory=dict, kw_only=True, hash=False)
    next_errors: dict[str, float] = field(default_factory=dict, kw_only=True, hash=False)
    enough_data: bool = field(default=True, kw_only=True)
    learner_limited: bool = field(default=False, kw_only=True)
    findings: tuple[Finding, ...] = field(default=(), kw_only=True)
    evidence: Evidence | None = field(default=None, kw_only=True, repr=False, compare=False)
    frame: MarkedFrame | None = field(default=None, kw_only=True, repr=False, compare=False)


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
    pictures: tuple[str, ...] = ()
    only_frames: bool = False


@dataclass(frozen=True)
class SelectionRecord:
    """The shortest window that passes.

    Attributes:
        order: The selected order. None if no order up to ``max_order`` is enough, or if there is
            too little data to tell.
        tests: The result for each order tried.
        conclusive: False when the verdict is "cannot tell".
        cause: "drift" or "clock" when the last order tried would be enough if it held the time
            since collection began, or the step within the episode. ``order`` is then None.
    """

    order: int | None
    tests: Sequence[TestRecord]
    alpha: float = field(kw_only=True)
    max_order: int = field(kw_only=True)
    conclusive: bool = field(kw_only=True)
    data: DataSummary = field(kw_only=True)
    cause: str | None = field(default=None, kw_only=True)

    @property
    def gains(self) -> dict[int, float]:
        """For each order tried after the first, the held-out error that its extra step removes.

        It is a share of a target's one-step change, at the mispredicted target that gains most.
        For pictures there is an entry for one more frame too.
        """
        return {order: gain for order, (_, gain) in self.gains_by_target.items()}

    @property
    def gains_by_target(self) -> dict[int, tuple[str, float]]:
        """``gains``, each with the name of its target."""
        gains = {}
        for shorter, longer in pairwise(self.tests):
            failed = [f.target for f in shorter.findings if f.pvalue <= self.alpha]
            both = [name for name in shorter.errors if name in longer.errors]
            drops = {
                name: shorter.errors[name] - longer.errors[name]
                for name in [name for name in failed if name in both] or both
            }
            if drops:
                target = max(drops, key=drops.__getitem__)
                gains[longer.order] = target, min(max(drops[target], 0.0), 1.0)
        if self.tests and (last := self.tests[-1]).next_errors:
            drops = {name: last.errors[name] - error for name, error in last.next_errors.items()}
            target = max(drops, key=drops.__getitem__)
            gains[last.order + 1] = target, min(max(drops[target], 0.0), 1.0)
        return gains

    @property
    def needs_history(self) -> tuple[str, ...]:
        """The observation variables whose past predicts the error at some rejected order.

        A variable that only stands in for another is listed too.
        """
        names: list[str] = []
        for test in self.tests:
            clear = [f for f in test.findings if f.pvalue <= self.alpha]
            named = [f for f in clear if f.form != "repeat" and f.predictor != "observation"]
            names += [f.predictor for f in named if f.role == "observation"]
            if (evidence := test.evidence) is not None:
                failed = np.isin(evidence.targets, [f.target for f in clear])
                telling = (evidence.pvalues[failed, :, test.order - 1] <= self.alpha).any(axis=0)
                telling &= np.array(evidence.roles) == "observation"
                names += compress(evidence.predictors, telling)
        return tuple(dict.fromkeys(names))


def last_rejected(selection: SelectionRecord) -> TestRecord | None:
    return next((t for t in reversed(selection.tests) if t.pvalue <= selection.alpha), None)
