"""Whether Ctrl-C may end a collection early, and let the program go on with fewer steps."""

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
