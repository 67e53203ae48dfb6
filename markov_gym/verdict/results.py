"""What the tests return: the records, able to show themselves."""

from dataclasses import asdict, dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from markov_gym.verdict import text
from markov_gym.verdict.records import SelectionRecord, TestRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class MarkovTestResult(TestRecord):
    """The test of one order. ``print`` it for words; :class:`TestRecord` lists its fields.

    >>> import markov_gym as mg
    >>> data = mg.collect("markov_gym/PositionOnlyCartPole-v0", steps=1000, seed=0)
    >>> result = mg.markov_test(data, order=1)
    >>> result.order, result.pvalue < 0.01
    (1, True)
    """

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        plain = {
            name: value for name, value in vars(self).items() if name not in ("evidence", "frame")
        }
        return plain | {
            "rare_targets": list(self.rare_targets),
            "findings": [asdict(finding) for finding in self.findings],
        }

    def __str__(self) -> str:
        return text.test_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


@dataclass(frozen=True)
class OrderSelection(SelectionRecord):
    """The shortest window that passes. ``print`` it for the verdict in plain words.

    :class:`SelectionRecord` lists its fields.

    >>> import markov_gym as mg
    >>> data = mg.collect("markov_gym/PositionOnlyCartPole-v0", steps=1000, seed=0)
    >>> selection = mg.select_order(data, max_order=2)
    >>> [(test.order, test.pvalue <= selection.alpha) for test in selection.tests]
    [(1, True), (2, False)]
    """

    tests: list[MarkovTestResult]

    @property
    def summary(self) -> str:
        """The verdict in a sentence."""
        return text.summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return {
            "format_version": 1,
            "order": self.order,
            "conclusive": self.conclusive,
            "verdict": self.summary,
            "cause": self.cause,
            "gains": {str(order): gain for order, gain in self.gains.items()},
            "needs_history": list(self.needs_history),
            "recommended": self.recommended,
            "window": [row._asdict() for row in self.recommendation.lengths],
            "memory_share": self.recommendation.memory_share,
            "nearly_markov": self.nearly_markov,
            "hides_delay": self.hides_delay,
            "alpha": self.alpha,
            "max_order": self.max_order,
            **asdict(self.data),
            "tests": [test.to_dict() for test in self.tests],
        }

    def __str__(self) -> str:
        return text.selection_text(self)

    def plot(self) -> "Figure":
        """A Matplotlib figure: the evidence for each order, and where the memory lies."""
        from markov_gym.verdict.plot import plot_selection

        return plot_selection(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write the verdict as one self-contained HTML page.

        Raises:
            OSError: ``path`` cannot be written. An existing file is then left as it was.
        """
        from markov_gym.verdict.page import write_report

        write_report(self, path)

    def _repr_html_(self) -> str:
        from markov_gym.verdict.page import notebook_html

        return notebook_html(self)
