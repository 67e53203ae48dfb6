"""How large a log may be. Readers check before they spend time or memory."""

from collections.abc import Sequence

from markov_gym.data.validation import MAX_OBSERVATION_VARIABLES, check_width
from markov_gym.logs.tables import names
from markov_gym.logs.tables.options import Options, option
from markov_gym.support.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000
MAX_VALUES = 500_000_000
MAX_CATEGORIES = 256

_MOST_OTHER_COLUMNS = 100
_REMEDY = "Save a part of the log and load that: the test needs far less."


def check_bytes(n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise InputError(f"It holds more than the limit of {MAX_BYTES:,} bytes. {_REMEDY}")


def check_observed_columns(n_variables: int) -> None:
    check_width(n_variables, f" Or choose some columns with {option('observations')}.")


def check_header(columns: Sequence[str], options: Options) -> None:
    """Refuse on the names alone a table whose observation is sure to be too wide."""
    if options.observations is None and options.encode is None:
        current = [name for name in columns if names.successor_key(name)[0] != 1]
        observed = [name for name in current if names.in_family(name, names.OBSERVATION)] or current
        if len(observed) > MAX_OBSERVATION_VARIABLES + _MOST_OTHER_COLUMNS:
            check_observed_columns(len(observed))


def check_size(n_rows: int = 0, n_columns: int = 0, n_values: int = 0) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"It has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save it with one row for each step and only the columns to test."
        )
    for count, limit, noun in (
        (n_rows, MAX_ROWS, "rows"),
        (n_values or n_rows * n_columns, MAX_VALUES, "values"),
    ):
        if count > limit:
            raise InputError(f"It has {count:,} {noun}, and the limit is {limit:,}. {_REMEDY}")
