"""Keep standard output for the result alone, whatever an environment or an agent prints."""

import atexit
import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress

# C code, and worker processes, write to the file descriptors and know nothing of sys.stdout.
_STDOUT_FD = 1
_STDERR_FD = 2


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Meanwhile, what Python code, C code or a new process prints goes to standard error."""
    with ExitStack() as undo:
        with suppress(OSError):  # a descriptor may be closed
            original = os.dup(_STDOUT_FD)
            undo.callback(os.close, original)
            undo.callback(_point_stdout_at, original)
            _point_stdout_at(_STDERR_FD)
        undo.enter_context(redirect_stdout(sys.stderr))
        yield


def divert_prints_at_exit() -> None:
    """Some simulators print as they unload. Call this last, since exit handlers run in reverse."""

    def divert() -> None:
        with suppress(OSError):
            _point_stdout_at(_STDERR_FD)

    atexit.register(divert)


def _point_stdout_at(descriptor: int) -> None:
    """Text that waits in Python's buffer or in C's first goes where it was meant to."""
    if sys.__stdout__ is not None and not sys.__stdout__.closed:
        sys.__stdout__.flush()
    with suppress(OSError, AttributeError):  # no C library by that name
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
    os.dup2(descriptor, _STDOUT_FD)
