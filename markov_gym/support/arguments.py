"""Checks of the numeric arguments that many entry points share."""

from numbers import Integral, Real
from typing import Any

from markov_gym.support.errors import InputError, InputTypeError


def whole_number(value: Any, name: str, minimum: int = 1) -> int:
    """Return ``value`` as a plain int, which JSON accepts, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(
            f"{name} must be a whole number, got {value!r}. Pass an int of at least {minimum}."
        )
    if int(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}, got {value}. Pass a larger {name}.")
    return int(value)


def significance_level(alpha: Any, usual: float) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(
            f"alpha must lie between 0 and 1, got {alpha!r}. The usual level is {usual}."
        )
    return float(alpha)
