"""The ``markov-gym`` command."""

import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from typer import Typer

from markov_gym.cli.compare import compare
from markov_gym.cli.diagnose import diagnose
from markov_gym.cli.help import GroupedCommand
from markov_gym.cli.inspect import inspect
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.verdict.phrases import printable

BAD_INPUT = 2

app = Typer(
    help="Test whether an environment or a log is Markov, and how much history makes it so.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command(cls=GroupedCommand)(diagnose)
app.command(cls=GroupedCommand)(inspect)
app.command(cls=GroupedCommand)(compare)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits with 2 and one message; a bug keeps its traceback."""
    if hasattr(sys.stdout, "reconfigure"):  # a name that the terminal cannot show is spelled out
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="markov-gym")
        except Exception as error:
            if not _is_bad_input(error, sys.argv[1:] if arguments is None else arguments):
                raise
            _say("Error", error)
            sys.exit(BAD_INPUT)


def _is_bad_input(error: Exception, arguments: Sequence[str]) -> bool:
    if isinstance(error, OSError) and isinstance(error.filename, str | Path):
        typed = {Path(os.path.expanduser(a.rpartition("=")[2])).absolute() for a in arguments}  # noqa: PTH111
        path = Path(error.filename).absolute()
        return not (typed - {Path.cwd()}).isdisjoint((path, *path.parents))
    # The package words a few itself, for a path, a scheduler or an extra that is not there.
    is_worded = (isinstance(error, OSError) and error.errno is None) or (
        isinstance(error, ImportError) and error.name is None
    )
    origin = [frame for frame, _ in traceback.walk_tb(error.__traceback__)][-1].f_globals
    is_ours = origin.get("__name__", "").startswith("markov_gym.")
    return isinstance(error, InputError | InputTypeError) or (is_worded and is_ours)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("Warning", message)


def _say(label: str, message: object) -> None:
    text = re.sub(r"\x1b\[\d*m", "", str(message))  # Gymnasium colours its warnings
    print(f"{label}: {printable(' '.join(text.splitlines()))}", file=sys.stderr)
