"""What Ctrl-C, or a request to terminate, does to a collection."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MAY_END_EARLY = ContextVar("may_end_early", default=True)


def may_end_early() -> bool:
    return _MAY_END_EARLY.get()


@contextmanager
def whole_or_nothing() -> Iterator[None]:
    """Let Ctrl-C through ``collect``, where it is one step of a longer job.

    Otherwise the job would go on, and its result would pass for that of the whole budget.
    """
    token = _MAY_END_EARLY.set(False)
    try:
        yield
    finally:
        _MAY_END_EARLY.reset(token)


@contextmanager
def exiting_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into SystemExit, so that ``collect`` can save its steps.

    Schedulers and ``timeout`` send it, and by default it ends the process at once.
    """
    if threading.current_thread() is not threading.main_thread():  # no other may set a handler
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)
