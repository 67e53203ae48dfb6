"""A log whose schema is being filled in, and the evidence that several guesses share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from markov_gym.logs.applying.log import Log
from markov_gym.logs.cells.column import Column

USUAL_NAME = "a usual name"
_SAMPLE_ROWS = 20_000
_SAMPLE_ENTRIES = 8

ColumnTest = Callable[[Column], object]


@dataclass
class Draft(Log):
    """A log in which some columns have no role yet.

    Attributes:
        settled: The keywords of ``load`` that the user or a known layout has decided.
        categories: The columns that the user called categories.
    """

    settled: set[str]
    categories: list[str]

    def free(self) -> list[Column]:
        """The columns with no role yet, in the file's order."""
        return [column for column in self.columns.values() if not column.spec.role]

    def give(self, columns: Iterable[Column], role: str, reason: str) -> list[Column]:
        given = list(columns)
        for column in given:
            self.schema.assign(column.name, role, reason)
        return given

    def take(self, test: ColumnTest, role: str, reason: str) -> list[Column]:
        """Give the role to the free columns that pass the test."""
        return self.give(filter(test, self.free()), role, reason)

    def take_first(self, keyword: str, role: str, *tests: ColumnTest) -> bool:
        """Unless ``keyword`` is settled, take by the first test that any column passes."""
        if keyword in self.settled:
            return False
        return any(self.take(test, role, USUAL_NAME) for test in tests)

    def decide(self, entry: str, value: object, reason: str) -> None:
        """Set an entry of the schema's ``rows``."""
        setattr(self.schema.rows, entry, value)
        self.schema.reasons[entry] = reason

    def warn(self, message: str) -> None:
        self.table.warnings.append(message)

    @property
    def has_actions_or_rewards(self) -> bool:
        return bool(self.schema.having("action", "reward"))

    def measured(self, but: Column) -> Iterable[np.ndarray]:
        """The first rows of the other numbers and times."""
        for column in self.columns.values():
            if column.kind in ("number", "date", "clock") and column.name != but.name:
                values = column.values[:_SAMPLE_ROWS]
                values = values.reshape(len(values), -1)[:, :_SAMPLE_ENTRIES].astype(np.float64)
                yield from np.where(np.isinf(values), np.nan, values).T

    def jumps_at(self, cuts: np.ndarray, marker: Column) -> bool:
        """Whether another column leaps between the rows that ``marker`` would part."""
        cuts = cuts[: _SAMPLE_ROWS - 1]
        if cuts.all() or not cuts.any():
            return not cuts.any()
        for values in self.measured(marker):
            moves = np.nan_to_num(np.abs(np.diff(values)))
            if leaps(moves[cuts], moves[~cuts]):
                return True
        return False


def leaps(moves: np.ndarray, ordinary_moves: np.ndarray) -> bool:
    """Whether most of these moves are larger than nearly all ordinary ones."""
    largest_ordinary = 1.001 * np.quantile(ordinary_moves, 0.95)
    return bool(np.mean(moves > largest_ordinary) >= 0.7)
