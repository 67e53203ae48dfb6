"""What one kind of evidence says about one order."""

from dataclasses import dataclass, field

from markov_gym.inference.series import Cause
from markov_gym.verdict.records import Evidence, Finding


@dataclass(frozen=True)
class Testimony:
    """The fields are those of :class:`~markov_gym.verdict.records.TestRecord`, and:

    Attributes:
        time_shares: Where a kind of time predicts the error, the share of it that it explains.
    """

    pvalue: float
    findings: tuple[Finding, ...] = ()
    time_shares: dict[Cause, float] = field(default_factory=dict)
    statistic: float = 0.0
    hidden_share: float = 1.0
    hidden_change: float = 1.0
    hidden_target: str = ""
    rare_targets: tuple[str, ...] = ()
    errors: dict[str, float] = field(default_factory=dict)
    enough_data: bool = False
    learner_limited: bool = False
    evidence: Evidence | None = None
