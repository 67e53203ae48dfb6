"""The ``markov-gym`` command."""

import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from typer import Typer

from markov_gym.cli.compare import compare
from markov_gym.cli.diagnose import diagnose
from markov_gym.cli.errors import is_bad_input
from markov_gym.cli.help import GroupedCommand
from markov_gym.cli.inspect import inspect
from markov_gym.cli.output import divert_prints_at_exit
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
            if not is_bad_input(error, sys.argv[1:] if arguments is None else arguments):
                raise
            _say("Error", "\n".join([str(error), *getattr(error, "__notes__", ())]))
            sys.exit(BAD_INPUT)
        finally:
            if arguments is None:  # the process is the command's own
                divert_prints_at_exit()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("Warning", message)


def _say(label: str, message: object) -> None:
    text = re.sub(r"\x1b\[\d*m", "", str(message))  # Gymnasium colours its warnings
    print(f"{label}: {printable(' '.join(text.splitlines()))}", file=sys.stderr)
