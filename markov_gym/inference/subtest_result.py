"""What one subtest of the default test says about one order."""

from dataclasses import dataclass, field

from markov_gym.inference.series import Cause
from markov_gym.verdict.records import Evidence, Finding, MarkedFrame


@dataclass(frozen=True)
class SubtestResult:
    """The fields are those of :class:`~markov_gym.verdict.records.TestRecord`, and one more.

    Attributes:
        likely_causes: The kinds of time that may explain the findings, likeliest first.
    """

    pvalue: float
    findings: tuple[Finding, ...] = ()
    likely_causes: tuple[Cause, ...] = ()
    statistic: float = 0.0
    hidden_share: float = 1.0
    hidden_change: float = 1.0
    hidden_target: str = ""
    rare_targets: tuple[str, ...] = ()
    errors: dict[str, float] = field(default_factory=dict)
    next_errors: dict[str, float] = field(default_factory=dict)
    enough_data: bool = False
    learner_limited: bool = False
    evidence: Evidence | None = None
    frame: MarkedFrame | None = None
