"""How large a log may be. Readers check before they spend time or memory."""

MAX_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000
MAX_VALUES = 500_000_000
MAX_CATEGORIES = 256

_REMEDY = "Save a part of the log and load that: the test needs far less."


def check_bytes(n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise ValueError(f"It holds more than the limit of {MAX_BYTES:,} bytes. {_REMEDY}")


def check_size(n_rows: int = 0, n_columns: int = 0, n_values: int = 0) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"It has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save it with one row for each step and only the columns to test."
        )
    for count, limit, noun in (
        (n_rows, MAX_ROWS, "rows"),
        (n_values or n_rows * n_columns, MAX_VALUES, "values"),
    ):
        if count > limit:
            raise ValueError(f"It has {count:,} {noun}, and the limit is {limit:,}. {_REMEDY}")
