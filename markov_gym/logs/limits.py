"""How large a log may be. Readers check before they spend time or memory."""

from markov_gym.support.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000
MAX_VALUES = 500_000_000
MAX_CATEGORIES = 256


def check_size(n_rows: int = 0, n_columns: int = 0, n_values: int = 0, n_bytes: int = 0) -> None:
    for count, limit, noun in (
        (n_columns, MAX_COLUMNS, "columns"),
        (n_rows, MAX_ROWS, "rows"),
        (n_values or n_rows * n_columns, MAX_VALUES, "values"),
        (n_bytes, MAX_BYTES, "bytes or more"),
    ):
        if count > limit:
            raise InputError(
                f"It has {count:,} {noun}, and the limit is {limit:,}. Save a part of the log, "
                "with one row for each step, and load that: the test needs far less."
            )
