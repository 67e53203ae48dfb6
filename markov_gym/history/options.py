"""The options that all history wrappers share, checked once at the door."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from markov_gym.history.layout import PADDINGS
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

OUTPUTS = ("flat", "dict", "image", "state")

Lengths = int | Mapping[str, int]


@dataclass
class StackOptions:
    """See ``HistoryStackWrapper``. The values end up as plain ones, since JSON refuses NumPy's."""

    include_actions: bool = True
    include_rewards: bool = False
    padding: str = "reset"
    output: str = "flat"
    stride: int = 1
    convert_images: bool = False

    def __post_init__(self) -> None:
        for name, choices in (("output", OUTPUTS), ("padding", PADDINGS)):
            if (choice := getattr(self, name)) not in choices:
                raise InputError(f"{name} must be one of {choices}, got {choice!r}.")
        for name in ("include_actions", "include_rewards", "convert_images"):
            if (flag := getattr(self, name)) not in (True, False):
                raise InputTypeError(f"{name} must be True or False, got {flag!r}.")
            setattr(self, name, bool(flag))
        self.stride = whole_number(self.stride, "stride")
        if self.output == "image" and self.include_rewards:
            raise InputError(
                "output='image' holds frames alone. For past rewards too, use output='dict' with "
                "convert_images=True."
            )
        if self.convert_images and self.output not in ("dict", "image"):
            raise InputError(
                f"convert_images=True needs output='dict', got output={self.output!r}."
            )


def checked_lengths(k: Any) -> int | dict[str, int]:
    """``k`` as a plain int, or as a plain dict from names to ints."""
    if isinstance(k, str):
        raise InputError(
            f"k must be a whole number of at least 1, a dict of them, or 'auto', got {k!r}."
        )
    if isinstance(k, Mapping):
        return {str(name): whole_number(length, f"k[{name!r}]") for name, length in k.items()}
    return whole_number(k, "k")
