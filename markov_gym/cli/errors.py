"""Tell bad input, which gets one message, from a bug, which keeps its traceback."""

import os
import traceback
from collections.abc import Sequence
from pathlib import Path

from markov_gym.support.errors import InputError, InputTypeError


def is_bad_input(error: Exception, arguments: Sequence[str]) -> bool:
    if isinstance(error, InputError | InputTypeError):
        return True
    if isinstance(error, OSError) and isinstance(error.filename, str | Path):
        return _was_typed(Path(error.filename), arguments)
    # The package words a few itself, for a path, a scheduler or an extra that is not there.
    if isinstance(error, OSError):
        return error.errno is None and _was_raised_here(error)
    if isinstance(error, ImportError):
        return error.name is None and _was_raised_here(error)
    return False


def _was_typed(path: Path, arguments: Sequence[str]) -> bool:
    """Whether an argument names ``path``, or a folder that holds it other than the current one."""
    values = (argument.rpartition("=")[2] for argument in arguments)
    # Path.expanduser raises for an unknown user.
    typed = {Path(os.path.expanduser(value)).absolute() for value in values}  # noqa: PTH111
    typed.discard(Path.cwd())
    return not typed.isdisjoint([path.absolute(), *path.absolute().parents])


def _was_raised_here(error: Exception) -> bool:
    innermost, _ = list(traceback.walk_tb(error.__traceback__))[-1]
    return innermost.f_globals.get("__name__", "").startswith("markov_gym.")
