"""The stacking object that every history wrapper is a shell around."""

from typing import Any, Protocol

from gymnasium import spaces

from markov_gym.history.codec import SpaceCodec
from markov_gym.history.dict_stack import DictStack
from markov_gym.history.flat_stack import FlatStack
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

OUTPUTS = ("flat", "dict")


class Stack(Protocol):
    """The window of one environment. Values are copied on the way in and on the way out."""

    @property
    def space(self) -> spaces.Space: ...

    def reset(self, observation: Any) -> Any:
        """Start an episode, and return its first window."""

    def record_action(self, action: Any) -> None:
        """Call before the step, since an environment may edit its action in place."""

    def push(self, observation: Any, reward: Any) -> Any:
        """Complete the step, and return the new window."""

    def current(self) -> Any:
        """The latest window again."""


def make_stack(
    observation_space: spaces.Space,
    action_space: spaces.Space,
    k: int,
    *,
    include_actions: bool = True,
    include_rewards: bool = False,
    padding: str = "reset",
    output: str = "flat",
) -> Stack:
    if output not in OUTPUTS:
        raise InputError(f"output must be one of {OUTPUTS}, got {output!r}.")
    for name, flag in (("include_actions", include_actions), ("include_rewards", include_rewards)):
        if flag not in (True, False):
            raise InputTypeError(f"{name} must be True or False, got {flag!r}.")
    return (FlatStack if output == "flat" else DictStack)(
        whole_number(k, "k"),
        SpaceCodec(observation_space, "obs").leaves,
        SpaceCodec(action_space, "action").leaves if include_actions else [],
        bool(include_rewards),
        padding,
    )
