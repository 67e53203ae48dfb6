"""Turn the text of flags into Python values."""

import json
import re
import sys
from ast import literal_eval
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from markov_gym.support.errors import InputError


def assignments(texts: list[str] | None, flag: str) -> dict[str, Any]:
    options = {}
    for assignment in texts or ():
        name, equals, text = assignment.partition("=")
        if not (equals and name.isidentifier()):
            raise InputError(f"{flag} takes NAME=VALUE, such as gamma=0.9, got {assignment!r}.")
        options[name] = _value(text)
    return options


def _value(text: str) -> Any:
    """A JSON or Python literal, or else the text itself."""
    for parse in (json.loads, literal_eval):
        with suppress(ValueError, SyntaxError):
            return parse(text)
    return text


def names(text: str | None) -> list[str] | None:
    """Split at the commas that are outside brackets, so that obs[0,1] stays one name."""
    return None if text is None else [n.strip() for n in re.split(r",(?![^\[(]*[\])])", text)]


def allow_local_modules(reference: str) -> None:
    """Let ``module:name`` find a module in the current folder, as ``python -m`` would."""
    if ":" in reference and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def function(reference: str | None, flag: str) -> Callable[..., Any] | None:
    if reference is None:
        return None
    allow_local_modules(reference)
    try:
        return resolve_name(reference)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{flag} cannot import {reference!r} ({error}). Write it as module:function."
        ) from error
