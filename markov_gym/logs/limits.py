"""How large a log may be, in all. Readers check before they spend time or memory."""

from dataclasses import dataclass

from markov_gym.data.frames import check_memory
from markov_gym.support.archive import MAX_VALUES
from markov_gym.support.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000
MAX_CATEGORIES = 256

SIZE_REMEDY = (
    "Save a part of the log, with one row for each step, and load that: the test needs far less."
)


@dataclass(frozen=True)
class Size:
    """What a part of a log will hold once it is read. The sizes of the parts add up.

    Attributes:
        n_bytes: The length of its text, once unpacked.
        n_frame_bytes: What its frames take, once shrunk.
    """

    n_rows: int = 0
    n_values: int = 0
    n_bytes: int = 0
    n_frame_bytes: int = 0

    def __add__(self, other: "Size") -> "Size":
        return Size(
            self.n_rows + other.n_rows,
            self.n_values + other.n_values,
            self.n_bytes + other.n_bytes,
            self.n_frame_bytes + other.n_frame_bytes,
        )

    def check(self) -> None:
        check_size(self.n_rows, n_values=self.n_values, n_bytes=self.n_bytes)
        if self.n_rows:
            check_memory(self.n_rows, self.n_frame_bytes // self.n_rows)


def check_size(n_rows: int = 0, n_columns: int = 0, n_values: int = 0, n_bytes: int = 0) -> None:
    for count, limit, noun in (
        (n_columns, MAX_COLUMNS, "columns"),
        (n_rows, MAX_ROWS, "rows or more"),
        (n_values or n_rows * n_columns, MAX_VALUES, "values or more"),
        (n_bytes, MAX_BYTES, "bytes or more"),
    ):
        if count > limit:
            raise InputError(f"It has {count:,} {noun}, and the limit is {limit:,}. {SIZE_REMEDY}")
