"""The values that the tests return. The words, the plot and the page are made from these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from markov_gym.verdict.phrases import count, percent, printable

TIMES = {"drift": "the time since collection began", "clock": "the step within the episode"}
# The number of frames that people guess, and compare any other choice with.
USUAL_STACK = 4
# Memory that explains less than this share of a variable's one-step change is negligible.
NEGLIGIBLE_SHARE = 0.01
# An influence on it below this share counts as none.
FAINT_SHARE = 0.0001
MOST = 0.5


@dataclass(frozen=True)
class Finding:
    """One piece of history that predicts the error left in one target.

    Attributes:
        target: The variable that the window mispredicts.
        predictor: The past variable that predicts the error.
        role: Whether the predictor is an "observation", an "action", a "reward" or "time"; or
            "window", for older steps as a whole.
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

    @property
    def is_one_lag(self) -> bool:
        """Whether the evidence is one past value, which a long enough window would hold."""
        return self.form == "value" and self.lag == self.last_lag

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
        if self.role == "window":
            return f"the history {self.lag} to {self.last_lag} steps back"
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
    """What a verdict rests on.

    Attributes:
        action_values: For each action variable, its number of categories; 0 for a number.
        encoded: When ``encode=`` was applied: in "collecting", in "testing", or never ("").
    """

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
    action_values: tuple[int, ...] = ()
    has_rewards: bool = False
    encoded: str = ""


class HistoryLength(NamedTuple):
    """One row of the recommended window.

    Attributes:
        name: An observation variable, "past_actions" or "past_rewards".
        length: How many of its values to keep. An observation's current value counts as one.
        role: "observation", "action" or "reward".
        worth: The held-out error that dropping its history would add, as a share of the variance
            of ``target``'s one-step change. None where that was not measured.
        target: The target that would lose most.
        matters: False if the actions do not move it, and it feeds nothing that matters.
    """

    name: str
    length: int
    role: str
    worth: float | None = None
    target: str = ""
    matters: bool = True

    @property
    def has_history(self) -> bool:
        return self.length > (1 if self.role == "observation" else 0)


@dataclass(frozen=True)
class Recommendation:
    """What to feed the agent, and how large the memory is.

    Attributes:
        lengths: A row for each variable.
        memory_share: The most that history explains of any target's one-step change. None where
            that was not measured: for a Markov verdict, drift, a clock, pictures and wide windows.
        memory_target: That target.
        relevant_share: The same among the targets that matter to an agent.
        rounding: The step of the grid that ``memory_target``'s values lie on, if any.
        errors: Each target's held-out error at orders 1, 2, ..., as a share of its change. Empty
            where these forecasts miss the memory that the test found.
    """

    lengths: tuple[HistoryLength, ...] = ()
    memory_share: float | None = None
    memory_target: str = ""
    relevant_share: float | None = None
    rounding: float | None = None
    errors: tuple[dict[str, float], ...] = field(default=(), repr=False, hash=False)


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
        recommendation: The rows behind ``recommended``, and the size of the memory.
        hides_delay: The observation nearly determines the action, so a delay may not show.
    """

    order: int | None
    tests: Sequence[TestRecord]
    alpha: float = field(kw_only=True)
    max_order: int = field(kw_only=True)
    conclusive: bool = field(kw_only=True)
    data: DataSummary = field(kw_only=True)
    cause: str | None = field(default=None, kw_only=True)
    recommendation: Recommendation = field(default=Recommendation(), kw_only=True)
    hides_delay: bool = field(default=False, kw_only=True)

    @property
    def recommended(self) -> dict[str, int]:
        """The smallest window that keeps nearly all of history's gain on what matters.

        Any ``k=`` takes it. A variable that it does not name has length 1, and it is empty when no
        history is worth keeping.
        """
        rows = self.recommendation.lengths
        if not any(row.has_history for row in rows):
            return {}
        # A wrapper keeps the actions and rewards between the observations, unless told otherwise.
        return {r.name: r.length for r in rows if r.has_history or r.role != "observation"}

    @property
    def nearly_markov(self) -> bool:
        """Whether the memory that the test found is negligible in every target."""
        return self._is_negligible(self.recommendation.memory_share)

    @property
    def only_idle_memory(self) -> bool:
        """Whether all memory of any size lies in variables that do not matter to an agent."""
        return self._is_negligible(self.recommendation.relevant_share) and not self.nearly_markov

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
        errors = self.recommendation.errors
        if len(errors) < len(self.tests):
            errors = tuple(test.errors for test in self.tests)
        gains = {}
        for test, (shorter, longer) in zip(self.tests[:-1], pairwise(errors), strict=False):
            measured = [name for name in shorter if name in longer]
            failed = [name for name in self._failed_targets(test) if name in measured]
            if measured:
                gains[test.order + 1] = _largest_drop(shorter, longer, failed or measured)
        if self.tests and self.tests[-1].next_errors:
            last = self.tests[-1]
            gains[last.order + 1] = _largest_drop(last.errors, last.next_errors, last.next_errors)
        return gains

    @property
    def needs_history(self) -> tuple[str, ...]:
        """The observation variables whose past predicts the error at some rejected order.

        Those of the recommended window come first. A variable that only stands in for another is
        listed too.
        """
        rows = [row for row in self.recommendation.lengths if row.role == "observation"]
        names = [row.name for row in rows if row.worth]
        for test in self.tests:
            names += _named_predictors(test, self.alpha)
            if test.evidence is not None:
                evidence = test.evidence
                has_failed = np.isin(evidence.targets, self._failed_targets(test))
                first_lag_outside = evidence.pvalues[has_failed, :, test.order - 1]
                predicts = (first_lag_outside <= self.alpha).any(axis=0)
                is_observation = np.array(evidence.roles) == "observation"
                names += compress(evidence.predictors, predicts & is_observation)
        return tuple(dict.fromkeys(names))

    def _is_negligible(self, share: float | None) -> bool:
        if share is None or share >= NEGLIGIBLE_SHARE or self.recommended:
            return False
        # Memory that outlasts every window may be the visible part of more. A card game shows a
        # faint trace of the deck, while its reward depends on cards that lie out of reach.
        is_reward_unexplained = self.tests[0].errors.get("reward", 0.0) > MOST
        return self.order is not None or not is_reward_unexplained

    def _failed_targets(self, test: TestRecord) -> list[str]:
        return [finding.target for finding in test.findings if finding.pvalue <= self.alpha]


def last_rejected(selection: SelectionRecord) -> TestRecord | None:
    rejected = [test for test in selection.tests if test.pvalue <= selection.alpha]
    return rejected[-1] if rejected else None


def _largest_drop(
    before: dict[str, float], after: dict[str, float], targets: Iterable[str]
) -> tuple[str, float]:
    """The target whose error falls most, and by how much."""
    drops = {name: before[name] - after[name] for name in targets}
    target = max(drops, key=drops.__getitem__)
    return target, float(np.clip(drops[target], 0, 1))


def _named_predictors(test: TestRecord, alpha: float) -> list[str]:
    """The single observation variables whose past the significant findings name."""
    names = []
    for finding in test.findings:
        is_one_variable = finding.form != "repeat" and finding.predictor != "observation"
        if finding.pvalue <= alpha and finding.role == "observation" and is_one_variable:
            names.append(finding.predictor)
    return names
