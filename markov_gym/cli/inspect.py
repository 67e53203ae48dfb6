"""The ``inspect`` command."""

import sys
from typing import Annotated, Any

from typer import Argument

import markov_gym as mg
from markov_gym.cli.arguments import names
from markov_gym.cli.file_flags import load_options, with_file_flags
from markov_gym.cli.help import flag
from markov_gym.verdict.phrases import printable


@with_file_flags
def inspect(
    log: Annotated[str, Argument(help="A file, a folder or a Minari data set.")],
    *,
    context: Annotated[
        str | None, flag("File", "Columns to condition on, or hour and the like.", metavar="A,B")
    ] = None,
    table: Annotated[bool, flag("Output", "Print a table in place of TOML.", "--table")] = False,
    **file_flags: Any,
) -> None:
    """Print how LOG would be read, and why, as a schema that you can edit.

    \b
    Example:
      markov-gym inspect log.csv > log.toml
      markov-gym diagnose log.csv --schema log.toml
    """
    schema = mg.guess_schema(log, context=names(context), **load_options(file_flags))
    if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # as TOML must be, whatever the locale
    if table:
        print(*map(printable, str(schema).split("\n")), sep="\n")
    else:
        print(schema.to_toml(), end="")
