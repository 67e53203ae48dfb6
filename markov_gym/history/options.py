"""The options that all history wrappers share: each default and each check is here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

from markov_gym.history.layout import PADDINGS
from markov_gym.history.variables import Variable
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

OUTPUTS = ("flat", "dict", "image", "state")
# In a dict of lengths, these keys count actions and rewards. They also name entries of "dict".
ACTIONS_KEY = "past_actions"
REWARDS_KEY = "past_rewards"

Lengths = int | Mapping[str, int]
PixelRange = Sequence[float] | Mapping[str, Sequence[float]]


@dataclass
class StackOptions:
    """See ``HistoryStackWrapper``. The values end up as plain ones, since JSON refuses NumPy's."""

    include_actions: bool = True
    include_rewards: bool = False
    padding: str = "reset"
    output: str = "flat"
    stride: int = 1
    convert_images: bool = False
    pixel_range: PixelRange | None = None
    variables: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        _check_choice(self.output, "output", OUTPUTS)
        _check_choice(self.padding, "padding", PADDINGS)
        self.include_actions = _flag(self.include_actions, "include_actions")
        self.include_rewards = _flag(self.include_rewards, "include_rewards")
        self.convert_images = _flag(self.convert_images, "convert_images")
        self.stride = whole_number(self.stride, "stride")
        if self.variables is not None:
            self.variables = _variable_names(self.variables)
        if isinstance(self.pixel_range, Mapping):
            self.pixel_range = {str(name): _range(ends) for name, ends in self.pixel_range.items()}
        elif self.pixel_range is not None:
            self.pixel_range = _range(self.pixel_range)
        self._check_they_suit_the_output()

    @property
    def converts_pictures(self) -> bool:
        return self.output == "image" or self.convert_images

    def _check_they_suit_the_output(self) -> None:
        if self.output == "image" and self.include_rewards:
            raise InputError(
                "output='image' holds frames alone. For past rewards too, use output='dict' with "
                "convert_images=True."
            )
        if self.convert_images and self.output not in ("dict", "image"):
            raise InputError(
                f"convert_images=True needs output='dict', got output={self.output!r}."
            )
        if self.variables is not None and self.output != "flat":
            raise InputError(f"variables= needs output='flat', got output={self.output!r}.")
        if self.pixel_range is not None and not self.converts_pictures:
            raise InputError(
                "pixel_range= needs output='image', or output='dict' with convert_images=True."
            )


def checked_lengths(k: Any) -> int | dict[str, int]:
    """``k`` as a plain int, or as a plain dict from names to ints."""
    if isinstance(k, str):
        raise InputError(
            f"k must be a whole number of at least 1, a dict of them, or 'auto', got {k!r}."
        )
    if not isinstance(k, Mapping):
        return whole_number(k, "k")
    lengths = {}
    for name, length in k.items():
        minimum = 0 if name in (ACTIONS_KEY, REWARDS_KEY) else 1
        lengths[str(name)] = whole_number(length, f"k[{name!r}]", minimum)
    return lengths


def as_one_length(k: Lengths, options: StackOptions) -> tuple[int, StackOptions]:
    """The shortest unbroken window that holds all of ``k``, and the options that it needs.

    >>> as_one_length({"elbow": 2, "past_actions": 3}, StackOptions())[0]
    4
    """
    lengths = checked_lengths(k)
    if isinstance(lengths, int):
        return lengths, options
    n_actions = lengths.pop(ACTIONS_KEY, 0)
    n_rewards = lengths.pop(REWARDS_KEY, 0)
    if n_rewards:
        options = replace(options, include_rewards=True)
    return max(n_actions + 1, n_rewards + 1, *lengths.values()), options


def _check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {choices}, got {value!r}.")


def _flag(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise InputTypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def _variable_names(variables: Any) -> list[str]:
    if isinstance(variables, str | set) or not isinstance(variables, Iterable):
        raise InputTypeError(f"variables must be a list of names, got {variables!r}.")
    names = [entry.name if isinstance(entry, Variable) else str(entry) for entry in variables]
    if len(set(names)) < len(names):
        raise InputError(f"variables must name each variable once, got {names}.")
    return names


def _range(ends: Any) -> list[float]:
    problem = f"pixel_range must be two finite numbers, the lower one first, got {ends!r}."
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        raise InputTypeError(problem) from None
    if not (isfinite(low) and isfinite(high) and low < high):
        raise InputError(problem)
    return [low, high]


# The wrappers' signatures show these.
DEFAULTS = StackOptions()
