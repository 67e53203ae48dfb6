"""A log whose schema is being filled in, and the evidence that several guesses share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from markov_gym.logs.applying.log import Log
from markov_gym.logs.cells.column import Column

_SAMPLE_ROWS = 20_000


@dataclass
class Draft(Log):
    """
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
        for column in (columns := list(columns)):
            self.schema.assign(column.name, role, reason)
        return columns

    def take(self, fits: Callable[[Column], object], role: str, reason: str) -> list[Column]:
        return self.give(filter(fits, self.free()), role, reason)

    def decide(self, entry: str, value: object, reason: str) -> None:
        setattr(self.schema.rows, entry, value)
        self.schema.reasons[entry] = reason

    def warn(self, message: str) -> None:
        self.table.warnings.append(message)

    @property
    def acts(self) -> bool:
        """The log has actions or rewards, so it comes from a decision process."""
        return bool(self.schema.having("action", "reward"))

    def measured(self, but: Column) -> Iterable[np.ndarray]:
        """The first rows of the other numbers and times."""
        for column in self.columns.values():
            if column.kind in ("number", "date", "clock") and column.name != but.name:
                values = column.values[:_SAMPLE_ROWS]
                values = values.reshape(len(values), -1)[:, :8].astype(np.float64)
                yield from np.where(np.isinf(values), np.nan, values).T

    def jumps_at(self, cuts: np.ndarray, marker: Column) -> bool:
        """Whether another column leaps between the rows that ``marker`` would part."""
        cuts = cuts[: _SAMPLE_ROWS - 1]
        for values in self.measured(marker):
            moves = np.nan_to_num(np.abs(np.diff(values)))
            if cuts.all() or not cuts.any():
                break
            if np.mean(moves[cuts] > 1.001 * np.quantile(moves[~cuts], 0.95)) >= 0.7:
                return True
        return not cuts.any()
